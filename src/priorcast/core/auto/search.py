"""Choosing the members: adaptive importance sampling, and thinning to the few that are kept."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from priorcast.core.arrays import Floats, Ints
from priorcast.core.jit import kernel

BATCH = 64  # members drawn at once
PROPOSAL_ESS = 8.0  # the effective number from which a further batch takes its bearings


class Scores(NamedTuple):
    fit: Floats  # the tempered log likelihood
    trend_forecast: Floats  # a summary of the member's forecast


class Sample(NamedTuple):
    points: Floats  # (K, dimensions)
    weights: Floats
    trend_forecast: Floats


def explore(
    score: Callable[[Floats], Scores],
    dimensions: int,
    most: int,
    enough: float,
    progress: Callable[[float], None] = lambda share: None,
    batch_size: int = BATCH,
) -> Sample:
    """Score points from the prior, then batches near the best, up to `most` in all.

    It stops once the effective number of members is `enough`. Weights are taken against the
    mixture of all the proposals so far, so the prior still counts wherever the search has gone.
    """
    first = 2 * batch_size if most >= 4 * batch_size else batch_size
    points = np.concatenate(
        [normal_batch(i, batch_size, dimensions) for i in range(first // batch_size)]
    )
    fit, trend_forecast = score(points)
    proposals = [(first, np.zeros(points.shape[1]), np.ones(points.shape[1]))]
    log_weights = fit
    while _effective(log_weights) < enough and len(points) + batch_size <= most:
        progress(len(points) / most)
        centre, spread = _proposal(points, log_weights)
        proposals.append((batch_size, centre, spread))
        batch = centre + spread * normal_batch(len(points) // batch_size, batch_size, dimensions)
        scores = score(batch)
        points = np.concatenate([points, batch])
        fit, trend_forecast = (
            np.concatenate([fit, scores.fit]),
            np.concatenate([trend_forecast, scores.trend_forecast]),
        )
        proposed = [np.log(count) + _log_normal(points, *rest) for count, *rest in proposals]
        log_weights = fit + _log_normal(points, *proposals[0][1:]) - np.logaddexp.reduce(proposed)
    return Sample(points, _normalised(log_weights), trend_forecast)


def thin(sample: Sample, count: int) -> tuple[Ints, Floats]:
    """Return `count` distinct members, and weights by which they stand for the whole sample.

    The heavy keep their weights. The light are taken at even steps in the order of their
    forecasts, which keeps the mixture's centre and spread.
    """
    order = (-sample.weights).argsort(kind="stable")
    by_forecast = sample.trend_forecast[order].argsort(kind="stable")
    kept, weights = _thin(np.maximum(sample.weights[order], 1e-200), by_forecast, count)
    return order[kept], weights


@kernel
def _thin(weights: Floats, by_forecast: Ints, count: int) -> tuple[Ints, Floats]:
    """Do so with weights that fall, and their places in the order of the forecasts."""
    kept, kept_weights = np.empty(count, np.int64), np.empty(count)
    heavy, step, remaining = count, 0.0, 0.0
    for i in range(len(weights) - 1, -1, -1):
        remaining += weights[i]
        if i < count:
            kept[i], kept_weights[i] = i, weights[i]
            if weights[i] <= remaining / (count - i):
                heavy, step = i, remaining / (count - i)
    taken, passed = heavy, 0.0
    for i in by_forecast:
        passed += weights[i] if i >= heavy else 0.0
        if i >= heavy and taken < count and passed >= (taken - heavy + 0.5) * step:
            kept[taken], kept_weights[taken] = i, step
            taken += 1
    return kept, kept_weights


@lru_cache(maxsize=128)
def normal_batch(index: int, size: int, dimensions: int) -> Floats:
    """Return (size, dimensions) fixed, uncorrelated points that cover the normal evenly."""
    random = np.random.RandomState(index)  # the one generator whose stream numpy never changes
    quantiles = ndtri((np.arange(size) + 0.5) / size)
    points = random.standard_normal((size, dimensions))
    for _ in range(5):
        points = points @ np.linalg.inv(np.linalg.cholesky(np.cov(points.T))).T
        points = quantiles[points.argsort(axis=0).argsort(axis=0)]
    return points


def _proposal(points: Floats, log_weights: Floats) -> tuple[Floats, Floats]:
    """Return the centre and spread of the best points, flattened until several have a say."""
    for _ in range(60):
        if _effective(log_weights) >= PROPOSAL_ESS:
            break
        log_weights = 0.7 * log_weights
    weights = _normalised(log_weights)
    centre = weights @ points
    return centre, np.sqrt(0.7 * weights @ (points - centre) ** 2 + 0.2)


def _log_normal(points: Floats, centre: Floats, spread: Floats) -> Floats:
    return np.asarray(-0.5 * (((points - centre) / spread) ** 2).sum(axis=1) - np.log(spread).sum())


def _normalised(log_weights: Floats) -> Floats:
    weights = np.exp(log_weights - log_weights.max())
    return np.asarray(weights / weights.sum())


def _effective(log_weights: Floats) -> float:
    return float(1 / (_normalised(log_weights) ** 2).sum())
