"""The peak memory of a process, on Linux."""

from pathlib import Path


def peak_megabytes(pid: int | str = "self") -> float:
    """Return the most that the process has held since it began its current program.

    `getrusage` will not do: its peak starts from that of the parent process.
    """
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
