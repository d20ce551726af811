"""What a bank expects at other values of x, at its present level and with no seasons."""

import numpy as np
from numpy.random import Generator

from priorcast.core.arrays import Floats
from priorcast.core.dlm.bank import Bank, packed_positions, unpack
from priorcast.core.dlm.slots import each_slot
from priorcast.core.transform import to_data_scale, to_model_scale

DRAWS = 4000
NEGLIGIBLE_WEIGHT = 1e-3  # of all the members that are left out of an average


def draw_levels(bank: Bank, x: Floats, usual: float, rng: Generator) -> Floats:
    """Return (rows, DRAWS) for the rows of x, each draw with one set of coefficients for them all.

    A bank that has no level is taken to be at `usual` in the first row.
    """
    members = rng.choice(bank.members, DRAWS, p=bank.weights / bank.weights.sum())
    observation, level = bank.observation, bank.dynamics.level
    states = [each.state for each in each_slot(bank)] or [bank.state]
    read, values = observation.f_states[observation.f_sources > 0], np.empty((len(x), DRAWS))
    m = np.mean([each.m for each in states], axis=0)
    C = unpack(np.mean([each.C * each.S for each in states], axis=0), bank.size)[read][:, read]
    for k, count in zip(*np.unique(members, return_counts=True), strict=True):
        F, law = bank.dense_F(x, k)[:, read], (observation.power[k], observation.shift[k])
        start = (
            m[level, k] + F[0] @ m[read, k] if level >= 0 else to_model_scale(np.array(usual), *law)
        )
        variances, axes = np.linalg.eigh(C[..., k])
        errors = axes * np.sqrt(variances.clip(0)) @ rng.standard_normal((len(read), count))
        if (n := states[0].n[k]) < np.inf:
            errors /= np.sqrt(rng.chisquare(n, count) / n)
        values[:, members == k] = to_data_scale(
            start + (F - F[0]) @ (m[read, k, None] + errors), *law
        )
    if bank.gate:
        behind = (observation.shift[members] != 0) | (not bank.counts)
        values *= np.where(behind, draw_levels(bank.gate, x, bank.open_share, rng), 1.0)
    return values


def usual_levels(bank: Bank, x: Floats, usual: float) -> Floats:
    """Return (rows,) as `draw_levels` would at the coefficients' means, averaged over members."""
    observation, level, values = bank.observation, bank.dynamics.level, np.zeros(len(x))
    read = observation.f_states[observation.f_sources > 0]
    m = np.mean([each.state.m for each in each_slot(bank)] or [bank.state.m], axis=0)
    gate = usual_levels(bank.gate, x, bank.open_share) if bank.gate else 1.0
    for k in np.flatnonzero(bank.weights > NEGLIGIBLE_WEIGHT / bank.members).tolist():
        effects = bank.dense_F(x, k)[:, read] @ m[read, k]
        law = observation.power[k], observation.shift[k]
        start = m[level, k] if level >= 0 else to_model_scale(np.array(usual), *law) - effects[0]
        behind = law[1] != 0 or not bank.counts
        values += bank.weights[k] * to_data_scale(start + effects, *law) * (gate if behind else 1)
    return values


def moments_by_column(bank: Bank, columns: int) -> Floats:
    """Return the means and variances (2, columns) of x's coefficients, for members on one scale."""
    observation, found = bank.observation, np.zeros((2, columns))
    reading = observation.f_sources > 0
    at, read = observation.f_sources[reading] - 1, observation.f_states[reading]
    states = [each.state for each in each_slot(bank)] or [bank.state]
    diagonal = packed_positions(bank.size).diagonal()[read]
    moments = np.mean([(each.m[read], each.C[diagonal] * each.S) for each in states], axis=0)
    found[:, at] = moments @ bank.weights
    return found
