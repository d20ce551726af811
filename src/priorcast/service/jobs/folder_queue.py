"""Kombu's filesystem transport, made safe against a process that is killed at any moment.

The original shows a message before it has written it, and keeps a routing table in a file that a
kill can leave empty. Either stops the worker that reads it.
"""

import os
import time
import uuid
from contextlib import suppress
from pathlib import Path
from queue import Empty
from typing import Any

from kombu.transport import filesystem
from kombu.utils.json import dumps, loads


class Channel(filesystem.Channel):  # type: ignore[misc]
    supports_fanout = False  # so that the routing table stays in memory

    def _put(self, queue: str, payload: Any, **options: Any) -> None:
        folder = Path(self.data_folder_out)
        folder.mkdir(parents=True, exist_ok=True)
        draft = folder / f"{time.time_ns()}_{uuid.uuid4().hex}"
        draft.write_text(dumps(payload))
        draft.rename(f"{draft}.{queue}.msg")

    def _get(self, queue: str) -> Any:
        for path in sorted(self._messages(queue)):
            with suppress(FileNotFoundError, ValueError):  # another took it; a power cut tore it
                content = path.read_bytes()
                os.unlink(path)
                return loads(content)
        raise Empty

    def _size(self, queue: str) -> int:
        return len(self._messages(queue))

    def _messages(self, queue: str) -> list[Path]:
        return list(Path(self.data_folder_in).glob(f"*.{queue}.msg"))


class Transport(filesystem.Transport):  # type: ignore[misc]
    Channel = Channel
