"""A large result as JSON in pieces, none of which takes long to make or much memory to hold."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import orjson

_PIECE_VALUES = 20_000
_PIECE_BYTES = 250_000
_FEW = 16  # records of a list, that stand for the others
_NESTED = (dict, list, np.ndarray)


def as_json(value: Any) -> bytes:
    """Encode a value whole, with null for any number that is not finite."""
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)


def has_more_values(value: Any, count: float) -> bool:
    """Say whether a result holds more than so many values, looking no further than it must.

    A long list of records is judged by a sample, as counting costs more than encoding does.
    """
    pending = [(value, 1.0)]  # each with how many it stands for
    while pending and count >= 0:
        value, weight = pending.pop()
        if type(value) is dict:
            count -= weight * len(value)
            pending += [(each, weight) for each in value.values() if type(each) in _NESTED]
        elif type(value) is list:
            count -= weight * len(value)
            if value and count >= 0 and type(value[0]) in _NESTED:
                sample = value[:: len(value) // _FEW or 1]
                pending += [(each, weight * len(value) / len(sample)) for each in sample]
        elif type(value) is np.ndarray:
            count -= weight * value.size
    return count < 0


def json_fragments(value: Any) -> Iterator[bytes]:
    """Yield what joins to `as_json(value)`."""
    if not has_more_values(value, _PIECE_VALUES):
        yield as_json(value)
    elif isinstance(value, dict):
        for i, (name, each) in enumerate(value.items()):
            yield (b"," if i else b"{") + as_json(name) + b":"
            yield from json_fragments(each)
        yield b"}"
    elif (nested := type(value[0]) in _NESTED) and _are_large(value):
        for i, each in enumerate(value):
            yield b"," if i else b"["
            yield from json_fragments(each)
        yield b"]"
    else:
        step = _FEW if nested else _PIECE_VALUES
        for i in range(0, len(value), step):
            yield (b"," if i else b"[") + as_json(value[i : i + step])[1:-1]
        yield b"]"


def _are_large(records: Any) -> bool:
    """Say whether a few of them are too much for one piece."""
    return has_more_values(records, _PIECE_VALUES * max(len(records) / _FEW, 1))


def in_pieces(fragments: Iterable[bytes]) -> Iterator[bytes]:
    """Gather fragments into pieces that are worth sending."""
    piece = bytearray()
    for fragment in fragments:
        piece += fragment
        if len(piece) >= _PIECE_BYTES:
            yield bytes(piece)
            piece.clear()
    if piece:
        yield bytes(piece)
