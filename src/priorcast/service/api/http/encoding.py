"""A large result as JSON in pieces, none of which takes long to make or much memory to hold."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np
import orjson

_PIECE_VALUES = 20_000
_PIECE_BYTES = 250_000
_RECORDS = 32  # of a list, that are tried as one fragment
_NESTED = {dict, list, np.ndarray}


def as_json(value: Any) -> bytes:
    """Encode a value whole, with null for any number that is not finite."""
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)


def has_more_values(value: Any, count: int) -> bool:
    """Say whether a result holds more than so many values, looking no further than it must."""
    level = [value]  # a whole level at a time, as a fleet's records are many and small
    while level:
        dicts = [each for each in level if type(each) is dict]
        lists = [each for each in level if type(each) is list and each]
        count -= sum(map(len, chain(dicts, lists)))
        count -= sum([each.size for each in level if type(each) is np.ndarray])
        if count < 0:
            return True
        inner = chain(map(dict.values, dicts), [each for each in lists if type(each[0]) in _NESTED])
        level = [each for each in chain.from_iterable(inner) if type(each) in _NESTED]
    return False


def json_fragments(value: Any) -> Iterator[bytes]:
    """Yield what joins to `as_json(value)`."""
    if not has_more_values(value, _PIECE_VALUES):
        yield as_json(value)
    elif isinstance(value, dict):
        for i, (name, each) in enumerate(value.items()):
            yield (b"," if i else b"{") + as_json(name) + b":"
            yield from json_fragments(each)
        yield b"}"
    elif type(value[0]) in _NESTED:
        for i in range(0, len(value), _RECORDS):
            if not has_more_values(some := value[i : i + _RECORDS], _PIECE_VALUES):
                yield (b"," if i else b"[") + as_json(some)[1:-1]
                continue
            for j, each in enumerate(some, i):
                yield b"," if j else b"["
                yield from json_fragments(each)
        yield b"]"
    else:
        for i in range(0, len(value), _PIECE_VALUES):
            yield (b"," if i else b"[") + as_json(value[i : i + _PIECE_VALUES])[1:-1]
        yield b"]"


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
