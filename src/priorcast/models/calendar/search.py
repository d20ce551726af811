"""Looking through a series for what the calendar explains, to give the automatic model columns."""

from bisect import bisect
from collections.abc import Sequence

import numpy as np

from priorcast.core.arrays import Floats, Ints
from priorcast.core.auto.curves import Background
from priorcast.core.auto.likelihoods import Likelihood
from priorcast.core.auto.patterns import (
    Candidates,
    anomalies,
    robust_sd,
    running_median,
    select_patterns,
    unexplained_peaks,
    where_regular,
)
from priorcast.core.auto.survey import Survey
from priorcast.core.auto.terms.season import SHORT_PERIOD
from priorcast.core.auto.weeks import YEAR, evenly_spaced
from priorcast.data.calendar import Calendar
from priorcast.data.grid import Grid
from priorcast.errors import Caveat
from priorcast.models.calendar.columns import (
    AROUND_HOLIDAYS,
    NO_DIPS,
    Effect,
    Recurring,
    TradingDays,
    months_of,
    numbers_of,
    rounded,
    trading_days,
)
from priorcast.models.calendar.cycles import local_steps, place_in_year
from priorcast.models.calendar.holidays import Holiday, observances_of
from priorcast.models.calendar.occasions import Around, DaysOff, Spans, find_days_off, find_shapes
from priorcast.models.calendar.rules import OPEN_DAY, RULES, Days, rule_of, weekday

SEARCHED_DAYS = 8200  # the latest
_SHAPED_DAYS = 3000  # and in daily data, those in which holidays' shapes are looked for
_TWO_YEARS = 725  # of days, but for a few
ZERO_SHIFT = 0.3  # the share of their mean that is added to values with zeros, to take their logs
_RARE_NOISE = 1.5  # the most that is taken for a count's: one sale is then never far out
_CLOSED = 0.2  # the share of the busiest weekday's sales below which one may count as closed
_NOTABLE = 0.25  # the log of a factor that is warned of, if it was seen only once
_TRADING_WEEKS = ((0, 1, 2, 3, 4), (4, 5), (5,), (6,), tuple(range(7)))
_HARMONICS = 6  # of a long season, beside which effects are looked for
_LEAST_T = 4.0  # of a trading-day effect
_PLACES = place_in_year(np.arange(YEAR).astype("M8[D]"))  # of each day of a common year
Column = Recurring | TradingDays


def search_holidays(
    grid: Grid, law: Likelihood, x: Floats, holidays: Sequence[Holiday]
) -> list[Around | DaysOff]:
    """Return how far the holidays are days off, and their shapes, beyond what x explains."""
    calendar, periods = grid.calendar, grid.periods
    dips: tuple[float, ...] = NO_DIPS
    if not (calendar and holidays) or (z := _logs(law)) is None:
        return []
    steps, off = np.arange(1, len(z) + 1), list[DaysOff]()
    step_days = calendar.step_seconds / 86_400
    if step_days < 1.5:
        off = find_days_off(calendar, law, z, holidays)
        x = np.column_stack([x, *(each.values(calendar, steps) for each in off)])
        days, z, x = _daily_means(calendar.dates(steps), z, x)
        days, z, x = days[-_SHAPED_DAYS:], z[-_SHAPED_DAYS:], x[-_SHAPED_DAYS:]
        spans, periods = Spans(days, days + 1), (7.0, 365.25)
    else:
        recent = slice(-int(SEARCHED_DAYS / min(step_days, 31)), None)
        spans, z, x = Spans.of(calendar, steps[recent]), z[recent], x[recent]
    if step_days > 100 or len(z) * max(step_days, 1) < 365 or not np.nanstd(z) > 0:
        return [*off]
    if step_days < 1.5:
        found = anomalies(z, x[:, :0], 7, 31)
        dips = _dips(np.roll(found.shape, weekday(days[:1])[0]), robust_sd(found.residuals))
    background = background_of(None, periods, z, x)
    return [*off, *find_shapes(background, spans, [*holidays, *observances_of(holidays)], dips)]


