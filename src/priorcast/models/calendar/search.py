"""Looking through a series for what the calendar explains, to give the automatic model columns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.auto.cycles import is_supported
from priorcast.core.auto.patterns import (
    Candidates,
    anomalies,
    once_seen,
    robust_sd,
    running_median,
    select_patterns,
    unexplained_peaks,
)
from priorcast.core.auto.weeks import YEAR, evenly_spaced
from priorcast.data.calendar import Calendar
from priorcast.data.grid import Grid
from priorcast.errors import Caveat
from priorcast.models.calendar.columns import (
    AROUND_HOLIDAYS,
    Effect,
    LastYear,
    Recurring,
    TradingDays,
    months_of,
    numbers_of,
    trading_days,
)
from priorcast.models.calendar.cycles import place_in_year
from priorcast.models.calendar.holidays import Holiday
from priorcast.models.calendar.rules import RULES, Days, weekday

SEARCHED_DAYS = 8200  # the latest
GROSS_PEAK = 8.0  # standard deviations, for a place in a cycle to be taken apart from its season
_TWO_YEARS, _NEARLY_A_YEAR = 725, 335
_TRADING_WEEKS = ((0, 1, 2, 3, 4), (4, 5), (5,), (6,), tuple(range(7)))
_LEAST_T = 4.0  # of a trading-day effect
_PLACES = place_in_year(np.arange(YEAR).astype("M8[D]"))  # of each day of a common year
Column = Recurring | LastYear | TradingDays


class Found(NamedTuple):
    columns: list[Column]
    warnings: list[Caveat]
    shift: float | None  # the columns are effects on log(y + shift), or with None on y


def search_calendar(
    grid: Grid, y: Floats, x: Floats, holidays: Sequence[Holiday], periods: Sequence[float]
) -> Found:
    """Search y (T,), which is NaN where closed, beyond what x (T, columns) explains."""
    values, calendar = y[~np.isnan(y)], grid.calendar
    if len(values) < 13 or values.min() == values.max():
        return Found([], [], None)
    shift = None if values.min() < 0 else 0.0 if values.min() > 0 else 0.3 * float(values.mean())
    z = y if shift is None else np.log(y + shift)
    step_days = calendar.step_seconds / 86_400 if calendar else 0.0
    yearly = grid.periods[-1] if grid.periods and grid.periods[-1] in periods else 0.0
    if calendar and step_days < 1.5:
        columns, peaks = _by_day(calendar, z, x, tuple(holidays))
    elif calendar and step_days == 7 and len(z) > 104 and yearly:
        columns, peaks = _by_week(calendar, z, x)
    else:
        columns, peaks = _by_place(z, x, periods, yearly if 12 <= yearly < 60 else 0)
        if calendar and 28 <= step_days <= 31:
            columns += _trading_days(calendar, z)
    warnings = [_recurring_peaks(peaks, bool(calendar))] if peaks else []
    once = [abs(each.peak) for each in columns if isinstance(each, LastYear)]
    if once and max(once) > (robust_sd(values - np.median(values)) * 3 if shift is None else 0.25):
        warnings.append(_SEEN_ONCE)
    return Found(columns, warnings, shift)


def _by_day(
    calendar: Calendar, z: Floats, x: Floats, holidays: tuple[Holiday, ...]
) -> tuple[list[Column], list[str]]:
    days, z, x = _daily_means(calendar, z, x)
    if len(days) < 90:
        return [], []
    recent = slice(-SEARCHED_DAYS, None)
    found = anomalies(z[recent], x[recent], 7, 31)
    days, first = days[recent], weekday(days[recent][:1])[0]
    dips = _dips(np.roll(found.shape, first), robust_sd(found.residuals))
    monthly = [name for name, rule in RULES.items() if rule.component == "days_of_month"]
    yearly = [name for name in RULES if name not in monthly and len(days) >= _TWO_YEARS]
    which = np.arange(len(days))[:, None]
    # A date has few years to speak for it, and would take the credit for its day of the month.
    of_months, left = _select(found.residuals, days, which, monthly, (), dips)
    columns: list[Column] = [*of_months]
    if yearly or holidays:
        rules = yearly + ["holiday"] * bool(holidays)
        dates, left = _select(left, days, which, rules, holidays, dips)
        columns = [*dates, *columns]
    if _NEARLY_A_YEAR <= len(days) < _TWO_YEARS:
        spells, spikes = once_seen(found._replace(residuals=left), 7, 121)
        spikes /= np.where(spikes < 0, np.maximum(np.array(dips)[weekday(days)], 0.5), 1.0)
        columns += [LastYear(seen=_rounded(spells))] * bool(spells.any())
        columns += [LastYear(seen=_rounded(spikes), dips=dips)] * bool(spikes.any())
    return columns, np.datetime_as_string(days[unexplained_peaks(left)]).tolist()


def _by_week(calendar: Calendar, z: Floats, x: Floats) -> tuple[list[Column], list[str]]:
    steps = np.arange(1, len(z) + 1)[-SEARCHED_DAYS // 7 :]
    found = anomalies(z[steps - 1], x[steps - 1], 1, 7)
    days = (calendar.dates(steps)[:, None] + np.arange(7)).ravel()
    which = np.arange(len(days)).reshape(-1, 7)
    columns, left = _select(found.residuals, days, which, ["date", "easter"], (), (1.0,) * 7, 2.0)
    spaced: list[Column] = [_week_apart(column, left, days[which]) for column in columns]
    return spaced, calendar.stamps(steps[unexplained_peaks(left)])


def _week_apart(column: Recurring, left: Floats, weeks: Days) -> Recurring:
    """Return the column with the dates of each longer peak exactly a week apart."""
    dated = [each for each in column.effects if each.rule == "date"]
    days = _PLACES.searchsorted([each.number for each in dated]).tolist()
    sizes = dict(zip(days, (each.size for each in dated), strict=True))
    spaced = evenly_spaced(sizes, left, _PLACES.searchsorted(place_in_year(weeks)))
    effects = [each for each in column.effects if each.rule != "date"]
    effects += [Effect(rule="date", number=int(_PLACES[day]), size=spaced[day]) for day in spaced]
    return column.model_copy(update={"effects": tuple(effects)}) if effects else column


def _by_place(
    z: Floats, x: Floats, periods: Sequence[float], yearly: float
) -> tuple[list[Column], list[str]]:
    """Find peaks so sharp that a season would take them for outliers, until it had learned them."""
    steps = np.arange(len(z))[-SEARCHED_DAYS:]
    changes = z[steps[1:]] - z[steps[:-1]]
    if not np.fmax.reduce(np.abs(changes), initial=0) > GROSS_PEAK / 2 * robust_sd(changes) > 0:
        return [], []
    found, columns = anomalies(z[steps], x[steps], 1, 7), list[Column]()
    left = found.residuals
    for period in [int(p) for p in periods if p == int(p) and 4 <= p < len(steps)]:
        places = Candidates(np.arange(len(steps)), steps % period, np.full(period, 3.0))
        sizes, rest = select_patterns(left, places, np.ones(len(steps)), GROSS_PEAK)
        if sizes and len(sizes) <= period / 4:
            effects = tuple(Effect(rule="place", number=n, size=size) for n, size in sizes.items())
            columns, left = (
                [*columns, Recurring(component="peaks", effects=effects, period=period)],
                rest,
            )
    if yearly and yearly <= len(z) and not is_supported(yearly, len(z)):
        spells, _ = once_seen(found._replace(residuals=left), 1, max(round(yearly / 3) | 1, 7))
        spells[np.abs(spells) < GROSS_PEAK / 2 * robust_sd(left)] = 0.0
        columns += [LastYear(seen=_rounded(spells), lag=round(yearly))] * bool(spells.any())
    peaks = steps[unexplained_peaks(left)] + 1
    seasonal = any(len(np.unique(np.round(peaks % p))) <= len(peaks) / 2 for p in periods)
    return columns, [] if seasonal else [f"step {t}" for t in peaks]


def _trading_days(calendar: Calendar, z: Floats) -> list[Column]:
    """Test each count of weekdays on the changes of the changes from a year before."""
    months = months_of(calendar, np.arange(1, len(z) + 1))
    rows = np.array([z, *(trading_days(each).take(months, mode="wrap") for each in _TRADING_WEEKS)])
    rows = rows[:, 12:] - rows[:, :-12]
    rows = rows[:, 1:] - rows[:, :-1]
    rows, taken = rows[:, ~np.isnan(rows[0])], list[Column]()
    while rows.shape[1] >= 20 and len(taken) < 3:
        squares = np.vecdot(rows, rows) + 1e-300
        r = rows[1:] @ rows[0] / np.sqrt(squares[1:] * squares[0])
        r[squares[1:] < 1e-9] = 0.0
        best = int((r**2).argmax())
        # Differencing twice leaves the errors correlated, so they count as half as many.
        if r[best] ** 2 * rows.shape[1] / 2 <= _LEAST_T**2 * (1 - r[best] ** 2):
            break
        taken.append(TradingDays(weekdays=_TRADING_WEEKS[best]))
        rows = rows - np.outer(rows @ rows[best + 1] / squares[best + 1], rows[best + 1])
    return taken


def _select(
    residuals: Floats,
    days: Days,
    which: np.typing.NDArray[np.int64],
    rules: Sequence[str],
    holidays: tuple[Holiday, ...],
    dips: tuple[float, ...],
    least: float = 0.0,
) -> tuple[list[Recurring], Floats]:
    """Choose among the rules' numbers, given which of the days each residual covers."""
    steps, keys, costs, names = [], [], list[float](), list[tuple[str, int]]()
    for rule in rules:
        count = len(holidays) * len(AROUND_HOLIDAYS) if rule == "holiday" else RULES[rule].kinds
        numbers = numbers_of(rule, days, holidays)[which]
        steps.append(np.nonzero(numbers >= 0)[0])
        keys.append(numbers[numbers >= 0] + len(costs))
        costs += [2.5 if rule == "holiday" else RULES[rule].cost] * count
        names += [(rule, number) for number in range(count)]
    candidates = Candidates(np.concatenate(steps), np.concatenate(keys), np.array(costs))
    shares = np.array(dips)[weekday(days[which[:, 0]])]
    sizes, left = select_patterns(residuals, candidates, shares, least)
    effects = [
        Effect(rule=names[key][0], number=names[key][1], size=size) for key, size in sizes.items()
    ]
    component = RULES.get(rules[0], RULES["date"]).component
    near = holidays if any(each.rule == "holiday" for each in effects) else ()
    column = Recurring(component=component, effects=tuple(effects), dips=dips, holidays=near)
    return [column] if effects else [], left


