"""Finding the members whose discounts keep the variances bounded, and so need no guard.

With a constant F, the variances do not depend on the data, so this is a property of the model.
"""

import numpy as np
from numpy.typing import NDArray

from priorcast.core.arrays import Floats
from priorcast.core.dlm.bank import OBSERVED, Bank, pack, packed_positions
from priorcast.core.dlm.filter import score_members

_LARGEST_Q = 1e8  # as a multiple of V; a limit beyond it would cost the filter too many digits
_STRETCHES = (60,) * 5 + (240,) * 7  # near the edge of divergence, settling is slow
_LONG_STRETCHES = (1500,) * 6  # and so it is with long seasons, which a lone model can wait for
_RISE, _FALL = 1e-3, 2e-2  # of a settled block's W over a stretch
_FAR_BELOW_CEILING = 0.05


def unguarded(bank: Bank) -> Bank:
    """Return the bank, with the guard lifted from each member that is shown to converge."""
    blocks, observation = bank.dynamics.discounted, bank.observation
    if not len(blocks):
        return bank
    if blocks.tolist() == [[0, bank.size]]:  # Q / V tends to discount ** -size, or to less
        converges = bank.size * np.log1p(bank.dynamics.inflation[0]) < np.log(_LARGEST_Q)
        return bank.with_system(converges=converges.astype(float))
    if observation.f_sources.any() or bank.varies or not observation.noise.all():
        return bank
    dynamics = bank.dynamics
    if not any(
        np.ptp(each, axis=-1).any()
        for each in (dynamics.inflation, dynamics.g_values, dynamics.w_values)
    ):
        return bank.with_system(converges=_settles(bank.select([0])).repeat(bank.members))
    return bank.with_system(converges=_settles(bank))


@np.errstate(all="ignore")
def _settles(bank: Bank) -> Floats:
    """Run the members with no guard, until each one's W has settled or blown up.

    Of many members, as in a search, one whose W is far too small to be guarded is not waited for.
    """
    K, state = bank.members, bank.state.copy()
    state.m[:], state.n[:], state.counters[OBSERVED] = 0.0, np.inf, 0
    state.C[:] = pack(np.eye(bank.size))[:, None]
    for start, stop in bank.dynamics.centred:
        rows, columns = np.tril_indices(stop - start)
        state.C[packed_positions(bank.size)[start + rows, start + columns]] -= 1 / (stop - start)
    free = bank.with_state(state).with_system(converges=np.ones(K), power=np.ones(K))
    stretches, least = (
        (_STRETCHES, _FAR_BELOW_CEILING) if K > 1 else (_STRETCHES + _LONG_STRETCHES, 0)
    )
    settled, running, calm = np.zeros(K), np.arange(K), np.zeros(K)
    before = np.full((len(bank.dynamics.discounted), K), np.nan)
    for steps in stretches:
        free = score_members(free, np.zeros(steps)).bank
        W = free.state.discount_W[packed_positions(bank.size).diagonal()]
        W = W * free.state.max_F_squared[:, None]
        traces = np.array([W[start:stop].sum(axis=0) for start, stop in bank.dynamics.discounted])
        # Early on, a W that falls may yet turn. Later it is wearing down a static block's prior.
        least_ratio = 0.0 if steps in _LONG_STRETCHES else 1 - _FALL
        steady = (least_ratio * before <= traces) & (traces <= (1 + _RISE) * before)
        calm, largest = np.where(steady.all(axis=0), calm + 1, 0), traces.max(axis=0)
        settled[running] = (calm >= 2) & (largest < _LARGEST_Q)
        open_ = np.flatnonzero((calm < 2) & (largest > least) & (largest < _LARGEST_Q))
        if not len(open_):
            break
        free, running, calm, before = (
            free.select(open_),
            running[open_],
            calm[open_],
            traces[:, open_],
        )
    return settled


def held_back(bank: Bank, y: Floats, x: Floats) -> NDArray[np.bool_]:
    """Tell for each member whether the guard acts on it, in a run through y.

    A run records only that it acted on some member, so a bank on which it did is split.
    """
    if score_members(bank, y, x).bank.guarded_at is None:
        return np.zeros(bank.members, bool)
    if bank.members == 1:
        return np.ones(1, bool)
    parts = np.array_split(np.arange(bank.members), 2 if bank.members > 8 else bank.members)
    return np.concatenate([held_back(bank.select(part), y, x) for part in parts])
