"""Comparing members on some of a day's slots, where it has very many.

Members are judged by their errors a whole day ahead. Where those of neighbouring slots are alike, a
slot in each half hour tells them apart as well as all do. That does not hold for a gate, whose
outages last for only a few steps.
"""

from typing import NamedTuple, Self

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.auto.slots import Day
from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.shocks import FIRST, LAST

SAMPLED_SLOTS = 48  # of a day, at least


class Sampling(NamedTuple):
    """From the first step on, one step in each `stride`, which lies in one slot of each `apart`."""

    stride: int = 1
    apart: int = 1
    first_slot: int = 0

    @classmethod
    def of(cls, day: Day, first_number: int, overlap: float) -> Self:
        """No more steps share one that is scored than say as much as one, their `overlap`."""
        width = day.steps // day.count
        most = max(min(day.count // SAMPLED_SLOTS, int(overlap / width)), 1)
        apart = next(each for each in range(most, 0, -1) if day.count % each == 0)
        return cls(apart * width, apart, first_number // width % apart) if apart > 1 else cls()

    @property
    def slots(self) -> slice:
        return slice(self.first_slot, None, self.apart)

    def data(self, y: Floats, x: Floats, gate: Floats, clock: int) -> tuple[Floats, Floats, Floats]:
        """Return those steps' values, regressors and chances. The clock counts only those slots."""
        x = x[:: self.stride].copy()
        if self.apart > 1:
            x[:, clock] //= self.apart
        return y[:: self.stride], x, np.ascontiguousarray(gate[:, :: self.stride])

    def adapted(self, bank: Bank) -> Bank:
        """Return a bank that has only those slots, with its counts of steps set to match."""
        if self.stride == 1:
            return bank
        system, stride, through = bank.system, self.stride, bank.system.weighting.weighted_through
        shocks, steps, ends = system.monitoring.shocks.copy(), -(-through // stride), [FIRST, LAST]
        if len(shocks):
            shocks[:, ends] = np.ceil((shocks[:, ends] + through) / stride) - steps
        scale, overlap = system.slots.sharing
        sharing = np.array([scale, np.maximum(overlap / stride, 1.0)])
        return bank.with_system(shocks=shocks, weighted_through=steps, sharing=sharing)
