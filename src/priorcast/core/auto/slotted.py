"""The automatic model for a cycle with a state for each slot, such as a day of hours.

Each slot's values make a series of days, and all slots share their members' hyperparameters. So
members are weighed by their errors a whole cycle ahead.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from priorcast.core.arrays import Floats, Ints
from priorcast.core.auto.features import Season, SeriesFeatures, measure_features
from priorcast.core.auto.prior import LASTING
from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.excursions import with_excursions
from priorcast.core.dlm.filter import run
from priorcast.core.dlm.scratch import F_, Q_, WEIGHT
from priorcast.core.dlm.slots import MOST_ERROR, slots_of, with_slots
from priorcast.core.transform import to_model_scale

LEAST_CYCLES, MOST_SLOTS = 15, 288
DECAYS = np.array([0.0, 0.7, 0.93])  # of the running means of errors, for a cycle of 24
_MEASURED_SLOTS, _LONG_HARMONICS = 24, 3
_CALIBRATED = 0.9  # the interval that is widened to its share of the history
_EXCURSION_CYCLES = 0.35  # the scale of an excursion's length, if it passes
_POOLING = 60.0  # how many cycles the regression of all slots' errors is worth to that of one


@dataclass(frozen=True)
class SlotFeatures:
    """`pooled` is in the units of the typical slot, and its periods are in cycles."""

    pooled: SeriesFeatures
    units: Floats  # (slots, scales) each slot's unit, over the typical one
    clock: int  # the column of x that numbers the steps, or -1

    def spread(self, bank: Bank, y: Floats, slots: Ints) -> Bank:
        """Give each slot the bank's prior, with its own noise and with its first value of y."""
        features, count = self.pooled, len(self.units)
        known, levels = np.flatnonzero(~np.isnan(y))[::-1], np.full(count, features.level)
        levels[slots[known]] = y[known]
        power = bank.observation.power
        S = bank.state.S * self.units[:, features.powers.searchsorted(power)]
        starts = to_model_scale(levels[:, None], power, features.shift)
        parts = tuple(
            part._replace(
                name=f"seasonal_{round(count * part.period, 2):g}", period=count * part.period
            )
            if part.period
            else part
            for part in bank.parts
        )
        bank = with_slots(replace(bank, parts=parts), starts, S, self.clock)
        return bank.with_system(min_S=bank.observation.min_S * self.units.min())


def slot_count(periods: Sequence[float], steps: int, steps_per_year: float) -> int:
    """Return the period that is to have slots, which is the day; 0 if there is none, or too few."""
    day = round(steps_per_year / 365.25)
    others = [p / day for p in periods if p != day] if day else []
    fits = day in periods and 6 <= day <= MOST_SLOTS and steps >= LEAST_CYCLES * day
    return day if fits and all(p >= 2 or 1 / p == round(1 / p) for p in others) else 0