def _daily_means(calendar: Calendar, z: Floats, x: Floats) -> tuple[Days, Floats, Floats]:
    """Return every day of the history, with its mean z and x; NaN where much of it is missing."""
    dates = calendar.dates(np.arange(1, len(z) + 1))
    at, known = (dates - dates[0]).astype(np.int64), ~np.isnan(z + x.sum(axis=1))
    counts = np.bincount(at, known).astype(float)
    counts[counts < 0.8 * running_median(np.where(counts > 0, counts, np.nan), 15)] = np.nan
    counts[counts == 0] = np.nan
    means = np.array([np.bincount(at[known], v[known], len(counts)) / counts for v in (z, *x.T)])
    return dates[0] + np.arange(len(counts)), means[0], means[1:].T


def _dips(shape: Floats, sd: float) -> tuple[float, ...]:
    """Return the share of a fall that each weekday has room for, where some are days off."""
    depth = np.median(shape) - shape.min()
    if depth <= 2 * sd:
        return (1.0,) * 7
    return _rounded(np.clip((shape - shape.min()) / depth, 0, 1) * 0.7 + 0.3)


def _rounded(values: Floats) -> tuple[float, ...]:
    return tuple(float(f"{value:.4g}") for value in values.tolist())


def _recurring_peaks(when: list[str], dated: bool) -> Caveat:
    remedy = (
        "their dates, past and future, as model.holidays" if dated else "ds, if dates decide them"
    )
    message = (
        f"The series has {len(when)} large peaks (the latest at {', '.join(when[-3:])}) that "
        f"follow no pattern that the model knows, so none is forecast. Send {remedy}; "
        "or mark them in x."
    )
    return {"code": "unexplained_peaks", "message": message}


_SEEN_ONCE: Caveat = {
    "code": "year_seen_once",
    "message": "Some parts of the year stand out, but have been seen only once. The forecast "
    "repeats them in part, with wide intervals. If you know whether they will recur, send them as "
    "model.holidays or x, or mark them with an ignore intervention.",
}
