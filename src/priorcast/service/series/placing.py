"""Which steps new observations belong to."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple, NoReturn

import numpy as np
from sqlalchemy import Connection

from priorcast.data.calendar import Calendar
from priorcast.data.grid import to_grid
from priorcast.data.stamps import NO_OFFSET, parse_stamp
from priorcast.errors import Caveat, InvalidInput
from priorcast.limits import check_limit
from priorcast.models.interventions import steps_of
from priorcast.service.series.loading import (
    Series,
    intervention_text,
    read_intervention,
)
from priorcast.service.settings import settings
from priorcast.service.storage import record

_YEAR = 360 * 86_400


class NewObservations(NamedTuple):
    """Observations for one series, as columns of one length."""

    y: Sequence[float | None]
    ds: Sequence[str] | None
    t: Sequence[int] | None
    x: dict[str, Sequence[float | None]]
    allow_gap: bool


def steps_within(series: Series, sent: NewObservations) -> Sequence[int] | None:
    """The steps of the observations, or None if the calendar has to change to hold them."""
    n, config = series.row.n, series.config
    if sent.ds is None:
        steps = sent.t or range(n + 1, n + 1 + len(sent.y))
    elif config.calendar is None or config.provisional:
        return None
    else:
        steps = config.calendar.steps(sent.ds, snap=config.duplicates != "error").tolist()
        if min(steps) < 1:
            return None
        if len(steps) == 1 and config.timezone:
            steps = [_latest_reached(config.calendar, sent.ds[0], steps[0], n)]
    if max(steps) > n + 1:
        _check_reach(config.calendar, (0, n), steps, sent)
    check_limit("max_points", max(steps), "The number of steps in the series", ("y",))
    return steps


def move_calendar(
    connection: Connection, series: Series, sent: NewObservations
) -> tuple[Series, Sequence[int], list[Caveat]]:
    """Infer the calendar, or begin it earlier, and renumber what is stored to suit.

    Gives the series, the steps of the observations, and what to tell the caller.
    """
    row, config, _ = series
    assert sent.ds is not None
    old = config.calendar
    warnings: list[Caveat] = []
    if old is None and row.n:
        detail = f"ds was sent, but series {row.id!r} has no dates. Send t, or neither."
        raise InvalidInput("series_has_no_dates", detail, ("ds",))
    if old is None or config.provisional:
        known = sorted({1, row.n, *record.readings(connection, row.key, range(1, row.n + 1))})
        stamps = old.stamps(np.array(known)) if old else []
        calendar, warnings = _infer(series, [*sent.ds, *stamps])
        moves = (
            dict(zip(known, calendar.steps(stamps, snap=True).tolist(), strict=True)) if old else {}
        )
    else:
        earlier = 1 - int(old.steps(sent.ds, snap=config.duplicates != "error").min())
        calendar, moves = old.shifted(-earlier), {t: t + earlier for t in range(1, row.n + 1)}
    steps = calendar.steps(sent.ds, snap=True).tolist()
    n = moves.get(row.n, 0)
    _check_reach(calendar, (moves[1], n) if moves else (), steps, sent)
    check_limit("max_points", max(n, *steps), "The number of steps in the series", ("ds",))
    if any(before != after for before, after in moves.items()):
        record.renumber(connection, row.key, moves)
        message = (
            f"The series now begins at {calendar.stamps(np.array([1]))[0]}, at freq "
            f"{calendar.freq!r}, so its steps have new numbers."
        )
        warnings.append({"code": "steps_renumbered", "message": message})
    until = _move_interventions(connection, series, calendar, moves.get(1, 1) - 1)
    provisional = any(warning["code"] == "freq_assumed" for warning in warnings)
    series = series._replace(row=row._replace(n=n, intervened_until=until))
    return (
        series.with_config(replace(config, calendar=calendar, provisional=provisional)),
        steps,
        warnings,
    )


def too_far(calendar: Calendar | None, gap: int) -> bool:
    """Whether so many skipped steps look more like a slip, as in a year, than like an outage."""
    if calendar is None:
        return gap > 10_000
    years = gap * calendar.step_seconds / _YEAR
    return gap > 100_000 or (gap > 200 and years >= 1) or years > 100


def refuse_gap(calendar: Calendar | None, near: int, far: int, field: str) -> NoReturn:
    ends = [f"step {near}", f"step {far}"]
    if calendar and field == "ds":
        ends = calendar.stamps(np.array([near, far]))
    raise InvalidInput(
        "gap_too_long",
        f"{field} goes from {ends[0]} to {ends[1]} with nothing between, which looks like a slip. "
        "Correct it, or send allow_gap=true if the series really has such a gap.",
        (field,),
    )


def _latest_reached(calendar: Calendar, ds: str, t: int, n: int) -> int:
    """Where clocks go back, a time with no offset names two steps. A feed passes both in turn."""
    again = t + int(3600 // calendar.step_seconds)
    if t < again <= n + 1 and parse_stamp(ds)[1] == NO_OFFSET:
        first, second = (parse_stamp(each)[0] for each in calendar.stamps(np.array([t, again])))
        return again if first == second else t
    return t


def _infer(series: Series, ds: Sequence[str]) -> tuple[Calendar, list[Caveat]]:
    config = series.config
    grid = to_grid(
        [0.0] * len(ds),
        ds=ds,
        freq=config.freq,
        timezone=config.timezone,
        duplicates=config.duplicates,
        max_steps=settings().max_points,
    )
    assert grid.calendar is not None
    return grid.calendar, [each for each in grid.warnings if each["code"] != "missing_steps"]


def _check_reach(
    calendar: Calendar | None, span: tuple[int, ...], steps: Sequence[int], sent: NewObservations
) -> None:
    """`span` is the first and last of the steps so far."""
    if sent.allow_gap:
        return
    outside = {t for t in steps if not span or not span[0] <= t <= span[1]}
    for pair in pairwise(sorted({*span, *outside})):
        if pair != span and too_far(calendar, pair[1] - pair[0]):
            refuse_gap(calendar, *pair, "t" if sent.ds is None else "ds")


def _move_interventions(connection: Connection, series: Series, calendar: Calendar, by: int) -> int:
    """Keep those that name steps at the same dates. Gives the last step that any now covers."""
    specs = []
    for row in record.interventions_of(connection, series.row.key):
        spec = read_intervention(row.spec)
        moved = {name: t + by for name, t in spec if name in ("t", "until") and isinstance(t, int)}
        specs.append(spec.model_copy(update=moved))
        record.change_intervention(connection, row.id, intervention_text(specs[-1]))
    return max((steps[-1] for steps in steps_of(specs, calendar)), default=0)
