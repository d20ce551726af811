"""Which steps new observations belong to."""

import math
from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection

from priorcast.data.calendar import Calendar
from priorcast.data.grid import to_grid
from priorcast.data.inference import infer_calendar
from priorcast.data.stamps import NO_OFFSET, Stamps, parse_stamp, parse_stamps
from priorcast.errors import Caveat, InvalidInput
from priorcast.limits import check_limit
from priorcast.models.interventions import steps_of
from priorcast.service.series.schemas import MergeRule
from priorcast.service.series.state.config import SeriesConfig
from priorcast.service.series.state.plan import plan_of, with_plan
from priorcast.service.series.state.series import (
    Series,
    intervention_text,
    moved,
    read_intervention,
)
from priorcast.service.series.updates import refusals
from priorcast.service.settings import settings
from priorcast.service.storage import record

_YEAR = 360 * 86_400


class NewObservations(NamedTuple):
    """Observations for one series, as columns of one length."""

    y: Sequence[float | None]
    ds: Sequence[str] | None  # beside `t`, it only says which rows came with which dates
    t: Sequence[int] | None
    x: dict[str, Sequence[float | None]]
    allow_gap: bool
    merge: MergeRule = "replace"
    named: Sequence[Collection[str]] | None = None  # by row, if not all have every regressor
    censored: Sequence[bool | None] | None = None

    @property
    def adding(self) -> bool:
        """Whether they are events or samples, each of which joins its step."""
        return self.merge != "replace"

    def is_censored(self, i: int) -> bool:
        return bool(self.censored and self.censored[i])

    def rows(self, which: Sequence[int]) -> "NewObservations":
        def some(column: Any) -> Any:
            return column and [column[i] for i in which]

        x = {name: some(column) for name, column in self.x.items()}
        return self._replace(
            y=some(self.y),
            ds=some(self.ds),
            t=some(self.t),
            x=x,
            named=some(self.named),
            censored=some(self.censored),
        )


class Placed(NamedTuple):
    series: Series
    steps: Sequence[int]  # of the observations
    warnings: list[Caveat]
    start: int  # the number that the series' first step now has


def steps_within(series: Series, sent: NewObservations) -> Sequence[int] | None:
    """Return the steps of the observations, or None if the calendar has to change to hold them."""
    last, config = series.last, series.config
    if sent.ds is None or sent.t:
        if sent.adding and sent.t is None:
            raise refusals.unplaced_event(sent.merge)
        steps = sent.t or range(last + 1, last + 1 + len(sent.y))
    elif config.calendar is None or config.provisional:
        return None
    else:
        steps = config.calendar.steps(sent.ds, snap=gathers(series, sent.adding)).tolist()
        if moves_calendar(series, steps):
            return None
        if len(steps) == 1 and config.timezone:
            steps = [_latest_reached(config.calendar, sent.ds[0], steps[0], last, sent.adding)]
    if max(steps) > last + 1:
        _check_reach(config.calendar, (min(0, *steps), last), steps, sent)
    held = max(steps) - series.first + 1
    check_limit("max_points", held, "The number of steps in the series", ("y",))
    return steps


def merge_in_receipts(merge: MergeRule) -> list[object]:
    """Return what the rule adds to a request's fingerprint, which for two is as it always was."""
    return [] if merge == "replace" else [merge == "add" or merge]


def moves_calendar(series: Series, steps: Sequence[int]) -> bool:
    """Return whether dates at these steps would give the series a new calendar."""
    config = series.config
    if config.calendar is None or config.provisional:
        return True
    earliest = series.last - (config.keep_steps or math.inf) + 1
    return series.first == 1 and min(steps) < 1 and any(earliest <= t < 1 for t in steps)


