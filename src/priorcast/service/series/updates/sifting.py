"""Telling a series' bad rows from its good ones, and gathering the good ones by step.

This reads no database and runs no model, so its cost is in proportion to the rows.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from priorcast.data.calendar import Calendar
from priorcast.data.categories import Incidental, members, source_of
from priorcast.data.series import as_columns
from priorcast.data.stamps import parse_stamp
from priorcast.errors import InvalidInput
from priorcast.forecasting.checks import domain_error, outside_domain
from priorcast.limits import check_limit, limits
from priorcast.service.series.schemas import MergeRule, Observation
from priorcast.service.series.state.plan import Plan
from priorcast.service.series.state.series import Series
from priorcast.service.series.updates import refusals
from priorcast.service.series.updates.steps import (
    NewObservations,
    gathers,
    infer,
    moves_calendar,
    too_far,
)
from priorcast.service.storage.record import Reading

_MOST_REVISIONS = 8  # of one step in one request, each of which takes a run
_MOST_GUESSES = 16  # at a new series' calendar, each without a stamp that spoiled the last

Run = list[list[int]]  # steps in order, each as the places of its rows


class Rows(NamedTuple):
    """What a batch brings for one series."""

    id: str
    rows: Sequence[Observation]
    allow_gap: bool
    merge: MergeRule

    @property
    def adding(self) -> bool:
        return self.merge != "replace"

    def if_alike(self) -> NewObservations | None:
        """Return the rows as columns, if they all have the same fields."""
        rows, first = self.rows, self.rows[0]
        if len(rows) > 1 and any(_form(row) != _form(first) for row in rows):
            return None
        ds: Any = None if first.ds is None else [row.ds for row in rows]
        t: Any = None if first.t is None else [row.t for row in rows]
        x: Any = {name: [value] for name, value in (first.x or {}).items()}
        for row in rows[1:]:
            for name, value in (row.x or {}).items():
                x[name].append(value)
        y, censored = [row.y for row in rows], [row.censored for row in rows]
        return NewObservations(y, ds, t, x, self.allow_gap, self.merge, None, censored)


class Sifted(NamedTuple):
    """Rows are named by their places."""

    rows: Rows
    faults: dict[int, InvalidInput]
    runs: list[Run]  # more than one only where a row corrects an earlier one
    steps: dict[int, int]
    stamps: dict[int, str] | None  # of every good row, where the calendar has yet to hold them
    x: dict[int, dict[str, Any]]

    def observations(self, which: Sequence[int]) -> NewObservations:
        rows, sent = self.rows.rows, [self.x[i] for i in which]
        names = dict.fromkeys(name for each in sent for name in each)
        ds: Any = [self.stamps[i] if self.stamps else rows[i].ds for i in which]
        return NewObservations(
            [rows[i].y for i in which],
            ds if any(ds) else None,
            None if self.stamps else [self.steps[i] for i in which],
            {name: [each.get(name) for each in sent] for name in names},
            self.rows.allow_gap,
            self.rows.merge,
            sent,
            [rows[i].censored for i in which],
        )


def sift(series: Series, rows: Rows, plan: Plan) -> Sifted:
    sieve = _Sieve(series, rows)
    sieve.check_regressors()
    calendar = sieve.place_dates()
    sieve.check_reach(calendar)
    sieve.place_the_rest(calendar, plan)
    runs, steps, stamps = sieve.runs(), sieve.steps, None
    dated = {i: ds for i in steps if (ds := rows.rows[i].ds)}
    if calendar and dated and moves_calendar(series, [steps[i] for i in dated]):
        undated = [i for i in steps if i not in dated]
        stamps = dated | {i: calendar.stamps(np.array([steps[i]]))[0] for i in undated}
    return Sifted(rows, sieve.faults, runs, steps, stamps, sieve.x)


class _Sieve:
    def __init__(self, series: Series, rows: Rows) -> None:
        self._series, self._request, self._rows = series, rows, rows.rows
        self.faults: dict[int, InvalidInput] = {}
        self.x: dict[int, dict[str, Any]] = {}
        self.steps = {i: row.t for i, row in enumerate(rows.rows) if row.t is not None}

    def check_regressors(self) -> None:
        series, known = self._series, self._series.config.regressors
        cells = (each for row in self._rows for each in (row.x or {}).items())
        spare = {name for name, value in cells if isinstance(value, Incidental)}

        @cache
        def fault(name: str, text: str | None) -> InvalidInput | None:
            if name in known:
                return _raised(as_columns, {name: [text]}, "x", known)
            allowed = name in spare or members(name, known) or not series.last
            return None if allowed else refusals.unknown_regressor(series, name)

        for i, row in enumerate(self._rows):
            x = self.x[i] = dict(row.x or {})
            for name, value in x.items():
                text = value if isinstance(value, str) and name in known else None
                if error := fault(name, text):
                    self._refuse(i, error)
                elif text is not None:  # it says that the number is missing
                    x[name] = None

    def place_dates(self) -> Calendar | None:
        """Find the steps of the rows that have dates. Return the calendar that numbers them."""
        series, config = self._series, self._series.config
        calendar, snap = config.calendar, gathers(series, self._request.adding)
        dated = {i: row.ds for i, row in enumerate(self._rows) if row.ds and i not in self.faults}
        self._check_each(dated, parse_stamp)
        if calendar is None and series.last:
            self.faults |= dict.fromkeys(dated, refusals.no_dates(series))
        elif dated and (calendar is None or config.provisional):
            calendar, snap = self._guess_calendar(dated), True
        if calendar is None or not dated:
            return calendar
        place = calendar.steps
        if _raised(place, list(dated.values()), snap=snap):
            self._check_each(dated, lambda ds: place([ds], snap=snap))
        if dated:
            self.steps |= zip(dated, place(list(dated.values()), snap=snap).tolist(), strict=True)
        return calendar

    def check_reach(self, calendar: Calendar | None) -> None:
        """Refuse steps that a long gap parts from the series or, if it is empty, from most rows."""
        last, steps = self._series.last, self.steps
        is_new = not last and any(self._rows[i].ds for i in steps)
        outside = {t for t in steps.values() if t > last or (t < 1 and self._series.first == 1)}
        if self._request.allow_gap or not outside:
            return
        stretches: list[list[int]] = []
        for t in sorted(outside if is_new else outside | {0, last}):
            if not stretches or (t != last and too_far(calendar, t - stretches[-1][-1])):
                stretches.append([])
            stretches[-1].append(t)
        kept = max(stretches, key=len if is_new else lambda stretch: last in stretch)

        @cache
        def error(t: int, field: str) -> InvalidInput:
            ends = (t, kept[0]) if t < kept[0] else (kept[-1], t)
            return refusals.gap(calendar, *ends, field)

        for i, t in list(steps.items()):
            if t in outside and not kept[0] <= t <= kept[-1]:
                self._refuse(i, error(t, "t" if self._rows[i].ds is None else "ds"))

    def place_the_rest(self, calendar: Calendar | None, plan: Plan) -> None:
        """Give a row that names no step the one after the latest so far, and check each value."""
        series, adding, model = self._series, self._request.adding, self._series.model
        needed = model.inputs.regressors if model else series.config.regressors
        planned, missing = plan.by_step(calendar), cache(partial(refusals.missing_x, series))
        impossible = np.zeros(len(self._rows), bool)
        if model and not adding and series.config.duplicates not in ("sum", "mean"):
            y = [Reading(row.y, (), bool(row.censored)).telling for row in self._rows]
            impossible = outside_domain(model.prior, np.array(y, float))
        latest, begun, unplaced = series.last, set(), refusals.unplaced_event(self._request.merge)
        furthest = series.first + limits().max_points - 1
        for i, row in enumerate(self._rows):
            if i in self.faults:
                continue
            t, x, error = self.steps.get(i, latest + 1), self.x[i], None
            if adding and i not in self.steps:
                error = unplaced
            elif t > furthest:
                what = "The number of steps in the series"
                error = _raised(check_limit, "max_points", t - series.first + 1, what, ("y",))
            elif model and row.y is not None and impossible[i] and self._is_filtered(t):
                error = domain_error(model.prior, row.y, t, calendar)
            elif row.y is not None and t > series.last and not (adding and t in begun):
                said = x.keys() | planned.get(t, {}).keys()
                lacking = (n for n in needed if n not in said and source_of(n) not in said)
                if name := next(lacking, None):  # only a plan makes the error name its step
                    error = missing(name, t if series.config.has_plan else 0)
            if error:
                self._refuse(i, error)
            else:
                self.steps[i], latest = t, max(latest, t)
                begun.add(t)

    def runs(self) -> list[Run]:
        """Gather the rows by step. With no rule to merge them, a row corrects the one before it."""
        by_step: dict[int, list[int]] = {}
        for i in sorted(self.steps):
            by_step.setdefault(self.steps[i], []).append(i)
        merges, runs = gathers(self._series, self._request.adding), list[Run]()
        for t, places in sorted(by_step.items()):
            revisions = [places] if merges or len(places) == 1 else self._revisions(places)
            if len(revisions) > _MOST_REVISIONS:
                values = [y for i in places if (y := self._rows[i].y) is not None] or [np.nan]
                error = refusals.clash(self._series, t, values)
                for i in places:
                    self._refuse(i, error)
                continue
            runs += [[] for _ in range(len(revisions) - len(runs))]
            for run, revision in zip(runs, revisions, strict=False):
                run.append(revision)
        return runs

    def _revisions(self, places: list[int]) -> list[list[int]]:
        revisions: list[list[int]] = [[]]
        said: dict[str | None, Any] = {}
        for i in places:
            cells = [(None, self._rows[i].y), *self.x[i].items()]
            says = {name: value for name, value in cells if value is not None}
            if any(said.get(name, value) != value for name, value in says.items()):
                revisions.append([])
                said = {}
            revisions[-1].append(i)
            said |= says
        return revisions

    def _is_filtered(self, t: int) -> bool:
        """Return whether the model is sure to meet the value at this step."""
        return t >= self._series.first and t > self._series.row.intervened_until

    def _guess_calendar(self, dated: dict[int, str]) -> Calendar | None:
        series, old = self._series, self._series.config.calendar
        stored = old.stamps(np.array(sorted({1, series.last}))) if old else []
        for guesses in range(1, _MOST_GUESSES + 1):
            places = list(dated)
            try:
                return infer(series, list(dated.values()), stored, self._request.adding)[0]
            except InvalidInput as error:
                at = error.loc[1] if len(error.loc) > 1 and guesses < _MOST_GUESSES else None
                for i in [places[at]] if isinstance(at, int) and at < len(places) else places:
                    self._refuse(i, error)
                    del dated[i]
            if not dated:
                break
        return old

    def _check_each(self, dated: dict[int, str], check: Callable[[str], object]) -> None:
        """Refuse, and take out of `dated`, the rows whose stamps fail the check."""
        errors = {ds: _raised(check, ds) for ds in set(dated.values())}
        for i, ds in list(dated.items()):
            if error := errors[ds]:
                self._refuse(i, error)
                del dated[i]

    def _refuse(self, i: int, error: InvalidInput) -> None:
        self.faults.setdefault(i, error)
        self.steps.pop(i, None)


def _form(row: Observation) -> tuple[object, ...]:
    return row.ds is None, row.t is None, (row.x or {}).keys()


def _raised(check: Callable[..., object], *arguments: Any, **options: Any) -> InvalidInput | None:
    try:
        check(*arguments, **options)
    except InvalidInput as error:
        return error.with_traceback(None)
    return None
