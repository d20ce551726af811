"""All that is measured of a series before its members are chosen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from priorcast.core.arrays import Floats, Ints
from priorcast.core.auto import shocks
from priorcast.core.auto.likelihoods import Likelihood
from priorcast.core.auto.measure import Measurement, measure
from priorcast.core.auto.patterns import once_seen, robust_sd
from priorcast.core.auto.prior import Prior
from priorcast.core.auto.regression import held_out
from priorcast.core.auto.slots import Day, slot_width
from priorcast.core.auto.terms import season as seasons
from priorcast.core.auto.terms.calendar import Patterns
from priorcast.core.auto.terms.regressor import Coefficients
from priorcast.core.auto.terms.season import RARE, SHORT_PERIOD, Profile, Season
from priorcast.core.auto.terms.trend import Changes, Drift
from priorcast.core.dlm.excursions import settling_steps
from priorcast.core.dlm.shocks import JUMP, SPELL, SPIKE, PastShock

MEASURED = 30_000  # the latest values that are measured; half as many if a day has over 96
OVERLAP = 5  # the steps that a season has to be seen for a second time
TWICE = 1.9  # the cycles of a long one, below which its sharp parts count as seen once
HELD_OUT = 5  # the latest cycles of a long season that get a shape measured without them
# A season is left out if it explains less than so many noise variances: a short one, a long one.
FAINT, LEAST_SIGNAL = 0.3, 1.0
# A few values say little of their noise. So its variance begins at this share of the squared size,
# which shrinks by this factor with each change that is seen.
GUESS, GUESS_DECAY = 0.16, 0.4
WINSORISED, MOST_SQUARE = 50, 60.0  # of so many changes, none counts as over so many median squares
NEW = 2.0  # standard deviations, by which a place of a faint season has lately stood out
EXCURSION_DAYS = 0.35  # the scale of the length of an odd run, where days have slots
MOST_ONCE = 2.5  # the log of the largest factor that is expected again after being seen once
HOLIDAYS, RELAPSE = 14 / 365, 0.2  # a dip over more of its one year than this seldom comes again


class Design(NamedTuple):
    """What a series may be made of."""

    numbers: Ints  # (T,) of the steps by the local clock, from a midnight
    periods: Sequence[float] = ()
    rare_periods: Sequence[float] = ()
    day: int = 1  # its steps, if they have slots
    clock: int = -1  # the column of x that numbers the slots
    regressors: Sequence[Coefficients] = ()
    patterns: Sequence[Patterns] = ()


@dataclass(frozen=True)
class Survey:
    """Its profiles, and then what was seen once, are to be further columns of x."""

    design: Design
    prior: Prior
    steps: slice  # that were measured
    day: Day
    found: Measurement
    lent: Floats  # (steps,) what related series' coefficients add, on the first scale
    level: Floats  # (scales, steps) with the drift, and with the means of the long seasons
    changes: Changes
    shocks: list[PastShock]
    y: Floats  # (T,) on which members are compared: without the shocks that passed
    surging: bool
    excursions: tuple[float, float] | None  # the chance that an odd run lasts, and its life if not
    periods: set[float]  # that the history was long enough to try
    daily: list[Season]  # the shapes of the day, which the slots are to hold
    short: list[Season]
    profiles: dict[Season, list[Profile]]  # each one's shape, and perhaps its steepness
    seen_once: list[Floats]  # effects by day, or by step, from the first step that was measured

    def chances(self) -> Floats:
        """Return a gate's chance of being open at each step, by its terms and its level."""
        found, chances = self.found, np.ones(len(self.y))
        chances[self.steps] = expit(self.lent + found.effects[0] + found.level[0])
        return chances


def latest(steps: Ints, count: int) -> slice:
    """Return a stretch up to the last value, with at most `count` values and a bounded length."""
    steps = steps[-count:]
    return slice(int(steps[steps.searchsorted(steps[-1] - 3 * count)]), int(steps[-1]) + 1)