def move_calendar(connection: Connection, series: Series, sent: NewObservations) -> Placed:
    """Infer the calendar, or begin it earlier, and renumber what is stored to suit."""
    (row, config, _), last = series, series.last
    assert sent.ds is not None
    old = config.calendar
    warnings: list[Caveat] = []
    if old is None and last:
        raise refusals.no_dates(series)
    if old is None or config.provisional:
        known = sorted({1, last, *record.readings(connection, row.key, range(1, last + 1))})
        stored = old.stamps(np.array(known)) if old else []
        calendar, warnings = infer(series, sent.ds, stored, sent.adding)
    else:
        earliest = old.steps(sent.ds, snap=gathers(series, sent.adding)).min()
        calendar = old.shifted(int(earliest) - 1)

    def number(t: int) -> int:
        return int(calendar.steps(old.stamps(np.array([t])), snap=True)[0]) if old else t

    start, steps = number(1), calendar.steps(sent.ds, snap=True).tolist()
    renumbered = number if config.provisional else lambda t: t + start - 1
    now_last = renumbered(last)
    _check_reach(calendar, (start, now_last) if old else (), steps, sent)
    check_limit("max_points", max(now_last, *steps), "The number of steps in the series", ("ds",))
    if old and (start, now_last) != (1, last):
        record.renumber(connection, row.key, last, renumbered)
        message = (
            f"The series now begins at {calendar.stamps(np.array([1]))[0]}, at freq "
            f"{calendar.freq!r}, so its steps have new numbers."
        )
        warnings.append({"code": "steps_renumbered", "message": message})
    if config.has_plan and old and now_last != last:
        series = with_plan(connection, series, plan_of(connection, series).shifted(now_last - last))
    until = _move_interventions(connection, series, calendar, start - 1)
    expired = config.alerts_expired_through
    series = series.with_row(n=now_last - config.filling, intervened_until=until).configured(
        calendar=calendar,
        provisional=any(warning["code"] == "freq_assumed" for warning in warnings),
        alerts_expired_through=expired and renumbered(expired),
        overridden_until=config.overridden_until and config.overridden_until + now_last - last,
        held_until=config.held_until and config.held_until + now_last - last,
    )
    return Placed(series, steps, warnings, start)


def gathers(series: Series, adding: bool) -> bool:
    """Return whether a stamp between two steps joins the one that it falls in."""
    return adding or series.config.duplicates != "error"


def too_far(calendar: Calendar | None, gap: int) -> bool:
    """Return whether so many skipped steps look more like a mistyped date than like an outage."""
    if calendar is None:
        return gap > 10_000
    years = gap * calendar.step_seconds / _YEAR
    return gap > 100_000 or (gap > 200 and years >= 1) or years > 100


def _latest_reached(calendar: Calendar, ds: str, t: int, n: int, adding: bool) -> int:
    """Choose between the two steps that a local time names where clocks go back.

    A feed of totals passes both in turn, whereas more events may follow for the first.
    """
    again = t + int(3600 // calendar.step_seconds)
    if t < again <= n + (not adding) and parse_stamp(ds)[1] == NO_OFFSET:
        first, second = (parse_stamp(each)[0] for each in calendar.stamps(np.array([t, again])))
        return again if first == second else t
    return t


def infer(
    series: Series, sent: Sequence[str], stored: Sequence[str], adding: bool
) -> tuple[Calendar, list[Caveat]]:
    """Return the calendar of these stamps, for a series that has none or only a guess."""
    config, ds = series.config, [*sent, *stored]
    if config.freq is None and (adding or config.absent == "zero"):
        raise InvalidInput(
            "freq_required",
            f"Series {series.row.id!r} has too few steps to tell their length, which events and "
            "absent zeros depend on. Store it with freq, such as D for days.",
            ("ds",),
        )
    if adding:
        return _calendar_of_events(ds, config)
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


def _calendar_of_events(ds: Sequence[str], config: SeriesConfig) -> tuple[Calendar, list[Caveat]]:
    """Return the calendar that `freq` itself names, as the time of an event begins no step."""
    clock, offset = parse_stamps(ds)
    # With a twin just after it, no stamp can pass for a point of the grid.
    twins = Stamps(np.append(clock, clock + 1), None if offset is None else np.tile(offset, 2))
    calendar, warnings = infer_calendar(twins, [*ds, *ds], config.freq, config.timezone)
    return calendar.shifted(int(calendar.steps(ds, snap=True).min()) - 1), warnings


def _check_reach(
    calendar: Calendar | None, span: tuple[int, ...], steps: Sequence[int], sent: NewObservations
) -> None:
    """Refuse steps that lie too far from `span`, the first and last of the steps so far."""
    if sent.allow_gap:
        return
    outside = {t for t in steps if not span or not span[0] <= t <= span[1]}
    for pair in pairwise(sorted({*span, *outside})):
        if pair != span and too_far(calendar, pair[1] - pair[0]):
            raise refusals.gap(calendar, *pair, "t" if sent.ds is None else "ds")


def _move_interventions(connection: Connection, series: Series, calendar: Calendar, by: int) -> int:
    """Keep those that name steps at the same dates. Gives the last step that any now covers."""
    specs = []
    for row in record.interventions_of(connection, series.row.key):
        specs.append(moved(read_intervention(row.spec).with_dates(series.config.calendar), by))
        record.change_intervention(connection, row.id, intervention_text(specs[-1]))
    return max((steps[-1] for steps in steps_of(specs, calendar)), default=0)
