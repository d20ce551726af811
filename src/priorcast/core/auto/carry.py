"""How an error carries over to the next slots of a day: a regression on the errors before it."""

from functools import reduce

import numpy as np
import scipy  # which loads each of its parts, all slow to import, when that is first used
from scipy.special import stdtrit

from priorcast.core.arrays import Floats, Ints
from priorcast.core.auto.slots import NEIGHBOURS
from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.filter import score_members
from priorcast.core.dlm.scratch import F_, Q_, WEIGHT
from priorcast.core.dlm.slots import MOST_ERROR, slots_of
from priorcast.core.jit import kernel, warm_up
from priorcast.core.transform import to_model_scale

DECAYS = np.array([0.0, 0.7, 0.93])  # of the running means of errors, for a day of 24
_CALIBRATED = 0.95  # the interval that is widened to its share of the history
_POOLING = 60.0  # how many days the regression of all slots' errors is worth to that of one
_MOST_KEPT = 0.6  # the share of an error that may be left a day later
_RIDGES = 0.0, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 1e6  # tried in turn, on the longer memories
_MOST_VARIANCE = 1.5  # of the process, over that of the errors that it was fitted to


def with_carry(bank: Bank, recent: Bank, y: Floats, x: Floats, gate: Floats) -> tuple[Bank, bool]:
    """Give the bank a regression of each slot's error on those before it.

    That is fitted to the latest values y, at whose start the same members are the bank `recent`.
    Also return whether those had several odd days, such as holidays.
    """
    count, observation = bank.slot_count, bank.observation
    rows = score_members(recent, y, x, keep="forecasts", gate=gate).record.forecasts
    if bank.counts:
        mean, values = np.exp(rows[F_]), y[:, None] + observation.shift
        errors = (values / mean - 1) / np.sqrt(rows[Q_] + 1 / observation.size + 1 / mean)
        errors *= values >= 0
    else:
        errors = (to_model_scale(y[:, None], observation.power) - rows[F_]) / np.sqrt(rows[Q_])
    z = np.clip((errors * rows[WEIGHT]).sum(axis=1), -MOST_ERROR, MOST_ERROR)
    dof, steps = min(observation.noise_dof, 100.0), bank.cycle
    decays = DECAYS ** (24 / steps)
    known = np.nan_to_num(np.append(0.0, z[:-1]))
    means = np.column_stack([scipy.signal.lfilter([1 - d], [1, -d], known) for d in decays])
    used = ~np.isnan(z + np.roll(z, 1)) & (np.arange(len(z)) >= min(8 * steps, len(z) // 3))
    X, z, slots = means[used], z[used], slots_of(bank, x, 1)[used]
    if len(z) < 20:
        return bank, True
    # One long run of errors can pass for a swing that feeds on itself. A process that would vary
    # far more than the errors did is no account of them, and has to do with shorter memories.
    for ridge in _RIDGES:
        carry = _regressions(X, z, slots, count, ridge)
        carry, variance = _stationary(carry, decays, steps // count)
        if variance <= _MOST_VARIANCE * (z @ z / len(z) + 1e-6):
            break
    # Odd days hardly move the slots' variances, but the intervals have to allow for them.
    width = np.quantile(np.abs(z), _CALIBRATED) / stdtrit(dof, (1 + _CALIBRATED) / 2)
    carry[:, -1] *= np.clip(width, 1.0, 1.5) ** 2
    errors, doubt = np.zeros((len(decays), bank.members)), np.zeros(2 * decays.shape)
    state = bank.state._replace(recent_errors=errors, recent_variance=doubt)
    # An odd day has two gross errors in a row, after others on the same side.
    odd = np.flatnonzero((np.abs(z + X[:, 0]) > 1.5 * MOST_ERROR) & (X[:, 1] * np.sign(z) > 1.5))
    bank = bank.with_state(state).with_system(decays=decays, carry=carry)
    return bank, bool((np.diff(odd) > steps).any())


def _regressions(X: Floats, z: Floats, slots: Ints, count: int, ridge: float) -> Floats:
    """Return each slot's coefficients and noise. The ridge is on all but the latest error."""
    n, gram = X.shape[1], X.T @ X / len(z)
    penalty = np.diag(ridge * gram.diagonal() * (np.arange(n) > 0))
    gram = gram + 1e-6 * np.eye(n) + penalty
    common = np.linalg.solve(gram, X.T @ z / len(z))
    left = float(np.mean((z - X @ common) ** 2))
    grams, pulls = np.zeros((count, n, n)), np.zeros((count, n))
    np.add.at(grams, slots, X[:, :, None] * X[:, None] + penalty)
    np.add.at(pulls, slots, X * z[:, None])
    pulls += _POOLING * gram @ common
    betas = np.linalg.solve(grams + _POOLING * gram, pulls[..., None])[..., 0]
    squares = np.bincount(slots, (z - (X * betas[slots]).sum(axis=1)) ** 2, count)
    noise = (squares + NEIGHBOURS * left) / (np.bincount(slots, minlength=count) + NEIGHBOURS)
    return np.column_stack([betas, noise + 1e-9])


def _stationary(carry: Floats, decays: Floats, width: int) -> tuple[Floats, float]:
    """Make the errors' process stable, and scale it so that far ahead each has the variance 1.

    Also return the mean variance that they would have had.
    """
    slots = np.arange(len(carry)).repeat(width)
    for _ in range(50):
        maps = np.diag(decays) + (1 - decays)[:, None] * carry[:, None, :-1]
        if np.abs(np.linalg.eigvals(reduce(np.matmul, maps[slots[::-1]]))).max() < _MOST_KEPT:
            break
        carry[:, :-1] *= 1 - 0.24 / len(slots)
    means = []
    for _ in range(3):
        variances = _variances(carry, maps, 1 - decays, np.tile(slots, 5))
        carry[:, -1] /= variances
        means.append(float(variances.mean()))
    return carry, means[0]


@kernel
def _variances(carry: Floats, maps: Floats, gains: Floats, slots: Ints) -> Floats:
    """Return each slot's last variance, as P = M P M' + noise gains gains' goes through these."""
    n, variances = len(gains), np.empty(len(carry))
    P, MP = np.zeros((n, n)), np.zeros((n, n))
    for slot in slots:
        noise = variances[slot] = carry[slot, n]
        for i in range(n):
            for j in range(n):
                variances[slot] += carry[slot, i] * P[i, j] * carry[slot, j]
                MP[i, j] = 0.0
                for k in range(n):
                    MP[i, j] += maps[slot, i, k] * P[k, j]
        for i in range(n):
            for j in range(n):
                P[i, j] = noise * gains[i] * gains[j]
                for k in range(n):
                    P[i, j] += MP[i, k] * maps[slot, j, k]
    return variances


@warm_up
def _exercise() -> None:
    _stationary(np.full((2, len(DECAYS) + 1), 0.1), DECAYS, 1)