def measure_slots(
    y: Floats,
    x: Floats,
    numbers: Ints,
    periods: Sequence[float],
    whole: SeriesFeatures,
    count: int,
    clock: int,
) -> SlotFeatures:
    """Measure each slot as a series of cycles, on the scales of the `whole` series."""
    cycles = numbers // count - numbers.min() // count
    table = np.full((count, cycles.max() + 1, 1 + x.shape[1]), np.nan)
    table[numbers % count, cycles] = np.column_stack([y, x])
    longer = [period / count for period in periods if period > count]
    filled = (~np.isnan(table[:, :, 0])).sum(axis=1)
    enough = np.flatnonzero(filled >= min(5, filled.max()))
    chosen = enough[:: -(-len(enough) // _MEASURED_SLOTS)]
    each = [measure_features(table[s, :, 0], table[s, :, 1:], longer, like=whole) for s in chosen]
    units = np.array([features.unit for features in each])
    typical = np.median(units, axis=0)
    by_slot = [np.interp(np.arange(count), chosen, column, period=count) for column in units.T]
    pooled = replace(
        whole,
        unit=typical,
        spread=np.median([features.spread for features in each], axis=0),
        drift=np.median([features.drift for features in each], axis=0),
        seasons=tuple(season for period in longer if (season := _pool(each, period))),
        x_variance=np.maximum(
            np.mean([f.x_variance for f in each], axis=0), 1e-6 * whole.x_variance
        ),
        x_effect=np.mean([features.x_effect for features in each], axis=0),
        ties=float(np.median([features.ties for features in each])),
        residuals=np.concatenate([features.residuals for features in each], axis=1),
    )
    return SlotFeatures(pooled, np.maximum(np.array(by_slot).T / typical, 1e-4), clock)


def with_carry(bank: Bank, recent: Bank, y: Floats, x: Floats) -> Bank:
    """Give the bank a regression of each slot's error on those before it.

    That is fitted to the latest values y, at whose start the same members are the bank `recent`.
    It cannot carry a large change of level, so excursions follow those, unless the series has
    had several odd days: those, such as holidays, pass and move each slot differently.
    """
    count, observation = bank.slot_count, bank.observation
    rows = run(recent, y, x, keep="forecasts").record.forecasts
    errors = (
        to_model_scale(y[:, None], observation.power, observation.shift) - rows[F_]
    ) / np.sqrt(rows[Q_])
    z = np.clip((errors * rows[WEIGHT]).sum(axis=1), -MOST_ERROR, MOST_ERROR)
    dof = min(observation.noise_dof, 100.0)
    decays = DECAYS ** (24 / count)
    ages, known = np.arange(min(12 * count, len(z))), np.nan_to_num(np.append(0.0, z[:-1]))
    means = np.column_stack([np.convolve(known, (1 - d) * d**ages)[: len(z)] for d in decays])
    used = ~np.isnan(z + np.roll(z, 1)) & (np.arange(len(z)) >= min(8 * count, len(z) // 2))
    X, z, slots = means[used], z[used], slots_of(bank, x, 1)[used]
    if len(z) < 20:
        return bank
    gram = X.T @ X / len(z) + 1e-6 * np.eye(len(decays))
    common = np.linalg.solve(gram, X.T @ z / len(z))
    left = float(np.mean((z - X @ common) ** 2))
    carry = np.empty((count, len(decays) + 1))
    for slot in range(count):
        own_X, own_z = X[slots == slot], z[slots == slot]
        pull = own_X.T @ own_z + _POOLING * gram @ common
        carry[slot, :-1] = beta = np.linalg.solve(own_X.T @ own_X + _POOLING * gram, pull)
        carry[slot, -1] = (((own_z - own_X @ beta) ** 2).sum() + 10 * left) / (
            len(own_z) + 10
        ) + 1e-9
    # Odd days hardly move the slots' variances, but the intervals have to allow for them.
    width = np.quantile(np.abs(z), _CALIBRATED) / stdtrit(dof, (1 + _CALIBRATED) / 2)
    carry = _stationary(carry, decays)
    carry[:, -1] *= np.clip(width, 1.0, 1.5) ** 2
    errors, variance = np.zeros((len(decays), bank.members)), np.zeros(2 * decays.shape)
    state = bank.state._replace(recent_errors=errors, recent_variance=variance)
    bank = bank.with_state(state).with_system(decays=decays, carry=carry)
    # An odd day has two gross errors in a row, after others on the same side.
    odd = np.flatnonzero((np.abs(z + X[:, 0]) > 1.5 * MOST_ERROR) & (X[:, 1] * np.sign(z) > 1.5))
    if (np.diff(odd) > count).any():
        return bank
    return with_excursions(bank, LASTING, _EXCURSION_CYCLES * count)


def _stationary(carry: Floats, decays: Floats) -> Floats:
    """Make the errors' process stable, and scale it so that far ahead each has the variance 1."""
    for _ in range(50):
        maps = np.diag(decays) + (1 - decays)[:, None] * carry[:, None, :-1]
        if np.abs(np.linalg.eigvals(np.linalg.multi_dot(maps[::-1]))).max() < 0.6:
            break
        carry[:, :-1] *= 0.99
    for _ in range(3):
        P, variances = np.zeros(maps.shape[1:]), np.empty(len(carry))
        for slot in list(range(len(carry))) * 5:
            variances[slot] = carry[slot, :-1] @ P @ carry[slot, :-1] + carry[slot, -1]
            P = maps[slot] @ P @ maps[slot].T + carry[slot, -1] * np.outer(1 - decays, 1 - decays)
        carry[:, -1] /= variances
    return carry


def _pool(each: list[SeriesFeatures], period: float) -> Season | None:
    """Average a season over the slots. A long one keeps the first harmonics that most have."""
    found = [season for features in each for season in features.seasons if season.period == period]
    if not found:
        return None
    harmonics = np.arange(1, min(int(period / 2), 12 if period <= 24 else _LONG_HARMONICS) + 1)
    sums, slots = np.zeros((2, len(found[0].own), len(harmonics))), np.zeros(len(harmonics))
    for season in found:
        kept = season.harmonics <= harmonics[-1]
        sums[:, :, season.harmonics[kept] - 1] += np.array([season.own, season.pooled])[:, :, kept]
        slots[season.harmonics[kept] - 1] += 1
    kept = slots > len(each) * (0.5 if period > 24 else 0.2)
    return Season(period, harmonics[kept], *(sums[:, :, kept] / len(each))) if kept.any() else None
