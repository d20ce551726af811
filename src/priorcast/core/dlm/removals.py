"""A bank with one of its parts taken away, whose forecast shows what that part adds."""

from dataclasses import replace

import numpy as np

from priorcast.core.arrays import NO_VALUES, Ints
from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.slots import SLOT_CYCLE


def without_states(bank: Bank, states: Ints) -> Bank:
    """Hold the means of these states at 0. Their doubt stays, since under a transform a mean
    forecast grows with it.

    The short memory of a bank with slots includes its recent errors.
    """
    state, offset = bank.state.copy(), bank.dynamics.offset.copy()
    state.m[states] = offset[states] = 0.0
    if bank.slot_count:
        state.slot_states[:, states] = 0.0
    if len(state.recent_errors) and bank.dynamics.transient_state in states:
        state.recent_errors[:] = 0.0
    return bank.with_state(state).with_system(offset=offset)


def without_cycle(bank: Bank) -> Bank:
    """Give every slot the mean of their states."""
    slots = bank.state.slot_states.copy()
    slots[:, :SLOT_CYCLE] = slots[:, :SLOT_CYCLE].mean(axis=0)
    return bank.with_state(bank.state._replace(slot_states=slots))


def without_lags(bank: Bank) -> Bank:
    """Stop reading the series' own last values."""
    sources, values = bank.observation.f_sources, bank.observation.f_values
    bank = bank.with_state(bank.state._replace(lags=np.empty((0, 1, bank.members))))
    return bank.with_system(f_sources=sources.clip(min=0), f_values=values * (sources >= 0))


def without_gate(bank: Bank) -> Bank:
    """Make every step open."""
    return replace(bank, gate=None)


def without_total(bank: Bank) -> Bank:
    """Return the bank of a running total's increases."""
    return bank.with_state(bank.state._replace(total=NO_VALUES))
