"""Logs as one JSON object a line, on standard error."""

import atexit
import logging
import os
import threading
import time
from collections import deque
from contextlib import suppress
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Any

import orjson

from priorcast.service.settings import settings

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)

_WHOLE_WRITE = 4096  # up to this size, processes that share a pipe cannot split each other's lines
_pending: deque[dict[str, Any]] = deque(maxlen=50_000)


def log_event(level: str, event: str, **fields: Any) -> None:
    """Queue a line. It never blocks: if nobody reads the log, the oldest lines are dropped."""
    _pending.append({"time": time.time(), "level": level, "event": event, **fields})


def start_logging() -> None:
    """Take over this process's logging, and that of any process forked from it."""
    root = logging.getLogger()
    if any(isinstance(handler, _Handler) for handler in root.handlers):
        return
    root.handlers = [_Handler()]
    root.setLevel(
        max(logging.WARNING, logging.getLevelNamesMapping()[settings().log_level.upper()])
    )
    logging.getLogger("priorcast").setLevel(settings().log_level.upper())
    logging.captureWarnings(True)
    _start_writer()
    atexit.register(finish_logging)
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_start_afresh)


def finish_logging() -> None:
    """Write what is queued, unless the log is not being read."""
    last = threading.Thread(target=_write, daemon=True)
    with suppress(RuntimeError):  # from Python 3.12, no thread can start once the exit has begun
        last.start()
        last.join(1)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        fields = {"logger": record.name, "request_id": request_id.get(), "pid": record.process}
        if record.exc_info:
            fields["traceback"] = logging.Formatter().formatException(record.exc_info)
        log_event(record.levelname.lower(), record.getMessage().strip(), **fields)


def _start_afresh() -> None:
    _pending.clear()
    _start_writer()


def _start_writer() -> None:
    def keep_writing() -> None:
        while True:
            time.sleep(0.1)
            _write()

    threading.Thread(target=keep_writing, name="logs", daemon=True).start()


def _write() -> None:
    chunks = [bytearray()]
    with suppress(IndexError):
        for _ in range(len(_pending)):
            line = _line(_pending.popleft())
            if len(chunks[-1]) + len(line) > _WHOLE_WRITE:
                chunks.append(bytearray())
            chunks[-1] += line
    with suppress(OSError):  # a full disk must not stop the service
        for chunk in filter(None, chunks):
            os.write(2, chunk)


def _line(fields: dict[str, Any]) -> bytes:
    fields["time"] = datetime.fromtimestamp(fields["time"], UTC)
    try:
        return orjson.dumps(fields, option=orjson.OPT_APPEND_NEWLINE | orjson.OPT_UTC_Z)
    except TypeError:  # text that is not valid Unicode
        return orjson.dumps({name: ascii(value) for name, value in fields.items()}) + b"\n"
