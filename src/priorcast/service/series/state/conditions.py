"""The conditions of a write: it is made once under its key, and only to the version it names."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from priorcast.errors import Stale
from priorcast.service.series.state.hidden import sweep
from priorcast.service.series.state.long_runs import Offload, Postponed
from priorcast.service.series.state.retries import retriable
from priorcast.service.series.state.series import Series
from priorcast.service.series.state.unit_of_work import UnitOfWork, unit_of_work

Result = TypeVar("Result")
_TAG = re.compile(r'(?:W/)?"?([0-9]{1,18})"?')  # a proxy that compresses makes a tag weak


class Conditions(NamedTuple):
    """A request's Idempotency-Key, If-Match and If-None-Match, as they were sent."""

    key: str | None = None
    if_match: str | None = None
    if_none_match: str | None = None

    def check(self, series_id: str, version: int) -> None:
        """Raise Stale unless the write is for this version. A series that is absent has 0."""
        if self.if_match is not None and not names_version(self.if_match, version):
            sent, remedy = (
                f"If-Match is {ascii(self.if_match)[:60]}",
                " Read it again, and send its ETag.",
            )
        elif self.if_none_match is not None and names_version(self.if_none_match, version):
            sent, remedy = f"If-None-Match is {ascii(self.if_none_match)[:60]}", ""
        else:
            return
        now = f'is at version "{version}"' if version else "does not exist"
        detail = f"{sent}, but series {series_id!r} {now}. Nothing was changed.{remedy}"
        raise Stale("stale_version", detail)


def names_version(header: str, version: int) -> bool:
    tags = [tag.strip() for tag in header.split(",")]
    named = {int(match[1]) for tag in tags if (match := _TAG.fullmatch(tag))}
    return bool(version) and (version in named or "*" in tags)


class Written(NamedTuple):
    """A write's answer, and the version at which it left the series."""

    body: Any
    version: int
    repeated: bool = False


def write(change: Callable[[UnitOfWork], Result]) -> Result:
    """Make a change in a transaction of its own, with its long runs made beforehand."""
    offload = Offload()
    try:
        while True:
            try:
                with unit_of_work() as unit:
                    unit.offload = offload
                    return change(unit)
            except Postponed:
                offload.prepare()
    finally:
        for key in offload.hidden:
            sweep(key)


def write_once(
    series_id: str,
    conditions: Conditions,
    route: str,
    request: object,
    change: Callable[[UnitOfWork, Series], tuple[Any, Series]],
    *,
    new_id: str | None = None,
) -> Written:
    """Make a change to a series. It returns its answer, and the series as it leaves it.

    If it gives the series a `new_id`, that is locked too.
    """
    renames = new_id not in (None, series_id)
    keyed = retriable(conditions.key, (route,), series_id, request, renames=renames)

    def attempt(unit: UnitOfWork) -> Written:
        unit.lock([series_id, new_id or series_id])
        if keyed and (first := keyed.first_answer(unit, unit.row(series_id))):
            return Written(first["body"], first["version"], repeated=True)
        series = unit.series(series_id)
        conditions.check(series_id, series.row.version)
        body, series = change(unit, series)
        if keyed:
            keyed.issue(unit, series.row, {"body": body, "version": series.row.version})
        return Written(body, series.row.version)

    return write(attempt)
