"""A Kombu transport whose messages are files, safe against a process that is killed at any moment.

Kombu's own shows a message before it has written it, and keeps a routing table in a file that a
kill can leave empty. Either stops the worker that reads it. On Windows it also needs pywin32.
"""

import os
import time
import uuid
from contextlib import suppress
from pathlib import Path
from queue import Empty
from typing import Any

from kombu.transport import virtual
from kombu.utils.json import dumps, loads

# Another worker has removed the file, or has it open on Windows.
_TAKEN = (FileNotFoundError, PermissionError) if os.name == "nt" else (FileNotFoundError,)


class Channel(virtual.Channel):  # type: ignore[misc]
    from_transport_options = (*virtual.Channel.from_transport_options, "folder")
    folder: str

    def _put(self, queue: str, payload: Any, **options: Any) -> None:
        folder = Path(self.folder)
        folder.mkdir(parents=True, exist_ok=True)
        draft = folder / f"{time.time_ns()}_{uuid.uuid4().hex}"
        draft.write_text(dumps(payload))
        draft.rename(f"{draft}.{queue}.msg")

    def _get(self, queue: str) -> Any:
        for path in sorted(self._messages(queue)):
            with suppress(*_TAKEN, ValueError):  # or a power cut tore it
                content = path.read_bytes()
                os.unlink(path)
                return loads(content)
        raise Empty

    def _size(self, queue: str) -> int:
        return len(self._messages(queue))

    def _messages(self, queue: str) -> list[Path]:
        return list(Path(self.folder).glob(f"*.{queue}.msg"))


class Transport(virtual.Transport):  # type: ignore[misc]
    Channel = Channel
    default_port = 0
    driver_type = driver_name = "filesystem"
