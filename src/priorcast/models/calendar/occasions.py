"""What holidays do besides an effect on their own days: run-ups, aftermaths, and being days off."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from priorcast.core.arrays import Flags, Floats, Ints
from priorcast.core.auto import days_off
from priorcast.core.auto.curves import (
    MOST_CAUSES,
    Background,
    Shapes,
    Signal,
    find_curves,
    holiday_shapes,
)
from priorcast.core.auto.likelihoods import Counts, Likelihood
from priorcast.data.calendar import Calendar
from priorcast.data.frequency import DAY, SECOND
from priorcast.models.calendar import countries
from priorcast.models.calendar.columns import NO_DIPS, rounded
from priorcast.models.calendar.holidays import Days, Holiday
from priorcast.models.calendar.rules import weekday
from priorcast.schema import Strict

REACH = 35  # days on each side of a holiday
MOST_SHAPES = 16
HAS_SHAPE = 0.5  # the prior odds that some holiday has a shape
MOST_TIMES = 48  # of day, at which a day off has its own shape
LEAST_DAYS = 13  # in which a week can be measured
_STRETCH = Shapes(np.ones((1, 1)), np.log([REACH]))  # from one holiday to another
_FAINT = 0.02  # a share of a day off that is as good as none
_SPACED = 20  # days: dates that usually come sooner after one another leave no room for a run-up
# The prior odds that days off are like the day of rest, the weekend's other day, or a weekday.
_LIKE_REST, _LIKE_WEEKEND, _LIKE_WEEKDAY = 0.7, 0.25, 0.01


class Around(Strict):
    """A shape over the days around a holiday's first, or a stretch from it to another holiday.

    A step's value is the mean over its days.
    """

    component: Literal["around"] = "around"
    holiday: Holiday
    first: int  # the offset of the first weight, in days
    weights: tuple[float, ...]
    until: Holiday | None = None
    dips: tuple[float, ...] = NO_DIPS  # by weekday, the share that applies

    @property
    def owner(self) -> tuple[str, str]:
        return "holiday", self.holiday.holiday

    def values(self, calendar: Calendar | None, steps: Ints) -> Floats:
        assert calendar is not None
        spans = Spans.of(calendar, steps)
        if self.until:
            return spans.between(self.holiday, self.until)[:, 0]
        offsets = self.first + np.arange(len(self.weights))
        shares = spans.shares(spans.beginnings(self.holiday), offsets, self.dips)
        # Not a matrix product, whose rounding at a step may depend on how many there are.
        return np.asarray((shares * self.weights).sum(axis=1))

    def by_day(self, near: np.datetime64) -> Floats:
        """Return its weights from REACH days before the holiday to as many after, in that year."""
        offsets = np.arange(-REACH, REACH + 1)
        if not self.until:
            own = self.first + np.arange(len(self.weights))
            return np.asarray(np.interp(offsets, own, self.weights, 0, 0))
        days = np.append(near, self.holiday.beginnings(near - 731, near))[-1] + offsets
        return np.asarray(Spans(days, days + 1).between(self.holiday, self.until)[:, 0])


class DaysOff(Strict):
    """What makes each holiday's steps like a day of rest, as far as that holiday is one."""

    component: Literal["days_off"] = "days_off"
    holidays: tuple[Holiday, ...]
    shares: tuple[float, ...]
    to_rest: tuple[tuple[float, ...], ...]  # by weekday and time of day
    to_work: tuple[tuple[float, ...], ...] = ()  # and for a weekend day that is worked

    def values(self, calendar: Calendar | None, steps: Ints) -> Floats:
        assert calendar is not None
        days, shares = calendar.dates(steps), np.zeros((2, len(steps)))
        for each, share in zip(self.holidays, self.shares, strict=True):
            own = shares[int(each.kind == "worked")]
            np.maximum(own, share * np.isin(days, each.days(days[0], days[-1])), out=own)
        if not shares.any():
            return np.zeros(len(steps))
        cells = weekday(days), _times(calendar, steps, len(self.to_rest[0]))
        tables = np.array([self.to_rest, self.to_work or self.to_rest])
        return np.asarray((shares * tables[:, *cells]).sum(axis=0))

    def usual(self, holiday: Holiday) -> float:
        """Return its mean value on this holiday, if that falls on the weekday that it suits."""
        if holiday not in self.holidays:
            return 0.0
        days = np.mean(self.to_work if holiday.kind == "worked" else self.to_rest, axis=1)
        usual = days[np.abs(days).argmax()] if holiday.kind == "worked" else np.median(days)
        return float(self.shares[self.holidays.index(holiday)] * usual)


