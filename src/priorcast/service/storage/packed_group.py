"""The stored form of a group: its loan as JSON, and then each lender's array, all deflated."""

import struct
import zlib

import numpy as np
import orjson

from priorcast.models.auto.related.loan import Group, Loan
from priorcast.service.storage.codec import Unreadable, reading

_FORMAT = 1
_PREFIX = struct.Struct("<HI")  # the format, and the length of the JSON


def pack_group(group: Group) -> bytes:
    """Equal groups give equal bytes."""
    lengths = {name: len(group.own[name]) for name in sorted(group.own)}
    header = orjson.dumps([group.loan.model_dump(mode="json"), lengths])
    numbers = np.concatenate([np.empty(0), *map(group.own.__getitem__, lengths)]).astype("<f8")
    # The floats' first bytes, then their second and so on, which lets the exponents deflate.
    planes = numbers.view(np.uint8).reshape(-1, 8).T.tobytes()
    return _PREFIX.pack(_FORMAT, len(header)) + zlib.compress(header + planes, 6)


def unpack_group(blob: bytes) -> Group:
    with reading():
        version, size = _PREFIX.unpack_from(blob)
        if version != _FORMAT:
            raise Unreadable(f"a group has the unknown format {version}")
        body = zlib.decompress(blob[_PREFIX.size :])
        loan, lengths = orjson.loads(body[:size])
        planes = np.frombuffer(body, np.uint8, offset=size).reshape(8, sum(lengths.values()))
        numbers = planes.T.copy().view("<f8").ravel()
        arrays = np.split(numbers, np.cumsum(list(lengths.values()), dtype=int))
        return Group(Loan.model_validate(loan), dict(zip(lengths, arrays, strict=False)))
