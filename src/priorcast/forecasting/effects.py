"""What each regressor and holiday does to a series, as the bank now stands.

An effect is the difference between two made-up stretches of x that differ in just that one thing.
"""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.dlm.coefficients import draw_levels
from priorcast.data.grid import Grid
from priorcast.forecasting.bounds import exact_values
from priorcast.forecasting.fitted import Fitted
from priorcast.forecasting.schemas.results import Change, Effect, Estimate
from priorcast.models.bands import band_probabilities, label
from priorcast.models.calendar.holidays import Holiday
from priorcast.models.calendar.occasions import REACH, Around, DaysOff
from priorcast.models.inputs import Column, Inputs, KnownVariance
from priorcast.models.regressors import Absence, Regressor, Response

_RECENT = 100  # values, whose mean is the level of a model that has none


class _Contrast(NamedTuple):
    """Rows of x (steps, columns) with a cause at two values. The first `length` steps have it."""

    name: str
    kind: Literal["regressor", "holiday"]
    rows: tuple[Floats, Floats]
    lags: Sequence[int]  # of the steps after those
    values: tuple[float, float] = (0.0, 1.0)
    length: int = 1
    positive: bool = False


def effects_of(fitted: Fitted, levels: Sequence[float], seed: int) -> dict[str, Effect]:
    grid, columns = fitted.grid, fitted.model.inputs.columns
    usual = _Regressors(grid, columns)
    contrasts = [*usual.contrasts(), *_of_holidays(grid, columns, usual.row)]
    y = exact_values(grid.y, grid.censored)
    recent, effects = y[~np.isnan(y)][-_RECENT:], dict[str, Effect]()
    for each in contrasts:
        x, rng = np.vstack([usual.row, *each.rows]), np.random.default_rng(seed)
        with np.errstate(all="ignore"):
            draws = draw_levels(fitted.bank, x, float(recent.mean()) if len(recent) else 0.0, rng)
            name = f"holidays.{each.name}" if each.name in effects else each.name
            effects[name] = _effect(each, draws, levels)
    return effects


