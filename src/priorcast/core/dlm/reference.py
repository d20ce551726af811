"""West and Harrison's reference analysis (4.10): a flat prior on the states, and 1 / V on V.

The filter is linear in the first state. So one run from a known first state, and one for each
direction in which it is unknown, make the first values a regression on that state. Once they
determine it, their posterior is proper, and the filter carries on from there. Discounts need a
variance to work on, so they add nothing until then.
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from priorcast.core.arrays import Floats, Ints
from priorcast.core.dlm.bank import LOG_LIKELIHOOD, Bank, Part, pack, unpack
from priorcast.core.dlm.filter import Run, score_members
from priorcast.core.transform import to_model_scale

_SOUND, _SINGULAR = 1e-4, 1e-8  # least singular values of a design whose columns have length 1


def reference_posterior(bank: Bank, flat: Sequence[Part], y: Floats, x: Floats) -> Bank | None:
    """Return the bank of one at the first step with a proper posterior, or None if there is none.

    The parts that are not `flat` keep their priors. V is unknown unless the bank's n is infinite.
    """
    learns_V, directions = bool(np.isfinite(bank.state.n[0])), _directions(bank, flat)
    C = unpack(bank.state.C, bank.size)
    for part in flat:
        C[part.start : part.stop] = C[:, part.start : part.stop] = 0.0
    known = bank.with_state(bank.state._replace(C=pack(C), n=np.full(1, np.inf)))
    known = known.with_system(inflation=0 * bank.dynamics.inflation)
    least, window = directions.shape[1] + learns_V, 4 * bank.size
    while True:
        steps, table = _regression(*_runs(known, directions, y[:window], x[:window]), y[:window])
        counts = range(least, len(steps) + 1)
        at = bisect_left(counts, True, key=lambda n: _is_sound(table[:n], learns_V, _SOUND))
        if at < len(counts) or window >= len(y):
            break
        window *= 4
    if at == len(counts) and not (counts and _is_sound(table, False, _SINGULAR)):
        return None
    count = counts[min(at, len(counts) - 1)]
    t, R = int(steps[count - 1]) + 1, np.asarray(np.linalg.qr(table[:count], mode="r"))
    data, responses = _runs(known, directions, y[:t], x[:t])
    size, state = directions.shape[1], data.bank.state
    loadings = responses.bank.state.m[:, :size] @ np.linalg.inv(R[:size, :size])
    state.m[:, 0] += loadings @ R[:size, -1]
    state.C[:, 0] += pack(loadings @ loadings.T)
    state.counters[LOG_LIKELIHOOD] = state.log_likelihood[0] = 0.0
    if learns_V:
        rounding = (1e-14 * np.nanmax(np.abs(data.one_step.f))) ** 2
        state.n[0] = count - size
        state.S[0] = max(R[size, -1] ** 2 / (count - size), rounding, bank.observation.min_S[0])
    return replace(bank, state=state)


def _directions(bank: Bank, flat: Sequence[Part]) -> Floats:
    """Return a basis (d, size) of the states that are unknown. Factors still sum to zero."""
    columns = [np.empty((bank.size, 0))]
    for part in flat:
        own = np.eye(bank.size)[:, part.start : part.stop]
        columns.append(np.diff(own) if part.start in bank.dynamics.centred[:, 0] else own)
    return np.hstack(columns)


def _runs(known: Bank, directions: Floats, y: Floats, x: Floats) -> tuple[Run, Run]:
    """Return the run through y, and that of each direction through zeros at the same steps."""
    K = max(directions.shape[1], 1)
    responses = known.select([0] * K)
    responses = responses.with_system(power=np.ones(K), offset=0 * responses.dynamics.offset)
    responses.state.m[:, : directions.shape[1]] = directions
    return (
        score_members(known, y, x, keep="forecasts"),
        score_members(responses, 0 * y, x, keep="forecasts"),
    )


def _regression(data: Run, responses: Run, y: Floats) -> tuple[Ints, Floats]:
    """Return the steps with a value, and their weighted rows of the design and then the error."""
    forecasts, bank = data.one_step, data.bank
    errors = to_model_scale(y, bank.observation.power[0]) - forecasts.f[:, 0]
    table = np.column_stack([responses.one_step.f, errors]) / np.sqrt(forecasts.Q / bank.state.S)
    steps = np.flatnonzero(~np.isnan(errors))
    return steps, table[steps]


def _is_sound(table: Floats, with_error: bool, least: float) -> bool:
    """Tell whether the rows determine the state, and leave an error by which to judge V."""
    lengths = np.linalg.norm(table, axis=0)
    scaled = table / np.where(lengths > 0, lengths, 1.0)
    if np.linalg.svd(scaled[:, :-1], compute_uv=False).min() <= least:
        return False
    return not with_error or bool(np.linalg.svd(scaled, compute_uv=False).min() > 1e-10)
