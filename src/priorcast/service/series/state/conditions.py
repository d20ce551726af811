"""The conditions of a write: it is made once under its key, and only to the version it names."""

import re
from collections.abc import Callable, Collection
from typing import Any, NamedTuple, TypeVar

from priorcast.errors import Stale
from priorcast.service.series.state.long_runs import Offload, Postponed
from priorcast.service.series.state.series import Series
from priorcast.service.series.state.unit_of_work import UnitOfWork, unit_of_work
from priorcast.service.storage.receipts import idempotency_key

Result = TypeVar("Result")
_TAG = re.compile(r'(?:W/)?"?([0-9]{1,18})"?')  # a proxy that compresses makes a tag weak


class Conditions(NamedTuple):
    """A request's Idempotency-Key and If-Match, as they were sent."""

    key: str | None = None
    if_match: str | None = None

    def check(self, series_id: str, version: int) -> None:
        """Raise Stale unless the write is for this version. A series that is absent has 0."""
        if self.if_match is None:
            return
        tags = [tag.strip() for tag in self.if_match.split(",")]
        named = {int(match[1]) for tag in tags if (match := _TAG.fullmatch(tag))}
        if not version or not (version in named or "*" in tags):
            now = f'is at version "{version}"' if version else "does not exist"
            raise Stale(
                "stale_version",
                f"If-Match is {ascii(self.if_match)[:60]}, but series {series_id!r} {now}. "
                "Nothing was changed. Read it again, and send its ETag.",
            )


class Written(NamedTuple):
    """A write's answer, and the version at which it left the series."""

    body: Any
    version: int
    repeated: bool = False


def write(change: Callable[[UnitOfWork], Result]) -> Result:
    """Make a change in a transaction of its own, with its long runs made beforehand."""
    offload = Offload()
    while True:
        try:
            with unit_of_work() as unit:
                unit.offload = offload
                return change(unit)
        except Postponed:
            offload.prepare()


def write_once(
    series_id: str,
    conditions: Conditions,
    route: str,
    request: object,
    change: Callable[[UnitOfWork, Series], tuple[Any, Series]],
    *,
    also: Collection[str] = (),
) -> Written:
    """Make a change to a series. It returns its answer, and the series as it leaves it.

    The series that `also` names are locked with it.
    """
    keyed = idempotency_key(conditions.key, (route, series_id), request)

    def attempt(unit: UnitOfWork) -> Written:
        unit.lock([series_id, *also])
        if first := unit.first_answer(keyed):
            return Written(first["body"], first["version"], repeated=True)
        series = unit.series(series_id)
        conditions.check(series_id, series.row.version)
        body, series = change(unit, series)
        unit.issue(keyed, {"body": body, "version": series.row.version}, series.row.key)
        return Written(body, series.row.version)

    return write(attempt)
