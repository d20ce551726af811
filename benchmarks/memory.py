"""The peak memory of a process, or of several together, on Linux."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

_LOOK_SECONDS = 2.0  # a look walks the processes' pages, which takes some 10 ms for each


def peak_megabytes(pid: int | str = "self") -> float:
    """Return the most that the process has held since it began its current program.

    `getrusage` will not do: its peak starts from that of the parent process.
    """
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def shared_megabytes(pids: Sequence[int]) -> float:
    """Return what these processes and their children hold now. A page is split among its users."""
    total = 0
    for parent in map(psutil.Process, pids):
        for process in (parent, *parent.children(recursive=True)):
            with suppress(psutil.NoSuchProcess):
                total += process.memory_full_info().pss
    return total / 1e6


@contextmanager
def watching_memory(pids: Sequence[int]) -> Iterator[list[float]]:
    """Give a list, which gains `shared_megabytes` during the block and at its end."""
    seen, over = [], threading.Event()

    def watch() -> None:
        while not over.wait(_LOOK_SECONDS):
            seen.append(shared_megabytes(pids))

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield seen
    finally:
        over.set()
        watcher.join()
    seen.append(shared_megabytes(pids))
