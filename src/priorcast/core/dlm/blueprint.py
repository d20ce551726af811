"""What stored banks have in common if they differ only in their numbers."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from priorcast.core.arrays import Floats, Ints
from priorcast.core.dlm.bank import Bank, packed_positions
from priorcast.core.dlm.layout import Layout

# What the forecast distributions of banks with one layout differ in, besides the filter's record.
LAW = ("power", "shift", "size")
_OF_STATES = ("m", "C", "S", "log_weight", "counters", "in_outage", "tally")
_OF_GATES = ("log_weight", "in_outage")
_TREND = 2  # the first states, which are the level and the slope


class Blueprint:
    """Banks of one member also share the example's LAW, and those with no gate its `open_share`."""

    def __init__(self, example: Bank, layout: Layout) -> None:
        if (table := layout.table()) is None:
            raise ValueError("the banks lack a field that kernels need")
        self.example, self.table = example, table.tobytes()
        self.state_size, self.size = layout.state_size, layout.size
        self.views = View(example, layout, states=False), View(example, layout, states=True)


class View:
    """Those of a bank's numbers that a run hands back: its law, and if asked some of its state.

    Of the states, it shows only the trend's and each season's first. So banks with other
    regressors and holidays are still of one `kind`, and their results can lie side by side.
    """

    def __init__(self, example: Bank, layout: Layout, *, states: bool) -> None:
        differing = LAW * (example.members > 1) + ("open_share",) * bool(example.gate)
        wanted = differing + _OF_STATES * states, _OF_GATES * states
        shown: list[dict[str, Ints]] = [
            {n: np.arange(*own[n][:2]).reshape(own[n].shape) for n in names if n in own}
            for own, names in zip(layout.places, wanted, strict=False)
        ]
        if states:
            trend = range(min(example.size, _TREND))
            seasons = [part for part in example.parts if part.period]
            kept, own = [*trend, *(part.start for part in seasons)], shown[0]
            entries = packed_positions(example.size)[np.ix_(kept, kept)]
            own["m"], own["C"] = own["m"][kept], own["C"][entries[np.tri(len(kept), dtype=bool)]]
            parts = (p._replace(start=i, stop=i + 1) for i, p in enumerate(seasons, len(trend)))
            example = replace(example, parts=tuple(parts))
        words = [each.ravel() for own in shown for each in own.values()]
        self.example, self.words = example, np.concatenate([[], *words]).astype(np.int64).tobytes()
        self._shapes = [{name: each.shape for name, each in own.items()} for own in shown]
        # As text, whose hash is worked out only once.
        self.kind = repr((self._shapes, _traits(example), states and example.parts))

    def split(self, values: Floats) -> list[dict[str, Floats]]:
        """Return the fields of the banks and of their gates, from the shown words (N, words)."""
        banks: list[dict[str, Floats]] = [{} for _ in self._shapes]
        at = 0
        for fields, shapes in zip(banks, self._shapes, strict=True):
            for name, shape in shapes.items():
                own = values[:, at : (at := at + math.prod(shape))]
                fields[name] = own.reshape(len(values), *shape)
        return banks


def _traits(bank: Bank) -> tuple[Any, ...]:
    """Return all that is read from the example in making sense of a run."""
    law = [getattr(bank.observation, name).tolist() for name in LAW] if bank.members == 1 else None
    bounds = bank.floor, bank.floor_inferred, bank.ceiling, bank.open_share
    extras = len(bank.state.excursion), bank.slot_count, bank.cycle
    return bank.members, bank.observation.family, law, bounds, extras
