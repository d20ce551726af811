"""Cutting off the end or the start of a series. The steps that stay keep their numbers."""

from sqlalchemy import Connection

from priorcast.errors import InvalidInput
from priorcast.service.series.edits.rewrites import Rewrite, rewrite
from priorcast.service.series.groups.membership import tell_kinships
from priorcast.service.series.state import window
from priorcast.service.series.state.conditions import Conditions, Written, write_once
from priorcast.service.series.state.description import detail_of
from priorcast.service.series.state.detector import cut_back
from priorcast.service.series.state.replay import replay_in, stage
from priorcast.service.series.state.series import Series
from priorcast.service.series.state.trimming import trim
from priorcast.service.series.state.unit_of_work import UnitOfWork
from priorcast.service.storage import edited_record, record


def cut(
    series_id: str, conditions: Conditions, *, before: str | None, after: str | None
) -> Written:
    """Keep the steps from `before` to `after`, each a step's number or a date."""
    if before is None and after is None:
        detail = "Say what to cut: ?after= or ?before=, with a step or a date that itself stays."
        raise InvalidInput("invalid_request", detail, ("after",))

    def change(unit: UnitOfWork, series: Series) -> tuple[object, Series]:
        first = series.first
        if before is not None:
            first = max(first, _step(series, before, "before"))
        last = series.last if after is None else min(series.last, _step(series, after, "after"))
        if before is None and last < series.last:
            first = window.first_after_cut(series, last)
        if (first, last) != (series.first, series.last):
            if first > last:
                raise _nothing_left(series, "before" if last == series.last else "after")
            series = _cut_end(unit, cut_start(unit, series, first), last).changed(unit.now)
            unit.put(series)
            tell_kinships(unit, series.row)
        return detail_of(unit.connection(), series), series

    return write_once(series_id, conditions, "cut", [before, after], change)


def cut_start(unit: UnitOfWork, series: Series, first: int) -> Series:
    """Delete the steps before this one. A model that was learned from them is then due again."""
    relearn = first > series.first and not (series.model and series.model.given)
    series = trim(unit, series, first)
    return series.with_row(due_at=series.row.due_at or unit.now) if relearn else series


def _cut_end(unit: UnitOfWork, series: Series, last: int) -> Series:
    if last == series.last:
        return series
    old, _, model = series

    def withdraw(connection: Connection, key: int, steps: range) -> bool:
        edited_record.withdraw(connection, old.key, key, steps, unit.now)
        record.drop_after(connection, key, last)
        return True

    replayed = replay_in(unit, series, last + 1, until=last) if model else None
    rewritten = rewrite(unit, series, Rewrite(range(last + 1, series.last + 1), withdraw))
    series = window.after_cut(rewritten.series if rewritten else series, last)
    series = series.with_row(n=last, learned_n=min(old.learned_n, last))
    if last < old.learned_n and not (model and model.given):
        series = series.with_row(due_at=old.due_at or unit.now)
    if model and model.prior.t > last:  # its prior has taken in values that are gone
        series, replayed = series.without_model(), None
    expired = min(series.config.alerts_expired_through, last)
    series = series.configured(filling=False, alerts_expired_through=expired)
    return stage(unit, cut_back(unit, series, last), replayed, last + 1, old.n)


def _step(series: Series, text: str, field: str) -> int:
    """Read a step's number or a date. In a series of years, four digits are a year."""
    calendar = series.config.calendar
    is_year = calendar and calendar.pattern == "YYYY" and len(text) == 4
    if text.isascii() and text.isdecimal() and not is_year:
        if calendar and int(text) > series.last and len(text) in (4, 6, 8):
            detail = (
                f"{field} is {text}, which is read as a step, and the last step is "
                f"{series.last:,}. Write a date as the series does: {series.name_of(series.last)}."
            )
            raise InvalidInput("invalid_request", detail, (field,))
        return int(text)
    if calendar is None:
        detail = f"{field} is {text!r}, but series {series.row.id!r} has no dates. Give a step."
        raise InvalidInput("series_has_no_dates", detail, (field,))
    try:
        return int(calendar.steps([text], snap=True)[0])
    except InvalidInput as error:
        raise InvalidInput(error.code, error.detail.replace("ds[0]", field), (field,)) from None


def _nothing_left(series: Series, field: str) -> InvalidInput:
    ends = f"{series.name_of(series.first)} to {series.name_of(series.last)}"
    detail = (
        f"That would leave nothing of series {series.row.id!r}, which runs from {ends}. "
        "To empty it, PUT it again with ?replace=true."
    )
    return InvalidInput("nothing_left", detail, (field,))