class Spans:
    """The days that some steps cover. Those of a day or less cover just their own."""

    def __init__(self, starts: Days, stops: Days) -> None:
        self.starts, firsts, self.which = np.unique(starts, return_index=True, return_inverse=True)
        self.stops = stops[firsts]

    @classmethod
    def of(cls, calendar: Calendar, steps: Ints) -> "Spans":
        starts = calendar.dates(steps)
        longer = calendar.step_seconds * SECOND > 1.5 * DAY
        return cls(starts, calendar.dates(steps + 1) if longer else starts + 1)

    def beginnings(self, holiday: Holiday) -> Days:
        """Return the holiday's, as far as they may bear on the steps."""
        return holiday.beginnings(self.starts[0] - REACH, self.stops[-1] + REACH)

    def shares(self, anchors: Days, offsets: Ints, dips: Sequence[float] = NO_DIPS) -> Floats:
        """Return the share of each step's days (steps, offsets) that lie so far from an anchor."""
        days = anchors[:, None] + offsets
        at = self.starts.searchsorted(days, "right") - 1
        inside = (at >= 0) & (days < self.stops[at])
        shares = np.zeros((len(self.starts), len(offsets)))
        np.add.at(shares, (at[inside], inside.nonzero()[1]), np.array(dips)[weekday(days[inside])])
        return np.asarray((shares / (self.stops - self.starts).astype(float)[:, None])[self.which])

    def between(self, holiday: Holiday, until: Holiday) -> Floats:
        """Return the share (steps, 1) that lies after the one holiday and before the other."""
        ends, days = self.beginnings(until), [self.starts[:0]]
        for first in self.beginnings(holiday):
            days += [np.arange(first + 1, end) for end in ends[ends <= first + REACH]]
        return self.shares(np.concatenate(days), np.zeros(1, np.int64))

    def occasions(self, anchors: Days) -> Ints:
        """Return the nearest anchor to each step."""
        middles = anchors[:-1] + np.diff(anchors) // 2
        return np.asarray(middles.searchsorted(self.starts)[self.which])


def find_shapes(
    background: Background, spans: Spans, holidays: Sequence[Holiday], dips: tuple[float, ...]
) -> list[Around]:
    """Return the run-ups and aftermaths of these holidays. Each has to have come twice."""
    offsets, shapes = np.arange(-REACH, REACH + 1), holiday_shapes(REACH)
    dated = [
        (each, spans.beginnings(each)) for each in holidays if each.kind not in ("other", "worked")
    ]
    dated = [
        (each, days)
        for each, days in dated
        if len(days) > 1 and np.median(np.diff(days).astype(int)) > _SPACED
    ][:MOST_CAUSES]
    cost, signals, blanks = float(np.log(max(len(dated), 1) / HAS_SHAPE)), [], []
    for i, (holiday, days) in enumerate(dated):
        occasions, blank = spans.occasions(days), Around(holiday=holiday, first=0, weights=())
        for own in dict.fromkeys([NO_DIPS, dips]):
            signals.append(Signal(spans.shares(days, offsets, own), shapes, occasions, i, cost))
            blanks.append(blank.model_copy(update={"dips": own}))
        for until, ends in dated:
            gaps = (ends[ends.searchsorted(days).clip(max=len(ends) - 1)] - days).astype(int)
            # Where the gap is always the same, the stretch is among the shapes already.
            if len(gaps := gaps[gaps > 0]) and gaps.min() < gaps.max() <= REACH:
                signals.append(Signal(spans.between(holiday, until), _STRETCH, occasions, i, cost))
                blanks.append(blank.model_copy(update={"until": until}))
    found = []
    for i, shape in find_curves(background, signals, MOST_SHAPES):
        weights = signals[i].shapes.weights[shape]
        first, own = int(offsets[weights.nonzero()[0][0]]), rounded(np.trim_zeros(weights))
        found.append(blanks[i].model_copy(update={"first": first, "weights": own}))
    return found