def background_of(
    calendar: Calendar | None,
    periods: Sequence[float],
    z: Floats,
    x: Floats,
    recent: slice = slice(None),
) -> Background:
    """Return these steps of z beside x, a drift, and such seasons as they have had twice."""
    numbers = local_steps(calendar, np.arange(1, len(z) + 1))[recent]
    columns, places = [x[recent], numbers[:, None] - numbers.mean()], None
    for period in periods:
        if period % 1 == 0 and period <= SHORT_PERIOD and len(numbers) >= 2 * period:
            columns.append(numbers[:, None] % period == np.arange(period))
        elif period % 1 == 0 and len(numbers) >= 3 * period:
            places = numbers % int(period)
        elif len(numbers) > period:
            harmonics = np.arange(1, min(_HARMONICS, period // 4) + 1)
            angles = 2 * np.pi * np.outer(numbers / period, harmonics)
            columns += [np.cos(angles), np.sin(angles)]
    return Background(z[recent], np.hstack(columns), places)


def _logs(law: Likelihood) -> Floats | None:
    """Return the values on a scale on which effects add, unless they are too few or alike."""
    z = law.y * law.reach
    if len(values := z[~np.isnan(z)]) < 13 or values.min() == values.max():
        return None
    if law.binary or law.signed:
        return z
    return np.asarray(np.log(z + (0.0 if values.min() > 0 else ZERO_SHIFT * values.mean())))


def _count_noise(law: Likelihood) -> float:
    """Return a Poisson's sd among `_logs`. Most rare counts are 0, and their spread hides that."""
    if law.linear or law.binary:
        return 0.0
    return min(1 / ((1 + ZERO_SHIFT) * float(np.sqrt(np.nanmean(law.y)))), _RARE_NOISE)


def search_calendar(
    grid: Grid, law: Likelihood, x: Floats, holidays: Sequence[Holiday], periods: Sequence[float]
) -> tuple[list[Column], Ints]:
    """Search beyond what x (T, columns) explains. Return the columns, and the peaks' steps."""
    calendar, none = grid.calendar, np.zeros(0, np.int64)
    if not calendar or (z := _logs(law)) is None:
        return [], none
    if (step_days := calendar.step_seconds / 86_400) < 1.5:
        return _by_day(calendar, z, x, tuple(holidays), law)
    if step_days == 7 and len(z) > 104 and calendar.periods[-1] in periods:
        return _by_week(calendar, z, x, law)
    if calendar.fiscal and calendar.fiscal.weekday is not None:
        longer = TradingDays(weekdays=tuple(range(7)))
        seen = longer.values(calendar, np.flatnonzero(~np.isnan(z)) + 1).any()
        return [longer] if seen and not law.binary else [], none
    return _trading_days(calendar, z) if 28 <= step_days <= 31 and not law.binary else [], none


def calendar_warnings(grid: Grid, survey: Survey, peaks: Ints) -> list[Caveat]:
    """Warn of what was seen once, and of those peaks that the seasons do not explain either."""
    found, calendar, first = survey.found, grid.calendar, survey.steps.start + 1
    law, rest = found.likelihood, found.unexplained - found.level[found.best]
    if not calendar or calendar.step_seconds > 7 * 86_400:
        peaks = first + unexplained_peaks(rest if len(found.wild.spikes) else rest[:0])
    elif len(peaks) and survey.day.steps == 1:
        peaks = np.intersect1d(peaks, first + np.flatnonzero(rest > 4 * robust_sd(rest)))
    least = 3 * robust_sd(law.y - np.nanmedian(law.y)) if law.signed else _NOTABLE
    warnings = [_SEEN_ONCE] * any(np.abs(each).max() > least for each in survey.seen_once)
    if len(peaks) >= 3:
        when = calendar.stamps(peaks) if calendar else [f"step {t}" for t in peaks]
        warnings.append(_recurring_peaks(when, bool(calendar)))
    return warnings


def _by_day(
    calendar: Calendar, z: Floats, x: Floats, holidays: tuple[Holiday, ...], law: Likelihood
) -> tuple[list[Column], Ints]:
    dates = calendar.dates(np.arange(1, len(z) + 1))
    days, z, x = _daily_means(dates, z, x)
    if len(days) < 90:
        return [], np.zeros(0, np.int64)
    recent = slice(-SEARCHED_DAYS, None)
    found = anomalies(z[recent], x[recent], 7, 31)
    found = where_regular(found, 121) if law.binary else found
    days, first = days[recent], weekday(days[recent][:1])[0]
    dips = _dips(np.roll(found.shape, first), robust_sd(found.residuals))
    monthly = [name for name, rule in RULES.items() if rule.component == "days_of_month"]
    yearly = [name for name in RULES if name not in monthly and len(days) >= _TWO_YEARS]
    monthly += _open_day_rules(dates, law.y)
    which = np.arange(len(days))[:, None]
    noise = _count_noise(law) * np.sqrt(calendar.step_seconds / 86_400)
    # A date has few years to speak for it, and would take the credit for its day of the month.
    of_months, left = _select(found.residuals, days, which, monthly, (), dips, noise)
    columns: list[Column] = [*of_months]
    if yearly or holidays:
        rules = yearly + ["holiday"] * bool(holidays)
        of_years, left = _select(left, days, which, rules, holidays, dips, noise)
        columns = [*of_years, *columns]
    return columns, 1 + dates.searchsorted(days[unexplained_peaks(left)])


def _open_day_rules(dates: Days, y: Floats) -> list[str]:
    """Return the rule for a month's first and last open days, if some weekdays are closed."""
    sums = np.bincount(weekday(dates), np.abs(np.nan_to_num(y)), 7)
    weekmask = "".join("1" if each > _CLOSED * sums.max() else "0" for each in sums)
    return [f"{OPEN_DAY}{weekmask}"] * (weekmask not in ("1111111", "1111100", "0000000"))


def _by_week(
    calendar: Calendar, z: Floats, x: Floats, law: Likelihood
) -> tuple[list[Column], Ints]:
    steps = np.arange(1, len(z) + 1)[-SEARCHED_DAYS // 7 :]
    found = anomalies(z[steps - 1], x[steps - 1], 1, 7)
    found = where_regular(found, 25) if law.binary else found
    days = (calendar.dates(steps)[:, None] + np.arange(7)).ravel()
    which = np.arange(len(days)).reshape(-1, 7)
    rules, noise = ["date", "easter"], _count_noise(law)
    columns, left = _select(found.residuals, days, which, rules, (), NO_DIPS, noise, 2.0)
    spaced: list[Column] = [_week_apart(column, left, days[which]) for column in columns]
    return spaced, steps[unexplained_peaks(left)]


def _week_apart(column: Recurring, left: Floats, weeks: Days) -> Recurring:
    """Return the column with the dates of each longer peak exactly a week apart."""
    dated = [each for each in column.effects if each.rule == "date"]
    days = _PLACES.searchsorted([each.number for each in dated]).tolist()
    sizes = dict(zip(days, (each.size for each in dated), strict=True))
    spaced = evenly_spaced(sizes, left, _PLACES.searchsorted(place_in_year(weeks)))
    effects = [each for each in column.effects if each.rule != "date"]
    effects += [Effect(rule="date", number=int(_PLACES[day]), size=spaced[day]) for day in spaced]
    return column.model_copy(update={"effects": tuple(effects)}) if effects else column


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
    noise: float,
    least: float = 0.0,
) -> tuple[list[Recurring], Floats]:
    """Choose among the rules' numbers, given which of the days each residual covers."""
    steps, keys, costs, firsts = [], [], list[float](), list[int]()
    for rule in rules:
        count = len(holidays) * len(AROUND_HOLIDAYS) if rule == "holiday" else rule_of(rule).kinds
        numbers = numbers_of(rule, days, holidays)[which]
        steps.append(np.nonzero(numbers >= 0)[0])
        keys.append(numbers[numbers >= 0] + len(costs))
        firsts.append(len(costs))
        costs += [2.5 if rule == "holiday" else rule_of(rule).cost] * count
    candidates = Candidates(np.concatenate(steps), np.concatenate(keys), np.array(costs))
    shares = np.array(dips)[weekday(days[which[:, 0]])]
    sizes, left = select_patterns(residuals, candidates, shares, least, noise)
    effects = [
        Effect(rule=rules[at := bisect(firsts, key) - 1], number=key - firsts[at], size=size)
        for key, size in sizes.items()
    ]
    component = RULES.get(rules[0], RULES["date"]).component
    near = holidays if any(each.rule == "holiday" for each in effects) else ()
    column = Recurring(component=component, effects=tuple(effects), dips=dips, holidays=near)
    return [column] if effects else [], left


def _daily_means(dates: Days, z: Floats, x: Floats) -> tuple[Days, Floats, Floats]:
    """Return every day of the history, with its mean z and x; NaN where much of it is missing."""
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
    return rounded(np.clip((shape - shape.min()) / depth, 0, 1) * 0.7 + 0.3)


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
