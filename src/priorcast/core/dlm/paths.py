"""Joint draws of a bank's next steps."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from priorcast.core.arrays import Floats, Ints
from priorcast.core.dlm.bank import Bank, unpack
from priorcast.core.dlm.counts import draw_outages
from priorcast.core.dlm.excursions import LENGTH
from priorcast.core.dlm.family import family_of
from priorcast.core.dlm.filter import Run
from priorcast.core.dlm.interventions import square_root
from priorcast.core.dlm.running_totals import added_up
from priorcast.core.dlm.scratch import AWAY, AWAY_F, AWAY_Q, F_, N_, OPEN, Q_
from priorcast.core.dlm.slots import slots_of
from priorcast.core.dlm.varying import at_step
from priorcast.core.transform import LARGEST

_MEASURING_PATHS = 1000


def draw_paths(bank: Bank, ahead: Run, x: Floats, count: int, rng: Generator) -> Floats:
    """Return (count, h) draws in the data's units, given the bank's run through the horizon."""
    paths, members = _draw_members(bank, ahead, x, count, rng)
    np.nan_to_num(paths, copy=False, nan=LARGEST)
    if bank.gate and ahead.gate:
        draws, gate_members = _draw_members(bank.gate, ahead.gate, x, count, rng)
        gated = (bank.observation.shift[members, None] != 0) | (not bank.counts)
        paths[(gated & (draws == 0)) | draw_outages(bank.gate, gate_members, len(x), rng)] = 0.0
    paths[:, ahead.record.forecasts[OPEN, :, 0] == 0] = 0.0
    low, high = max(bank.floor, -LARGEST), min(bank.ceiling, LARGEST)
    low, high = (np.ceil(low), np.floor(high)) if bank.counts else (low, high)
    np.clip(paths, low, high, out=paths)
    if ahead.carried is None:
        return paths
    paths = added_up(paths, ahead.one_step.mean() - ahead.carried.base, ahead.carried, rng)
    return np.rint(paths) if bank.counts else paths


def _draw_members(
    bank: Bank, ahead: Run, x: Floats, count: int, rng: Generator
) -> tuple[Floats, NDArray[np.int64]]:
    """Return the paths, and the member that each is of."""
    weights = bank.weights
    members = rng.choice(len(weights), count, p=weights / weights.sum())
    G, W = bank.dense_G(), ahead.bank.dense_W()
    paths = np.empty((count, len(x)))
    for k in np.unique(members):
        chosen = members == k
        size = int(chosen.sum())
        if bank.slot_count:
            paths[chosen] = _simulate_slots(
                bank, ahead, k, slots_of(bank, x, bank.t + 1), size, rng
            )
        else:
            paths[chosen] = _simulate(bank, ahead, k, x, G[:, :, k], W[:, :, k], size, rng)
    return paths, members


@np.errstate(over="ignore", invalid="ignore")  # a draw of the coefficients may be explosive
def _simulate(
    bank: Bank, ahead: Run, k: int, x: Floats, G: Floats, W: Floats, count: int, rng: Generator
) -> Floats:
    """Draw member k's V, then its state, then each step's noise."""
    observation, state, offset = bank.observation, bank.state, bank.dynamics.offset[:, k]
    family, F, V = family_of(bank), bank.dense_F(x, k), observation.noise[k]
    sd = family.draw_scales(bank, k, count, rng)

    def noise(root: Floats) -> Floats:
        return np.asarray(sd[:, None] * (rng.standard_normal((count, len(root))) @ root))

    theta = state.m[:, k] + noise(covariance_root(unpack(state.C[:, k], bank.size)))
    lags = state.lags[:, 0, k] + noise(covariance_root(state.lags[:, 1:, k]))
    lagged = observation.f_sources < 0
    lag_states, lag_of = observation.f_states[lagged], -observation.f_sources[lagged] - 1
    root_W, paths = covariance_root(W), np.empty((count, len(F)))
    moving = W.any() or offset.any() or (np.eye(len(G)) != G).any()
    for j in range(len(F)):
        if bank.varies:
            step = at_step(ahead.bank, x[j])
            G, V = step.dense_G()[..., k], step.observation.noise[k]
            root_W = covariance_root(step.dense_W()[..., k])
        if moving or bank.varies:
            theta = offset + theta @ G.T + noise(root_W)
        mean, variance = 0.0, V
        if shock := ahead.shocks.get(j):
            theta = theta @ shock.K[k].T + shock.h[k] + noise(square_root(shock.H[k]))
            mean, variance = shock.effect[0, k], variance + shock.effect[1, k]
        paths[:, j] = theta @ F[j] + mean + np.sqrt(variance) * sd * rng.standard_normal(count)
        if len(lag_of):
            signal = paths[:, j] + (theta[:, lag_states] * lags[:, lag_of]).sum(axis=1)
            paths[:, j], newest = family.as_lag(bank, k, signal, rng)
            lags = np.column_stack([newest, lags[:, :-1]])
    paths += _draw_excursions(ahead, k, sd / np.sqrt(state.S[k]), rng)
    return paths if len(lag_of) else family.draw_values(bank, k, paths, rng)


def _draw_excursions(ahead: Run, k: int, scales: Floats, rng: Generator) -> Floats | float:
    """Draw the offset of an excursion that is under way, and its end, for paths of these scales."""
    state, rows = ahead.bank.state, ahead.record.forecasts[:, :, k]
    if not len(state.excursion) or not state.excursion_counts[LENGTH]:
        return 0.0
    spread = scales * np.sqrt(rows[AWAY_Q, 0] - rows[Q_, 0])
    offsets = rows[AWAY_F, 0] - rows[F_, 0] + spread * rng.standard_normal(len(scales))
    # Evenly spread, as a quantile that lies between the two outcomes hangs on their exact shares.
    ends = (rng.permutation(len(scales)) + rng.random()) / len(scales)
    return np.asarray(offsets[:, None] * (ends[:, None] < rows[AWAY]))


def _simulate_slots(
    bank: Bank, ahead: Run, k: int, slots: Ints, count: int, rng: Generator
) -> Floats:
    """Give each step its exact distribution, and join the steps as their errors are joined.

    The errors follow their regression on those before. Each also stays in its slot, by as much as
    that slot's Q has grown a cycle later.
    """
    f, Q, n = ahead.record.forecasts[: N_ + 1, :, k]
    decays, carry = bank.system.slots.decays, bank.system.slots.carry
    # Beside the paths run more, from which each step's variance is measured.
    total = count + _MEASURING_PATHS
    recent, kept = np.zeros((len(decays), total)), np.zeros((bank.slot_count, total))
    last_z, first_Q, last_Q = np.zeros_like(kept), dict[int, float](), dict[int, float]()
    standard = np.empty((count, len(f)))
    for j, slot in enumerate(slots.tolist()):
        z = rng.standard_normal(total)
        if len(decays):
            z = carry[slot, :-1] @ recent + np.sqrt(carry[slot, -1]) * z
            recent = decays[:, None] * recent + np.outer(1 - decays, z)
        kept[slot] += np.sqrt(max(Q[j] - last_Q.get(slot, Q[j]), 0.0)) * last_z[slot]
        error = kept[slot] + np.sqrt(first_Q.setdefault(slot, Q[j])) * z
        standard[:, j] = error[:count] / np.sqrt(np.mean(error**2))
        last_z[slot], last_Q[slot] = z, Q[j]
    dof = min(float(np.median(n)), 1e9)
    shrink = np.maximum(rng.chisquare(dof, (count, 1)) / dof, 1e-100)
    paths = f + standard * np.sqrt(Q / shrink)
    paths += _draw_excursions(ahead, k, shrink[:, 0] ** -0.5, rng)
    return family_of(bank).draw_values(bank, k, paths, rng)


def covariance_root(covariance: Floats) -> Floats:
    """Return a U with U'U = covariance.

    It is found from the correlations, as states differ in units.
    """
    sd = np.sqrt(np.maximum(np.diag(covariance), 0))
    unit = np.where(sd > 0, sd, 1.0)
    return np.asarray(square_root(np.clip(covariance / unit / unit[:, None], -1, 1)) * sd)
