"""A bank's numbers as plain words, so that a kernel can run banks that Python has never built.

The words are the state's and then the system's, each with its gate's after it, and each filled up
to whole blocks for packing.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from priorcast.core.addresses import PLACE, leaves
from priorcast.core.arrays import Ints
from priorcast.core.dlm.bank import Bank, State
from priorcast.core.dlm.components import trend
from priorcast.core.dlm.superpose import Observation, superpose
from priorcast.core.dlm.system import SUBJECTS, System
from priorcast.core.packing import Words, whole_blocks

Shapes = Mapping[str, Sequence[int]]  # by field, in the order in which they lie


class Place(NamedTuple):
    start: int
    stop: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]


@cache
def simplest_bank() -> Bank:
    """Return a bank that shows the type of each field, which is the same in all banks."""
    return superpose([trend(1)], Observation(S=[1.0]))


def fields_of(bank: Bank) -> dict[str, Any]:
    """Return all of a bank's numbers by name, but for its gate's."""
    return dict(leaves(bank.system), **bank.state._asdict(), open_share=bank.open_share)


@cache
def _examples() -> dict[str, Any]:
    return {name: np.asarray(value) for name, value in fields_of(simplest_bank()).items()}


def as_words(fields: Iterable[tuple[str, Any]]) -> Words:
    """Lay values end to end, each in whole words."""
    pieces = [np.asarray(value, _examples()[name].dtype).tobytes() for name, value in fields]
    joined = b"".join(piece + bytes(-len(piece) % 8) for piece in pieces)
    return np.frombuffer(bytearray(joined.ljust(8 * whole_blocks(len(joined) // 8), b"\0")), "u8")


class Layout:
    """Where the fields lie, for all banks that have these shapes."""

    def __init__(self, banks: Sequence[Shapes]) -> None:
        """Take the shapes of a bank, and then of its gate. A field left out has its default."""
        self.places: list[dict[str, Place]] = [{} for _ in banks]
        self.state_size = self._place(banks, 0, of_state=True)
        self.size = self._place(banks, self.state_size, of_state=False)

    def _place(self, banks: Sequence[Shapes], at: int, *, of_state: bool) -> int:
        for places, shapes in zip(self.places, banks, strict=True):
            for name, shape in shapes.items():
                example = _examples()[name]
                if len(shape) != example.ndim or min(shape, default=0) < 0:
                    raise ValueError(f"{name} cannot have the shape {shape}")
                if (name in State._fields) == of_state:
                    start, at = at, at + math.ceil(math.prod(shape) * example.itemsize / 8)
                    places[name] = Place(start, at, tuple(shape), example.dtype)
        return whole_blocks(at)

    def table(self) -> Ints | None:
        """Return the places (banks, fields, PLACE) for kernels, unless a field has none."""
        example = simplest_bank()
        fields = [*leaves(example.system), *leaves(example.state)]
        table = np.zeros((len(self.places), len(fields), PLACE), np.int64)
        for rows, places in zip(table, self.places, strict=True):
            for row, (name, value) in zip(rows, fields, strict=True):
                if place := places.get(name):
                    row[: 1 + len(place.shape)] = place.start, *place.shape
                elif np.size(value):  # else it is an array that the bank does without
                    return None
        return table

    def banks(self, words: Words) -> list[Bank]:
        """Return the bank and its gate, as views of the words and with nothing but numbers."""
        banks = []
        for places in self.places:
            fields = {name: _view(words, place) for name, place in places.items()}
            subjects: list[Any]
            state, *subjects = (
                kind(**{name: fields[name] for name in kind._fields if name in fields})
                for kind in (State, *SUBJECTS)
            )
            banks.append(Bank(System(*subjects), state, (), open_share=fields["open_share"]))
        return banks


def _view(words: Words, place: Place) -> Any:
    array = np.ndarray(place.shape, place.dtype, words.data, 8 * place.start)
    return array if place.shape else array.item()


def with_fields(bank: Bank, fields: Mapping[str, Any]) -> Bank:
    """Return the bank with other values for some of `fields_of` it."""
    rest = dict(fields)
    state = {name: rest.pop(name) for name in State._fields if name in rest}
    open_share = rest.pop("open_share", bank.open_share)
    system = bank.system.replacing(**rest)
    return replace(bank, system=system, state=bank.state._replace(**state), open_share=open_share)
