"""Maximising a function that is cheap to evaluate at many points at once, as a bank is."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Floats

_FIRST_LOOK, _CLOUD, _MOST_ROUNDS = 64, 32, 80


class Unknown(NamedTuple):
    """A parameter to be found between two bounds, held weakly to `guess` by a normal prior."""

    low: float
    high: float
    guess: float
    tolerance: float
    prior_sd: float = np.inf


def maximise(score: Callable[[Floats], Floats], unknowns: Sequence[Unknown]) -> Floats:
    """Return the best point (d,) for a `score` that maps points (d, K) to values (K,).

    A pattern search: look everywhere, then ever closer around the best point so far. It only
    compares scores, so rounding error or a constant added to them does not move its answer.
    """
    low, high, guess, tolerance, prior_sd = np.array(unknowns).T[:, :, None]
    d, rng = len(unknowns), np.random.default_rng(0)

    def best_of(points: Floats) -> int:
        values = score(points) - 0.5 * (((points - guess) / prior_sd) ** 2).sum(axis=0)
        values = np.where(np.isnan(values), -np.inf, values)
        return int(np.argmax(values >= values.max() - 1e-7))  # ties go to the first

    strata = rng.permuted(np.tile(np.arange(_FIRST_LOOK - 1) + 0.5, (d, 1)), axis=1)
    points = np.hstack([guess, low + (high - low) * strata / (_FIRST_LOOK - 1)])
    best = before = points[:, [best_of(points)]]
    axes = np.hstack([np.zeros((d, 1)), np.eye(d), -np.eye(d)])
    radius = (high - low) / 4
    for _ in range(_MOST_ROUNDS):
        if (radius <= tolerance).all():
            break
        count = max(_CLOUD - axes.shape[1] - 1, 2 * d)
        cloud = rng.uniform(-1, 1, (d, count)) * rng.choice([0.3, 1.0], count)
        points = np.hstack([best + radius * np.hstack([axes, cloud]), 2 * best - before])
        points = np.clip(points, low, high)
        before, best = best, points[:, [best_of(points)]]
        if (np.abs(best - before) < 0.5 * radius).all():
            radius = radius / 2
    return np.asarray(best[:, 0])
