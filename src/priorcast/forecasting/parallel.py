"""Working on a batch's series on several cores, with other processes as helpers.

Threads would gain little, since half of a short series' time is in the interpreter. Priorcast's own
processes fork their helpers. The library never forks its caller, and starts new interpreters.

Nothing depends on a helper. The caller never waits for a result, and does itself whatever has not
come back. So a helper that fails, hangs or is killed costs only time.
"""

import sys
import threading
import time
from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, suppress
from typing import Any, TypeVar

from priorcast.cores import is_own_process, usable_cores
from priorcast.forecasting.helpers.base import Helper
from priorcast.forecasting.helpers.forked import ForkedHelper
from priorcast.forecasting.helpers.spawned import any_idle, can_spawn, spawned_helper
from priorcast.limits import limits
from priorcast.models.base import Progress, sub_progress

Item = TypeVar("Item")
Result = TypeVar("Result")

ALONE_SECONDS = 0.03  # that a batch has taken, before helpers are worth using
SPAWN_SECONDS = 1.5  # of work, in this batch and earlier ones, that is worth a new interpreter
_LOADING_SECONDS = 1.5  # of a first item's time, which may have gone on loading kernels
_AHEAD = 8  # results that may wait for an earlier one, for each core

_unhelped_seconds = 0.0  # that batches have taken since one last had helpers


def in_parallel(
    work: Callable[[Item, Progress], Result], items: Sequence[Item], progress: Progress
) -> Generator[Result, None, None]:
    """Yield each item's result in order, or raise an item's error.

    The work may be done twice, or in another process. So it must change nothing outside itself and
    use no connection. The work, the items and the results must be fit to pickle.
    """
    global _unhelped_seconds
    count, cores, began = len(items), _cores(), time.monotonic()
    helpers: list[Helper] = []
    results: dict[int, Result] = {}
    given = 0  # the items before this one have all been given to someone
    spent = loading = 0.0
    with ExitStack() as releases:
        for head in range(count):
            spent = time.monotonic() - began
            loading = min(spent, _LOADING_SECONDS) if head == 1 else loading
            expected = (spent - loading) * count / max(head, 1)
            if cores > 1 and not helpers and spent >= ALONE_SECONDS and _worth_helpers(expected):
                with suppress(OSError):  # no more processes, or no memory for one
                    while len(helpers) < min(cores, count - head) - 1:
                        helpers.append(
                            ForkedHelper(work, items, helpers)
                            if is_own_process()
                            else spawned_helper(work, items)
                        )
                        releases.callback(helpers[-1].release)
            progress(head / count)
            end = min(head + _AHEAD * cores, count)
            while head not in results:
                own = given if given < end else _overdue(results, head, end, count)
                given = max(given, own + 1)
                for helper in helpers:
                    given = helper.give(given, end)
                results[own] = work(items[own], sub_progress(progress, head, count))
                for helper in helpers:
                    results |= {i: result for i, result in helper.collect() if i >= head}
            yield results.pop(head)
    _unhelped_seconds = 0.0 if helpers else _unhelped_seconds + spent - loading


def _cores() -> int:
    """Return the cores to use: one on another thread, such as a server's, and outside Linux."""
    may_share = sys.platform == "linux" and threading.current_thread() is threading.main_thread()
    return min(usable_cores(), limits().max_batch_cores) if may_share else 1


def _worth_helpers(expected_seconds: float) -> bool:
    if is_own_process() or any_idle():
        return True
    return _unhelped_seconds + expected_seconds >= SPAWN_SECONDS and can_spawn()


def _overdue(results: dict[int, Any], head: int, end: int, count: int) -> int:
    """Choose an item to take back: the one that holds up the rest, or at the end the last."""
    return head if end < count else max(set(range(head, end)) - set(results))
