"""How much of the machine's processors this process may take."""

import math
import os
from contextlib import suppress
from pathlib import Path

_OWN_PROCESS = "_PRIORCAST_OWN_PROCESS"


def usable_cores(root: Path = Path("/")) -> int:
    """Count the cores that the process may run on, within any CPU quota of its container."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    return max(1, math.ceil(min([cores, *map(_quota, _control_groups(root))])))


def claim_process() -> None:
    """Declare that this process, and each that it starts, runs no program but Priorcast."""
    os.environ[_OWN_PROCESS] = "1"


def is_own_process() -> bool:
    """Say whether all of this process's threads are Priorcast's, so that it is safe to fork."""
    return _OWN_PROCESS in os.environ


def yield_the_cpu(niceness: int) -> None:
    """Lower this process's priority, on the systems that have niceness."""
    if hasattr(os, "nice"):
        os.nice(niceness)


def _control_groups(root: Path) -> list[Path]:
    """List the folders of the process's groups and of their parents, whose quotas also bind."""
    mount, folders = root / "sys/fs/cgroup", []
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                group = Path(path.lstrip("/"))
                folders += [mount / controllers / each for each in (group, *group.parents)]
    return folders


def _quota(group: Path) -> float:
    """Read a group's quota in cores, as version 2 or version 1 of control groups writes it."""
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):  # no such file, or "max"
            quota, period = map(int, " ".join((group / n).read_text() for n in names).split())
            if quota > 0:
                return quota / period
    return math.inf