def _effect(contrast: _Contrast, draws: Floats, levels: Sequence[float]) -> Effect:
    (low, high), n, (before, after) = contrast.values, contrast.length, np.split(draws[1:], 2)

    def change(steps: slice) -> Change:
        old, new = before[steps].mean(axis=0), after[steps].mean(axis=0)
        base, amount = old if low == 0 else draws[0], (new - old) / (high - low)
        own: Change = {
            "percent": _estimate(100 * amount / np.where(base > 0, base, np.nan), levels),
            "amount": _estimate(amount, levels),
        }
        if contrast.positive:
            own["elasticity"] = _estimate(np.log(new / old) / np.log(high / low), levels)
        return own

    now = change(slice(n))
    by_lag = {0: now} | {lag: change(slice(i, i + 1)) for i, lag in enumerate(contrast.lags, n)}
    effect: Effect = {
        "kind": contrast.kind,
        **now,  # type: ignore[typeddict-item]
        "by_lag": [{"lag": lag, **by_lag[lag]} for lag in sorted(by_lag)],
    }
    if n > 1:
        days = [*range(1, n // 2 + 1 + n % 2), *range(-(n // 2), 0)]
        effect["by_day_of_campaign"] = [
            {"day": day, **change(slice(i, i + 1))} for i, day in enumerate(days)
        ]
    return effect


def _estimate(draws: Floats, levels: Sequence[float]) -> Estimate:
    """It has no value where most draws have none, as a percent of a level below zero has not."""
    known = draws[np.isfinite(draws)]
    return estimate_of(known if 2 * len(known) > len(draws) else np.full(1, np.nan), levels)


def estimate_of(draws: Floats, levels: Sequence[float]) -> Estimate:
    """Return the median and the intervals of draws, which are null if any draw is NaN."""
    quantiles = np.quantile(draws, band_probabilities(levels)).tolist()
    median, *ends = (None if np.isnan(each) else each for each in quantiles)
    pairs = zip(levels, ends[::2], ends[1::2], strict=True)
    return {"yhat": median, "intervals": {label(k): {"lo": lo, "hi": hi} for k, lo, hi in pairs}}


class _Regressors:
    """The columns that follow from the caller's regressors, each of which is at its median."""

    def __init__(self, grid: Grid, columns: Sequence[Column]) -> None:
        self.at = [
            j
            for j, each in enumerate(columns)
            if isinstance(each, Regressor | Absence | Response)
            and not isinstance(each, KnownVariance)
        ]
        self.inputs, self.width = Inputs(columns=tuple(columns[j] for j in self.at)), len(columns)
        self.seen, self.usual = dict[str, Floats](), dict[str, float]()
        for each in self.inputs.columns:
            if isinstance(each, Regressor) and each.name not in self.seen:
                own = grid.x.get(each.name, np.zeros(0))
                own = self.seen[each.name] = own[~np.isnan(own)]
                self.usual[each.name] = (
                    each.centre if each.seen or not len(own) else float(np.median(own))
                )
        self.row = self._rows({}, 1)[0]

    def contrasts(self) -> Iterator[_Contrast]:
        for name, seen in self.seen.items():
            own = [c for c in self.inputs.columns if isinstance(c, Response) and c.of == name]
            lags = max((len(c.weights) for c in own if c.anchor in ("lag", "after")), default=0)
            length = max((int(np.median(c.lengths)) for c in own if c.lengths), default=1)
            usual, values = self.usual[name], _two_values(seen, self.usual[name])
            paths = [np.repeat([value, usual], [length, lags + 1]) for value in values]
            low, high = (self._rows({name: path}, length + lags) for path in paths)
            positive = bool(values[0] > 0 and (seen > 0).all())
            yield _Contrast(
                name, "regressor", (low, high), range(1, lags + 1), values, length, positive
            )

    def _rows(self, paths: dict[str, Floats], count: int) -> Floats:
        x = {name: np.full(count + 1, value) for name, value in self.usual.items()} | paths
        rows = np.zeros((count, self.width))
        rows[:, self.at] = self.inputs.matrix(x, None, range(1, count + 1), foreseen=True)
        return rows


def _two_values(seen: Floats, usual: float) -> tuple[float, float]:
    """Return off and on; or the quartiles; or the usual value and a usual departure from it."""
    if np.isin(seen, (0, 1)).all():
        return 0.0, 1.0
    low, high = np.quantile(seen, [0.25, 0.75]).tolist()
    if low < usual < high:
        return low, high
    others = np.sort(seen[seen != usual])
    return usual, float(others[len(others) // 2]) if len(others) else 1.01 * usual


def _of_holidays(grid: Grid, columns: Sequence[Column], usual: Floats) -> Iterator[_Contrast]:
    """A holiday is taken to fall on a working day. Its lags are days, whatever the steps are."""
    owners = [
        c if isinstance(c, Holiday) else c.holiday
        for c in columns
        if isinstance(c, Holiday | Around)
    ]
    for holiday in dict.fromkeys(owners):
        assert grid.calendar
        rows, last = (
            np.zeros((2 * REACH + 1, len(columns))),
            grid.calendar.dates(np.array([len(grid.y)]))[0],
        )
        for j, each in enumerate(columns):
            if isinstance(each, Around) and each.holiday == holiday:
                rows[:, j] = each.by_day(last)
                rows[REACH, j] /= max(grid.calendar.step_seconds / 86_400, 1)
            elif isinstance(each, DaysOff):
                rows[REACH, j] = each.usual(holiday)
            elif each == holiday:
                rows[REACH, j] = 1.0
        marked = np.append(np.flatnonzero(rows.any(axis=1)), REACH) - REACH
        lags = [lag for lag in range(marked.min(), marked.max() + 1) if lag]
        rows = rows[REACH + np.array([0, *lags])]
        yield _Contrast(holiday.holiday, "holiday", (usual + 0 * rows, usual + rows), lags)
