"""JSON as programs really write it: with a byte-order mark, in UTF-16, or with NaN."""

import re
from typing import Any

import numpy as np
import orjson

from priorcast.data.decoding import decode
from priorcast.errors import Caveat, InvalidInput
from priorcast.limits import check_limit, limits

_OPENING = re.compile(rb"(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)?[\s\0]*+(?:\{|\[[\s\0]*[^A-Za-z])")
_STRING_OR_CONSTANT = re.compile(r'"(?:[^"\\]++|\\.)*+"?|(NaN|-?Infinity)', re.S)
# An infinity goes on as text, so that validation refuses it by field and row.
_CONSTANTS = {"NaN": "null", "Infinity": '"Infinity"', "-Infinity": '"-Infinity"'}
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_DEPTHS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")


def looks_like_json(data: bytes) -> bool:
    return bool(_OPENING.match(data))


def read_json(data: bytes, warnings: list[Caveat]) -> Any:
    if len(data) > limits().max_values:
        count = data.count(b",") + data.count(b"[") + data.count(b"{")
        check_limit(
            "max_values", count, "The number of values in the body", (), "Send it in parts."
        )
    try:
        value = orjson.loads(data)
    except orjson.JSONDecodeError:
        text = decode(data, None, warnings)
        if "NaN" in text or "Infinity" in text:
            text = _STRING_OR_CONSTANT.sub(lambda m: _CONSTANTS.get(m[1], m[0]), text)
        data = text.encode()
        _check_nesting(data)
        try:
            return orjson.loads(data)
        except orjson.JSONDecodeError as error:
            near = text[max(error.pos - 20, 0) : error.pos + 20]
            raise InvalidInput(
                "invalid_json",
                f"The body is not JSON: {error.msg} on line {error.lineno}, near {near!r}. Names "
                "need double quotes, and a table needs Content-Type: text/csv.",
            ) from None
    _check_nesting(data)
    return value


def _check_nesting(data: bytes) -> None:
    max_nesting = limits().max_nesting
    if data.count(b"[") + data.count(b"{") <= max_nesting:
        return
    unescaped = data.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = unescaped.translate(_DEPTHS, _NOT_STRUCTURE).replace(b'""', b"")
    steps = np.frombuffer(b"".join(marks.split(b'"')[::2]), np.int8)
    if steps.cumsum(dtype=np.int32).max(initial=0) > max_nesting:
        raise InvalidInput(
            "limit_exceeded",
            f"The body is nested deeper than the limit of {max_nesting} (PRIORCAST_MAX_NESTING). "
            "No request needs that; look for a list wrapped in lists.",
        )
