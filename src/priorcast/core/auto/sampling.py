"""Comparing members on some of a day's slots, where it has very many.

Members are judged by their errors a whole day ahead, and those of neighbouring slots are so alike
that a slot in each half hour tells them apart as well as all do.
"""

from typing import NamedTuple, Self

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.auto.slots import Day
from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.counts import BEGINS, ENDS
from priorcast.core.dlm.shocks import FIRST, LAST

SAMPLED_SLOTS = 48  # of a day, at least


class Sampling(NamedTuple):
    """From the first step on, one step in each `stride`, which lies in one slot of each `apart`."""

    stride: int = 1
    apart: int = 1
    first_slot: int = 0

    @classmethod
    def of(cls, day: Day, first_number: int) -> Self:
        most, width = max(day.count // SAMPLED_SLOTS, 1), day.steps // day.count
        apart = next(each for each in range(most, 0, -1) if day.count % each == 0)
        return cls(apart * width, apart, first_number // width % apart)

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
        (scale, overlap), outage = system.slots.sharing, system.observation.outage
        if len(outage):  # each kind as a chain of two states, after so many of its steps
            changing = outage[BEGINS:ENDS] + outage[ENDS:]
            outage = outage * np.tile((1 - (1 - changing) ** stride) / changing, (2, 1))
        sharing = np.array([scale, np.maximum(overlap / stride, 1.0)])
        return bank.with_system(
            shocks=shocks, weighted_through=steps, sharing=sharing, outage=outage
        )