def find_days_off(
    calendar: Calendar, law: Likelihood, z: Floats, holidays: Sequence[Holiday]
) -> list[DaysOff]:
    """Measure how far the holidays are days off, given steps of a day or less and their logs z."""
    steps = np.arange(1, len(z) + 1)
    dates = calendar.dates(steps)
    days, count = np.arange(dates[0], dates[-1] + 1), _time_count(calendar)
    marks = np.array([np.isin(days, each.days(days[0], days[-1])) for each in holidays])
    cells = (dates - dates[0]).astype(np.int64) * count + _times(calendar, steps, count)

    def laid_out(values: Floats) -> Floats:
        known, size = ~np.isnan(values), len(days) * count
        counts = np.bincount(cells[known], minlength=size)
        return (
            np.bincount(cells[known], values[known], size) / np.where(counts, counts, np.nan)
        ).reshape(-1, count)

    week = days_off.Week(laid_out(z), weekday(days), marks.sum(axis=0) == 0)
    if (week.ordinary & ~np.isnan(week.values).all(axis=1)).sum() < LEAST_DAYS:
        return []
    size = float(np.nanstd(z)) if law.signed else law.reach
    shape = week.shape() if law.linear else _linked(week, laid_out(law.y), law)
    weekend = countries.weekend_of(holidays[0].country) if holidays[0].country else {5, 6}
    worked, shares = np.array([each.kind == "worked" for each in holidays]), np.zeros(len(holidays))
    best, shares[~worked] = days_off.weigh_days(
        week, marks[~worked], np.eye(7), _odds(weekend), size
    )
    tables = {"to_rest": days_off.gaps_to(shape, shape[best])}
    if worked.any():
        workday = np.array([[day not in weekend for day in range(7)]], float)
        _, shares[worked] = days_off.weigh_days(week, marks[worked], workday, np.ones(1), size)
        tables["to_work"] = days_off.gaps_to(shape, days_off.day_like(shape, workday[0]))
    kept = (shares > _FAINT) & _may_be_off(holidays, marks)
    if not kept.any():
        return []
    rows = {name: tuple(map(rounded, table)) for name, table in tables.items()}
    own = tuple(each for each, keep in zip(holidays, kept, strict=True) if keep)
    return [DaysOff.model_validate({"holidays": own, "shares": rounded(shares[kept]), **rows})]


def _may_be_off(holidays: Sequence[Holiday], marks: Flags) -> Flags:
    """A caller's own dates may be anything, such as a sale, until they have been seen."""
    return np.logical_or(marks.any(axis=1), [each.country is not None for each in holidays])


def _odds(weekend: set[int]) -> Floats:
    odds = np.array([_LIKE_WEEKEND if day in weekend else _LIKE_WEEKDAY for day in range(7)])
    odds[6 if 6 in weekend else min(weekend)] = _LIKE_REST
    return odds


def _linked(week: days_off.Week, y: Floats, law: Likelihood) -> Floats:
    """Return the usual week of counts, or of a gate, on the scale of its link."""
    means, days = week.by_weekday(y), week.ordinary.sum() / 7
    means = (means * days + Counts.PRIOR_SALES) / (days + 1)
    return np.asarray(np.log(means / (1 - means) if law.binary else means))


def _time_count(calendar: Calendar) -> int:
    return int(np.clip(round(DAY / SECOND / calendar.step_seconds), 1, MOST_TIMES))


def _times(calendar: Calendar, steps: Ints, count: int) -> Ints:
    """Return which of so many times of day each step is at."""
    return np.asarray(calendar.clock(steps) % DAY * count // DAY)
