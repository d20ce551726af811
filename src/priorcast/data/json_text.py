"""JSON as programs really write it: with a byte-order mark, in UTF-16, or with NaN."""

import re
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from priorcast.data.decoding import decode
from priorcast.errors import Caveat, InvalidInput
from priorcast.limits import check_limit, limits, reserve

_OPENING = re.compile(rb"(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)?[\s\0]*+(?:\{|\[[\s\0]*[^A-Za-z])")
# Such JSON is refused, but as JSON, so that the error points at the remark.
_AFTER_REMARKS = re.compile(rb'(?:\s*+(?:```|//|/\*|#)[^\n]*+){1,20}\s*+\[?\s*+\{\s*+"')
_STRING_OR_CONSTANT = re.compile(r'"(?:[^"\\]++|\\.)*+"?|(NaN|-?Infinity)', re.S)
# An infinity goes on as text, so that validation refuses it by field and row.
_CONSTANTS = {"NaN": "null", "Infinity": '"Infinity"', "-Infinity": '"-Infinity"'}
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_BATCH = re.compile(rb'"(?:series|observations)"\s*:\s*\[')
_LINES = re.compile(r"\s*\{[^\r\n]*\}[ \t]*[\r\n]\s*\{")
_SMALL = 50_000
_DEPTHS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")


def looks_like_json(data: bytes) -> bool:
    return bool(_OPENING.match(data) or _AFTER_REMARKS.match(data))


def read_json(data: bytes, warnings: list[Caveat]) -> Any:
    """Parse JSON, once its size and its shape are known to be within the limits."""
    _check_size(data)
    try:
        value = orjson.loads(data)
    except orjson.JSONDecodeError:
        text = decode(data, None, warnings)
        if "NaN" in text or "Infinity" in text:
            text = _STRING_OR_CONSTANT.sub(lambda m: _CONSTANTS.get(m[1], m[0]), text)
        if _LINES.match(text):  # JSON Lines, in which no text can hold a line break
            text = _as_array(text)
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


def _as_array(text: str) -> str:
    """Put lines of objects in brackets, keeping each on its line."""
    return "[" + re.sub(r"\}(?=[ \t]*[\r\n]\s*\{)", "},", text) + "]"


def _check_size(data: bytes) -> None:
    """Count what the text holds before any of it is built, and reserve the memory for it."""
    if len(data) < min(_SMALL, limits().max_values):
        return
    reserve(4 * len(data))
    objects = data.count(b"{")
    containers = objects + data.count(b"[")
    count = data.count(b",") + containers
    if len(data) > limits().max_values:
        what = "The number of values in the body"
        check_limit("max_values", count, what, (), "Send it in parts.")
    if objects > max(2 * limits().max_batch, _SMALL) and _BATCH.search(data):
        what = "The number of series, observations or other objects in one list"
        check_limit("max_batch", _longest_list_of_objects(data), what, (), "Send them in parts.")
    reserve(4 * len(data) + 70 * count + 150 * containers)


def _longest_list_of_objects(data: bytes) -> int:
    """Count the containers in the longest of the lists that are fields of the body."""
    steps = _steps_in_depth(data)
    depth = steps.cumsum(dtype=np.int32)
    opened = depth[(steps > 0) & (depth <= 3)]
    fields = np.flatnonzero(opened < 3)
    return int(np.diff(fields, append=len(opened)).max(initial=1)) - 1


def _steps_in_depth(data: bytes) -> NDArray[np.int8]:
    """Return 1 for each bracket that opens and -1 for each that closes, outside strings."""
    unescaped = data.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = unescaped.translate(_DEPTHS, _NOT_STRUCTURE).replace(b'""', b"")
    return np.frombuffer(b"".join(marks.split(b'"')[::2]), np.int8)


def _check_nesting(data: bytes) -> None:
    max_nesting = limits().max_nesting
    if data.count(b"[") + data.count(b"{") <= max_nesting:
        return
    if _steps_in_depth(data).cumsum(dtype=np.int32).max(initial=0) > max_nesting:
        raise InvalidInput(
            "limit_exceeded",
            f"The body is nested deeper than the limit of {max_nesting} (PRIORCAST_MAX_NESTING). "
            "No request needs that; look for a list wrapped in lists.",
        )
