"""Joint draws of the whole path of the states, from the record of any run of the filter.

A draw is the smoothed mean, plus an error that is scaled by a draw of V. The variances are read
back from the record, so discounts, interventions and the monitor's changes are all honoured.
"""

import numpy as np
from numpy.random import Generator

from priorcast.core.arrays import Floats
from priorcast.core.dlm.advance import (
    DESIGN,
    ERROR,
    GAIN,
    MEAN,
    POSTERIOR_N,
    POSTERIOR_S,
    PRECISION,
)
from priorcast.core.dlm.bank import unpack
from priorcast.core.dlm.filter import Run
from priorcast.core.dlm.simulation_smoother import Equations, simulate_smoothed
from priorcast.core.dlm.smoother import prior_covariances, runs_by_slot, transitions

_ROUNDING = 1e-13  # of R, below which an evolution variance is only the error of a subtraction


def draw_states(history: Run, x: Floats, count: int, rng: Generator) -> Floats:
    """Return (count, T + 1, d) paths, for a bank of one whose record begins at time 0."""
    steps, d = len(history.record.C), history.bank.size
    if history.bank.slot_count:  # each slot's path is drawn apart from the others'
        paths = np.repeat(history.record.vectors[None, :, MEAN, :, 0], count, axis=0)
        for places, own in runs_by_slot(history, x):
            paths[:, places[1:]] = draw_states(own, x[places[1:] - 1], count, rng)[:, 1:]
        return paths
    means, errors = smooth_simulated(history, x, rng.standard_normal((steps, count, d + 1)))
    return np.asarray(means + np.sqrt(_draw_variances(history, count, rng)) * errors).swapaxes(0, 1)


def smooth_simulated(history: Run, x: Floats, normals: Floats) -> tuple[Floats, Floats]:
    """Return the smoothed means (T + 1, 1, d), and errors (T + 1, count, d) about them for V = 1.

    The errors are linear in the standard `normals`, which are (T + 1, count, d + 1).
    """
    record, equations = history.record, _equations(history, x)
    A, F = record.vectors[1:, GAIN, :, 0], record.vectors[1:, DESIGN, :, 0].copy()

    def departures(e: Floats, normals: Floats) -> Floats:
        """Draw theta - m, had the one-step errors been e. Each step takes A e off it."""
        steps = record._replace(members=record.members[1:].copy(), vectors=record.vectors[1:])
        steps.members[:, ERROR, 0], equations.offset[0, 1:] = e, -A * e[:, None]
        y = np.where(steps.members[:, PRECISION, 0] > 0, e * (1 - np.vecdot(F, A)), np.nan)
        members, by_draw = np.zeros(normals.shape[1], np.int64), normals.swapaxes(0, 1).copy()
        return simulate_smoothed(equations, steps, members, y, F, by_draw).states.swapaxes(0, 1)

    e = record.members[1:, ERROR, 0]
    means = record.vectors[:, None, MEAN, :, 0] + departures(e, np.zeros_like(normals[:, :1]))
    return means, departures(np.zeros_like(e), normals)


def _equations(history: Run, x: Floats) -> Equations:
    """Return the equations that each step of the run amounted to, for V = 1 and with no offset."""
    record, (maps, map_at) = history.record, transitions(history, x)
    A, F = record.vectors[:, GAIN, :, 0], record.vectors[:, DESIGN, :, 0]
    C, precision = (
        unpack(record.C[..., 0], history.bank.size, axis=1),
        record.members[:, PRECISION, 0],
    )
    G, R = maps[map_at], prior_covariances(history)
    W = R.copy()  # whose first is the prior's
    W[1:] -= G[1:] @ C[:-1] @ G[1:].mT
    noise = (1 - np.vecdot(F, A)).clip(min=0) / np.where(precision > 0, precision, np.inf)
    parts = G, W, _roots(W, R), np.zeros(A.shape), noise, np.sqrt(noise)
    return Equations._make(np.ascontiguousarray(each[None]) for each in parts)


def _roots(W: Floats, R: Floats) -> Floats:
    """Return each L with L L' = W, found in the units of R so that no state's size matters."""
    sd = np.sqrt(np.einsum("tii->ti", R).clip(min=0))
    unit = np.where(sd > 0, sd, 1.0)
    values, vectors = np.linalg.eigh(W / unit[:, None] / unit[:, :, None])
    values = np.where(values > _ROUNDING, values, 0.0)
    return np.asarray(sd[..., None] * vectors * np.sqrt(values)[:, None])


def _draw_variances(history: Run, count: int, rng: Generator) -> Floats:
    """Return V by step and draw, (T + 1, count, 1). It is one value a draw unless it drifts."""
    members, discount = (
        history.record.members[..., 0],
        history.bank.observation.variance_discount[0],
    )
    S, n = members[:, POSTERIOR_S], members[:, POSTERIOR_N]
    precisions = np.full((len(S), count), 1 / S[-1])
    if np.isfinite(n[-1]):
        precisions *= rng.chisquare(n[-1], count) / n[-1]
    for t in range(len(S) - 2, -1, -1) if discount < 1 else ():  # West and Harrison, 10.8
        precisions[t] = precisions[t + 1]
        if members[t + 1, PRECISION] > 0:
            fresh = rng.chisquare((1 - discount) * n[t], count) / (n[t] * S[t])
            precisions[t] = discount * precisions[t + 1] + fresh
    return np.asarray(1 / precisions.clip(min=1e-280))[..., None]