def survey_of(x: Floats, design: Design, law: Likelihood, prior: Prior) -> Survey:
    """Measure a series of one step or more, with its regressors x (T, columns)."""
    own = np.where(np.isnan(x.sum(axis=1)), np.nan, law.y) if x.size else law.y
    own = np.zeros(len(own)) if np.isnan(own).all() else own
    steps = latest(np.flatnonzero(~np.isnan(own)), MEASURED // (1 + (design.day > 96)))
    y, day = own[steps], Day(design.day, design.numbers[steps])
    drift = Drift(0.0) if law.binary else Drift()  # which would take an outage at the end for one
    known = np.zeros((len(law.powers), len(y)))
    for each in design.patterns:
        logs = x[steps][:, each.at]
        for row, p, size in zip(known, law.powers, law.sizes(y, 0), strict=True):
            row += (size * np.expm1(p * logs) / p if each.factors and p else logs).sum(axis=1)
    lent = np.zeros(known.shape)
    for term in design.regressors:
        if term.lent:
            lent += term.expected(steps, law.sizes(y, 0))
    terms = [drift, *design.regressors, *(candidates := _seasons(design, day, y, law))]
    found = measure(y, terms, steps, known + lent, law, day, prior.noise)

    line, daily, short, profiles = found.fitted(drift), [], [], {}
    level, unexplained = found.level + line, found.unexplained
    for season in candidates:
        signal = found.effect(season).signal
        if season.period == day.steps:
            daily.append(season)
        elif season.is_short and season.width == day.steps:
            short += [season] * bool(signal > FAINT or day.steps > 1 or _is_new(season, found))
        elif signal > LEAST_SIGNAL:
            fitted = found.fitted(season)
            means = (fitted @ found.weights)[:, None] / found.weights.sum()
            profile, strength = _profile(season, found, day)
            blurred = season.period % 1 > 0 and not law.binary and day.steps == 1
            profiles[season] = [profile, *[profile.steepness(logs=not law.signed)] * blurred]
            level, unexplained = level + means, unexplained + (1 - strength) * fitted[found.best]

    surging, lasting = shocks.surges(found.rest[0]), prior.median("lasting")
    life = EXCURSION_DAYS * day.steps if day.steps > 1 else prior.median("excursion_life")
    settling = 2.0 if surging or law.binary else settling_steps(lasting, life)
    past, scored, rest = _hindsight(found, steps.start, surging, settling)
    year = prior.steps_per_year
    yearly = any(abs(period / year - 1) < 1e-3 for period in design.periods) and not law.binary
    once = _seen_once(unexplained, found, day, year, past, steps.start) if yearly else []
    return Survey(
        design=design,
        prior=prior,
        steps=steps,
        day=day,
        found=found,
        lent=lent[0],
        level=level,
        changes=_changes(found, rest + line, line, day, prior),
        shocks=past,
        y=scored,
        surging=surging,
        excursions=(lasting, life) if settling > 2 else None,
        periods={each.period for each in candidates if each.presence > RARE},
        daily=daily,
        short=short,
        profiles=profiles,
        seen_once=once,
    )


def _seasons(design: Design, day: Day, y: Floats, law: Likelihood) -> list[Season]:
    """Return the seasons that a history this long could show."""
    found, shorter, numbers = list[Season](), tuple[float, ...](), design.numbers
    for period in sorted({*design.periods, *design.rare_periods}):
        rare, width = period not in design.periods, day.steps if period % day.steps == 0 else 1
        least = 3 * period if rare else period + (OVERLAP if width == 1 else width)
        if period == day.steps:
            found.append(Season(period, numbers, slot_width(day.steps), presence=0.9))
        elif day.steps % period and len(y) >= least:
            season = Season(period, numbers, width, shorter, RARE if rare else seasons.USUAL)
            if not season.is_short and len(y) < TWICE * period:
                season = replace(season, smooth=True)
            found += [season] * bool(len(season.basis.harmonics))
            shorter += (period,) * (not rare)
            if period == 7 * day.steps > 7:
                z = law.working(y, law.start(y))[0][len(law.powers) // 2]
                runs = [
                    days[numbers // day.steps % 7].astype(float) for days in day.own_weekdays(z)
                ]
                # A week may also be one smooth curve, which no step at midnight can follow.
                curve = Season(period, numbers, 1, (day.steps,), most_places=168, smooth=True)
                found += [curve] * (len(y) >= TWICE * period)
                found += [Season(day.steps, numbers, only=run, most_places=32) for run in runs]
    return found


def _is_new(season: Season, found: Measurement) -> bool:
    """Return whether a place has stood out in each of the last three cycles, though not before."""
    rest, period = found.unexplained - found.level[found.best], round(season.period)
    if len(rest) < 6 * period:
        return False
    latest = np.nan_to_num(rest[-3 * period :]).reshape(3, period) / (robust_sd(rest) + 1e-300)
    return bool(max(latest.min(axis=0).max(), -latest.max(axis=0).min()) > NEW)


def _profile(season: Season, found: Measurement, day: Day) -> tuple[Profile, float]:
    """Return a long season's shape about its mean, and the share of its measure that is real."""
    last, term = int(day.numbers[-1]), found.problem.terms.index(season)
    folds = seasons.cycles_before(last, day.numbers, season.period)
    count = min(folds[0] + 1, HELD_OUT)
    means, strength, doubt = held_out(found.problem, found.fit, term, folds, count)
    usual = found.weights @ found.problem.X.columns(term) / found.weights.sum()
    means = np.vstack([found.effect(season).mean[found.best], means])
    shapes = _as_logs(means @ (season.basis.shapes - usual).T * strength, found, 1e-3)
    doubt /= strength**2 + 0.01
    return Profile(season.period, season.width, last, shapes, doubt), strength


def _as_logs(effects: Floats, found: Measurement, least: float) -> Floats:
    """Turn effects on the best scale into logs of factors, if the members take them so."""
    power, size = found.likelihood.powers[found.best], found.sizes[found.best]
    if not (found.likelihood.factors and power):
        return effects
    return np.asarray(np.log(np.maximum(1 + power * effects / size, least)) / power)


def _hindsight(
    found: Measurement, first: int, surging: bool, settling: float
) -> tuple[list[PastShock], Floats, Floats]:
    """Return the history's shocks; the values to score; and the rest, as if there had been none.

    A jump that has had less than `settling` steps to pass, or two sales, is left to the monitor.
    """
    law, level, rest = found.likelihood, found.level, found.rest.copy()
    y, past, T = law.scored.copy(), list[PastShock](), level.shape[1]
    passed, lasting = shocks.spells(level[found.best], found.jumps[: T * (not surging)], T // 3)
    for t in lasting:
        sizes = level[:, t] - level[:, t - 1]
        rest[:, t:] -= sizes[:, None]
        if max(settling, 2 * found.problem.cost) > T - t:
            y[first + t :] = np.nan
        else:
            past.append(
                PastShock(JUMP, first + t, first + t, (*sizes[:1], *sizes[:1], *sizes)[-3:])
            )
    for run in found.wild.runs[: T * (not surging)]:
        y[first + run.start : first + run.stop] = np.nan
        passed += [run] * (run.stop < T)
    for spell in passed:
        past.append(PastShock(SPELL, first + spell.start, first + spell.stop - 1))
        rest[:, spell.start : spell.stop] = y[first + spell.start : first + spell.stop] = np.nan
    y[first + found.wild.spikes] = np.nan
    past += [PastShock(SPIKE, t, t) for t in (first + found.wild.spikes).tolist()]
    return [PastShock(SPELL, t, t) for t in law.accidents] + past, y, rest


def _changes(found: Measurement, rest: Floats, line: Floats, day: Day, prior: Prior) -> Changes:
    """Measure the changes of the rest, which includes the drift's line."""
    law, used = found.likelihood, ~np.isnan(rest[0])
    later, earlier = day.pairs(used)
    changes, count, weights = rest[:, later] - rest[:, earlier], len(later), np.ones(len(later))
    if count and not law.linear:
        weights = 1 / (1 / found.weights[later] + 1 / found.weights[earlier])
        weights /= weights.mean()
    changes -= (changes @ weights)[:, None] / max(count, 1)
    squares = weights * changes**2 * count / max(count * found.fit.freedom, 1)
    if law.linear and law.ties < shocks.MANY_TIES and count > WINSORISED:
        squares = np.minimum(squares, MOST_SQUARE * np.median(squares, axis=1, keepdims=True))
    whole = (rest + found.effects)[:, used].var(axis=1)  # digits run out far below it
    (usual, worth), by_slot = prior.noise, np.ones((day.count, len(rest)))
    least = found.sizes**2 * max(GUESS * GUESS_DECAY**count * (not worth), 1.6e-20) + 1e-9 * whole
    unit = (squares.sum(axis=1) + worth * usual * found.sizes**2) / max(count + worth, 1) + least
    if not law.linear:
        unit = np.maximum(unit, 1 / found.weights[found.weights > 0].mean())
    elif day.steps > 1 and count:
        units = day.by_slot(squares.T, later) + least
        unit = np.median(units[np.unique(day.slots[later])], axis=0)
        by_slot = units / unit
    # Under its peers' noise, a change or two would pass for a trend.
    slope = line[:, -1] * day.steps / max(len(used) - 1, 1) * count / max(count + worth, 1)
    noisiness = (unit / found.sizes**2)[found.best] / prior.median("most_unit")
    calm, seen = 1.0 if law.signed else 1 / (1 + noisiness), max(count / day.steps, 1) + 1
    overlap = day.overlap(rest[found.best], found.weights * used)
    return Changes(unit, by_slot, slope**2 / unit, calm, seen, overlap)


def _seen_once(
    rest: Floats, found: Measurement, day: Day, year: float, past: list[PastShock], first: int
) -> list[Floats]:
    """Return the spells and the spikes that stand out, in a history too short to repeat them."""
    longest = year + OVERLAP if year <= SHORT_PERIOD else 2 * year
    if year < 12 or not year * 11 / 12 < len(rest) < longest:
        return []
    if day.steps > 1:
        means, totals = day.means(np.nan_to_num(rest), found.weights * ~np.isnan(rest))
        rest = np.where(totals > np.median(totals) / 2, means, np.nan)
    lag = round(year / day.steps)
    known = 0.0 if found.likelihood.linear else 1 / (found.weights.mean() * day.steps)
    seen = once_seen(rest, 7 if lag > 100 else 1, lag // 3 | 1, float(np.sqrt(known)))
    effects = _as_logs(np.array(seen), found, 0.05)
    effects = effects if found.likelihood.signed else np.minimum(effects, MOST_ONCE)
    for kind, start, last, _ in past:
        if kind == SPELL and last - start > HOLIDAYS * year:
            own = effects[:, (start - first) // day.steps : (last - first) // day.steps + 1]
            own[own < 0] *= RELAPSE
    return [each for each in effects if each.any()]
