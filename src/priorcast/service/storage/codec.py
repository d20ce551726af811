"""The stored form of models and states.

A blob is a format number, the length of a JSON header, the header, and then the bytes of the
arrays that the header places. Fields go by name, so a later release may add one with a default.
Whatever cannot be read is rebuilt from the record.
"""

import math
import struct
import zlib
from collections.abc import Mapping
from dataclasses import fields, replace
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
import orjson

from priorcast.core.dlm.bank import TALLY_SIZE, WATCH_SIZE, Bank, Part, State, System
from priorcast.service.models.base import Model
from priorcast.service.models.inputs import Inputs

FORMAT = 1
_PREFIX = struct.Struct("<HI")
_FLOAT = np.dtype("<f8")
_Bytes = TypeVar("_Bytes", bytes, bytearray)
_Shapes = tuple[tuple[int, ...], ...]


class Unreadable(Exception):
    """The blob is damaged, or is in a form that this release does not know."""


def encode_state(bank: Bank) -> bytes:
    """What a run changes in a bank. It is on the path of every update."""
    state = bank.state
    header = _state_header(tuple([array.shape for array in state]), bank.floor == -math.inf)
    return b"".join([header, *map(np.ascontiguousarray, state)])  # type: ignore[list-item]


def decode_state(blob: bytes, prior: Bank) -> Bank:
    """The model's prior, in the stored state."""
    state, floorless = view_state(bytearray(blob))
    if floorless and prior.floor > -math.inf:
        return replace(prior, state=state, floor=-math.inf, floor_yields=False)
    return prior.with_state(state)


def view_state(buffer: bytearray) -> tuple[State, bool]:
    """A state whose arrays are those bytes, and whether its bank has no floor."""
    try:
        places, floorless = _state_places(bytes(header_of(buffer)))
        state = State._make([np.ndarray(shape, _FLOAT, buffer, at) for shape, at in places])
    except (struct.error, KeyError, TypeError, ValueError) as error:
        raise Unreadable(repr(error)) from error
    _check_memories(state)
    return state, floorless


def header_of(blob: _Bytes) -> _Bytes:
    """States with one header have their arrays in the same places."""
    return blob[: _PREFIX.size + int.from_bytes(blob[2 : _PREFIX.size], "little")]


@lru_cache(maxsize=1024)
def _state_header(shapes: _Shapes, floorless: bool) -> bytes:
    return _frame({"shapes": dict(zip(State._fields, shapes, strict=True)), "floorless": floorless})


@lru_cache(maxsize=1024)
def _state_places(framed: bytes) -> tuple[list[tuple[tuple[int, ...], int]], bool]:
    """Each field's shape and offset."""
    header, at = _unframe(framed)
    places = {}
    for name, shape in header["shapes"].items():
        places[name] = tuple(shape), at
        at += _FLOAT.itemsize * math.prod(shape)
    return [places[name] for name in State._fields], header["floorless"]


def encode_model(model: Model) -> bytes:
    body = bytearray()
    prior = model.prior
    bank = _fields_of(prior) | {
        "system": prior.system._asdict(),
        "state": prior.state._asdict(),
        "parts": [part._asdict() for part in prior.parts],
    }
    tree = _fields_of(model) | {"prior": bank, "inputs": model.inputs.model_dump(mode="json")}
    return zlib.compress(_frame(_flatten(tree, body)) + body, 1)


def decode_model(blob: bytes) -> Model:
    try:
        framed = zlib.decompress(blob)
        header, start = _unframe(framed)
        tree = _inflate(header, memoryview(framed)[start:])
        bank = tree["prior"]
        bank["system"], bank["state"] = System(**bank["system"]), State(**bank["state"])
        bank["parts"] = tuple(
            Part(**part | {"harmonics": tuple(part["harmonics"])}) for part in bank["parts"]
        )
        _check_memories(bank["state"])
        return Model(**tree | {"prior": Bank(**bank), "inputs": Inputs(**tree["inputs"])})
    except (zlib.error, struct.error, KeyError, TypeError, ValueError) as error:
        raise Unreadable(repr(error)) from error


def _check_memories(state: State) -> None:
    """Kernels index these without looking, so another release's sizes must not reach them."""
    if len(state.tally) != TALLY_SIZE or len(state.watch) != WATCH_SIZE:
        raise Unreadable("the counters are those of another release")


def _fields_of(record: Model | Bank) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in fields(record)}


def _frame(header: Mapping[str, Any]) -> bytes:
    text = orjson.dumps(header)
    text += b" " * (-(_PREFIX.size + len(text)) % _FLOAT.itemsize)  # aligns the arrays
    return _PREFIX.pack(FORMAT, len(text)) + text


def _unframe(blob: bytes) -> tuple[Any, int]:
    """The header, and where the arrays begin."""
    version, length = _PREFIX.unpack_from(blob)
    if version != FORMAT:
        raise ValueError(f"format {version}")
    return orjson.loads(blob[_PREFIX.size : _PREFIX.size + length]), _PREFIX.size + length


def _flatten(value: Any, body: bytearray) -> Any:
    """As JSON, with arrays moved to `body`. A list begins with a tag that says what it holds."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, np.ndarray):
        at = len(body)
        body += value.tobytes()
        return ["array", value.dtype.str, value.shape, at]
    if isinstance(value, dict):
        return {key: _flatten(item, body) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return ["list", *(_flatten(item, body) for item in value)]
    if isinstance(value, float) and not math.isfinite(value):
        return ["float", repr(value)]
    return value


def _inflate(value: Any, body: memoryview) -> Any:
    if isinstance(value, dict):
        return {key: _inflate(item, body) for key, item in value.items()}
    if not isinstance(value, list):
        return value
    tag, *rest = value
    if tag == "array":
        dtype, shape, at = rest
        return np.frombuffer(body, dtype, math.prod(shape), at).reshape(shape).copy()
    return float(rest[0]) if tag == "float" else [_inflate(item, body) for item in rest]
