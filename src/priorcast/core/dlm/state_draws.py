"""Joint draws of the whole path of the states, from the record of any run of the filter.

This is backward sampling in Durbin and Koopman's form, which inverts nothing: a draw is the
smoothed mean, plus the error with which a simulated series' states are smoothed. The variances are
read back from the record, so discounts, interventions and the monitor's changes are all honoured.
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
    members, vectors = history.record.members[..., 0], history.record.vectors[..., 0]
    A, F, precision = vectors[:, GAIN], vectors[:, DESIGN], members[:, PRECISION]
    C = unpack(history.record.C[..., 0], history.bank.size, axis=1)
    maps, map_at = transitions(history, x)
    G, R = maps[map_at], prior_covariances(history)
    W = R.copy()  # whose first is the prior's
    W[1:] -= G[1:] @ C[:-1] @ G[1:].mT
    noise = (1 - np.vecdot(F, A)).clip(min=0) / np.where(precision > 0, precision, np.inf)

    # Forward: u is a simulated state less its filtered mean, and e its series' one-step error.
    u, e = normals[..., :-1] @ _roots(W, R), normals[..., -1] * np.sqrt(noise)[:, None]
    for t in range(1, len(u)):
        u[t] += u[t - 1] @ G[t].T
        e[t] += u[t] @ F[t]
        u[t] -= e[t, :, None] * A[t]

    # Backward: the real series rides as the first row, and r is as in the smoother.
    paths = np.concatenate([vectors[:, None, MEAN], u], axis=1)
    surprises = np.column_stack([members[:, ERROR], -e]) * precision[:, None]
    r = np.zeros(paths.shape[1:])
    for t in range(len(u) - 1, -1, -1):
        paths[t] += r @ C[t]
        r = (r + (surprises[t] - r @ A[t])[:, None] * F[t]) @ G[t]
    return paths[:, :1], paths[:, 1:]


def _roots(W: Floats, R: Floats) -> Floats:
    """Return each U with U'U = W, found in the units of R so that no state's size matters."""
    sd = np.sqrt(np.einsum("tii->ti", R).clip(min=0))
    unit = np.where(sd > 0, sd, 1.0)
    values, vectors = np.linalg.eigh(W / unit[:, None] / unit[:, :, None])
    values = np.where(values > _ROUNDING, values, 0.0)
    return np.asarray(np.sqrt(values)[..., None] * vectors.mT * sd[:, None])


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
