"""How far a group's series agree, which is how much it has to lend.

Estimates are taken to have heavy tails, so that one wild series moves nothing.
"""

from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.groups.index import OVERLAP, Index, without_level

DOF = 4.0
_SPREADS = np.geomspace(0.04, 1.3, 9)  # the standard deviations between series that are tried
_SPREAD_ODDS = -0.5 * (np.log(_SPREADS / 0.25) / 1.2) ** 2
_LOADINGS = np.linspace(0, 1.3, 27)
# Series that were put together mostly move together in full. The more their loadings differ, the
# less is their mean likely to be; and unrelated ones have a mean of 0, and any spread at all.
_LOADING_ODDS = np.log(0.15 + np.exp(-((_LOADINGS[:, None] - 1) ** 2) / 0.02))
_LOADING_ODDS = _LOADING_ODDS - (_LOADINGS[:, None] * _SPREADS / 0.35) ** 2 / 2
_LOADING_ODDS[0] = np.log(2.0) - _SPREAD_ODDS


class Pooled(NamedTuple):
    mean: float
    variance: float  # of a further series' own value about that


def factors_of(
    index: Index, effects: Floats, forecasts: Floats, variances: Floats
) -> tuple[Floats, Floats]:
    """Return the common factor (T,), and as it is without each series (n, T).

    It is the index's one-step forecast, less these effects, and that share of the error which is
    no series' own. The share is what the others' errors foretell of a series that is held out.
    """
    forecasts, variances = forecasts[: len(effects)], variances[: len(effects)]
    errors = np.nan_to_num(index.logs - effects - forecasts)
    others = np.nan_to_num(index.others - effects - forecasts)
    variances = np.maximum(variances, errors**2 / 2)
    shared = np.maximum(variances - index.noise, 0.01 * variances)
    weights = np.where(others != 0, 1 / (variances + 1 / index.weights), 0.0)
    own = np.nan_to_num(index.z - np.log(index.sizes) - effects - forecasts)
    if total := (weights * others**2).sum():
        usual = (weights * others**2 * shared / (shared + index.others_noise)).sum() / total
        found = np.clip((weights * others * own).sum() / total, 0.01 * usual, usual)
        shared *= (found / usual) * (1 - usual + 1e-9) / (1 - found + 1e-9)
    return (
        forecasts + errors * shared / (shared + index.noise),
        forecasts + others * shared / (shared + index.others_noise),
    )


def loading_of(
    z: Floats, weights: Floats, factors: Floats, others: Floats
) -> tuple[Pooled, Floats]:
    """Return how far series follow their common factors (n, T), together and one by one.

    A factor's smooth part holds a share of the series itself, and would flatter it. So the index
    of the `others` is the instrument.
    """
    estimates, noises = np.zeros(len(z)), np.full(len(z), np.inf)
    for i, own in enumerate(weights * ~np.isnan(others)):
        columns = np.nan_to_num(np.column_stack([z[i], factors[i], others[i]]))
        y, factor, instrument = without_level(columns, own).T
        if (count := np.count_nonzero(own)) > 3 and (strength := instrument @ factor) > 0:
            estimates[i] = instrument @ y / strength
            noise = ((y - estimates[i].clip(0, 1.5) * factor) ** 2).sum() / (count - 2)
            noises[i] = OVERLAP * noise * (instrument @ instrument) / strength**2
    odds = _log_odds(estimates[:, None, None] - _LOADINGS[:, None], noises[:, None, None])
    chances = np.exp((odds := odds + _LOADING_ODDS) - odds.max())
    chances /= chances.sum()
    mean = float(chances.sum(axis=1) @ _LOADINGS)
    variance = float((chances * ((_LOADINGS[:, None] - mean) ** 2 + _SPREADS**2)).sum())
    return Pooled(mean, variance), mean + (estimates - mean) * variance / (variance + noises)


def effect_spreads(rest: Floats, weights: Floats, x: Floats) -> Floats:
    """Return the variance between series of each effect, given what the shared ones leave.

    The regressors x (n, T, p) are in spans.
    """
    n, _, p = x.shape
    estimates, noises = np.zeros((n, p)), np.full((n, p), np.inf)
    for i in range(n if n > 2 else 0):
        white = without_level(np.column_stack([x[i], rest[i]]), weights[i])
        if (count := np.count_nonzero(weights[i])) > p + 3:
            columns, y = white[:, :p], white[:, p]
            noise = OVERLAP * (y @ y) / count + 1e-12
            covariance = np.linalg.inv(columns.T @ columns / noise + np.eye(p))
            learned = np.maximum(1 - covariance.diagonal(), 1e-9)
            estimates[i] = covariance @ (columns.T @ y) / noise / learned
            noises[i] = covariance.diagonal() / learned
    odds = _log_odds(estimates[..., None], noises[..., None])
    chances = np.exp(odds - odds.max(axis=1, keepdims=True))
    return np.asarray(chances @ _SPREADS**2 / chances.sum(axis=1))


def pooled_logs(logs: Floats, usual_sd: float) -> Pooled:
    """Return the middle of some logs, and how far off another would be. Few say little of that."""
    middle, count = float(np.median(logs)), len(logs)
    squares = (logs - middle) ** 2
    squares = np.minimum(squares, 15 * np.median(squares) + usual_sd**2)
    return Pooled(middle, float((squares.sum() + usual_sd**2) / count * (1 + 1 / count)))


def _log_odds(misses: Floats, noises: Floats) -> Floats:
    """Return those of each of the spreads, along a last axis, from series along the first."""
    totals = np.minimum(noises, 1e9) + _SPREADS**2
    logs = np.log(totals) + (DOF + 1) * np.log1p(misses**2 / totals / DOF)
    return np.asarray(_SPREAD_ODDS - logs.sum(axis=0) / 2)
