"""The stored form of models and states.

A blob is a format number, the length of a JSON header, the header, and then the bytes of the
arrays that the header places. Fields go by the names in `stored_names`.
Whatever cannot be read is rebuilt from the record.
"""

import math
import struct
import zlib
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from itertools import chain
from typing import Any, NamedTuple, TypeVar

import numpy as np
import orjson

from priorcast.core.dlm.bank import MONITOR_STATE_SIZE, N_COUNTERS, Bank, Part, State
from priorcast.core.dlm.system import SUBJECTS, System
from priorcast.models.base import Model
from priorcast.models.inputs import Inputs
from priorcast.service.storage import stored_names as names
from priorcast.service.storage.stored_names import as_fields, as_stored

FORMAT = 1
_PREFIX = struct.Struct("<HI")
_STATE_KEYS = ("shapes", "gate")  # in a state's header
_FLOAT = np.dtype("<f8")
_Bytes = TypeVar("_Bytes", bytes, bytearray)
_Shapes = tuple[tuple[int, ...], ...]


class Unreadable(Exception):
    """The blob is damaged, or is in a form that this release does not know."""


def encode_state(bank: Bank) -> bytes:
    """Return what a run changes in a bank, and then in its gate. Every update takes this path."""
    states = (bank.state, bank.gate.state) if bank.gate else (bank.state,)
    shapes = tuple([tuple([array.shape for array in state]) for state in states])
    header = _state_header(shapes, bank.floor == -math.inf)
    return b"".join([header, *map(np.ascontiguousarray, chain(*states))])  # type: ignore[list-item]


def decode_state(blob: bytes, prior: Bank) -> Bank:
    """Return the model's prior, in the stored state."""
    return view_state(bytearray(blob)).of(prior)


class StoredState(NamedTuple):
    state: State
    gate: State | None
    floorless: bool  # a value has taken away the floor that was inferred

    def of(self, prior: Bank) -> Bank:
        """Return the model's prior in this state."""
        gate = prior.gate.with_state(self.gate) if prior.gate and self.gate else None
        bank = prior.with_state(self.state, gate)
        if self.floorless and prior.floor > -math.inf:
            return replace(bank, floor=-math.inf, floor_inferred=False)
        return bank


def view_state(buffer: bytearray) -> StoredState:
    """Return a state whose arrays are those very bytes."""
    try:
        places, floorless = _state_places(bytes(header_of(buffer)))
        states = [
            State(**{name: np.ndarray(shape, _FLOAT, buffer, at) for name, shape, at in each})
            for each in places
        ]
    except (struct.error, KeyError, TypeError, ValueError) as error:
        raise Unreadable(repr(error)) from error
    _check_sizes(states[0])
    return StoredState(states[0], states[1] if len(states) > 1 else None, floorless)


def header_of(blob: _Bytes) -> _Bytes:
    """States with one header have their arrays in the same places."""
    return blob[: _PREFIX.size + int.from_bytes(blob[2 : _PREFIX.size], "little")]


@lru_cache(maxsize=1024)
def _state_header(shapes: tuple[_Shapes, ...], floorless: bool) -> bytes:
    stored = {field: name for name, field in names.STATE.items()}
    header: dict[str, Any] = {"floorless": floorless}
    for key, own in zip(_STATE_KEYS, shapes, strict=False):
        by_field = zip(State._fields, own, strict=True)
        unused = {field for field, shape in zip(State._fields, own, strict=True) if not all(shape)}
        unused &= State._field_defaults.keys()
        header[key] = {stored[field]: shape for field, shape in by_field if field not in unused}
    return _frame(header)


@lru_cache(maxsize=1024)
def _state_places(framed: bytes) -> tuple[list[list[tuple[str, tuple[int, ...], int]]], bool]:
    """Return each state's fields with their shapes and offsets, and whether there is no floor."""
    header, at = _unframe(framed)
    places: list[list[tuple[str, tuple[int, ...], int]]] = []
    for key in _STATE_KEYS[: 1 + (_STATE_KEYS[1] in header)]:
        places.append([])
        for field, shape in as_fields(header[key], names.STATE).items():
            places[-1].append((field, tuple(shape), at))
            at += _FLOAT.itemsize * math.prod(shape)
    return places, header["floorless"]


def encode_model(model: Model) -> bytes:
    extras = model.details._asdict() if model.details else {}
    tree = as_stored(model, names.MODEL) | {
        "prior": _bank_as_stored(model.prior),
        "inputs": model.inputs.model_dump(mode="json"),
        "extras": extras | {"resting_at": model.resting_at},
    }
    body = bytearray()
    return zlib.compress(_frame(_flatten(tree, body)) + body, 1)


def decode_model(blob: bytes) -> Model:
    try:
        framed = zlib.decompress(blob)
        header, start = _unframe(framed)
        tree = _inflate(header, memoryview(framed)[start:])
        extras, details = tree.pop("extras"), names.DETAILS.get(tree["spec"]["type"])
        return Model(
            prior=_bank_from_stored(tree.pop("prior")),
            inputs=Inputs(**tree.pop("inputs")),
            resting_at=extras.pop("resting_at", None),
            details=details(**extras) if details else None,
            **as_fields(tree, names.MODEL),
        )
    except (zlib.error, struct.error, KeyError, TypeError, ValueError) as error:
        raise Unreadable(repr(error)) from error


def _bank_as_stored(bank: Bank) -> dict[str, Any]:
    return as_stored(bank, names.BANK) | {
        "system": {name: bank.system.field(field) for name, field in names.SYSTEM.items()},
        "state": as_stored(bank.state, names.STATE),
        "parts": [as_stored(part, names.PART) for part in bank.parts],
        "gate": bank.gate and _bank_as_stored(bank.gate),
    }


def _bank_from_stored(stored: dict[str, Any]) -> Bank:
    fields = as_fields(stored.pop("system"), names.SYSTEM)
    subjects: list[Any] = [
        subject(**{name: fields[name] for name in subject._fields if name in fields})
        for subject in SUBJECTS
    ]
    state = State(**as_fields(stored.pop("state"), names.STATE))
    _check_sizes(state)
    parts = [as_fields(part, names.PART) for part in stored.pop("parts")]
    gate = stored.pop("gate", None)
    return Bank(
        System(*subjects),
        state,
        tuple(Part(**part)._replace(harmonics=tuple(part["harmonics"])) for part in parts),
        gate=gate and _bank_from_stored(gate),
        **as_fields(stored, names.BANK),
    )


def _check_sizes(state: State) -> None:
    """Kernels index these without looking, so another release's sizes must not reach them."""
    if len(state.counters) != N_COUNTERS or len(state.monitor_state) != MONITOR_STATE_SIZE:
        raise Unreadable("the counters are those of another release")


def _frame(header: Mapping[str, Any]) -> bytes:
    text = orjson.dumps(header)
    text += b" " * (-(_PREFIX.size + len(text)) % _FLOAT.itemsize)  # aligns the arrays
    return _PREFIX.pack(FORMAT, len(text)) + text


def _unframe(blob: bytes) -> tuple[Any, int]:
    """Return the header, and where the arrays begin."""
    version, length = _PREFIX.unpack_from(blob)
    if version != FORMAT:
        raise ValueError(f"format {version}")
    return orjson.loads(blob[_PREFIX.size : _PREFIX.size + length]), _PREFIX.size + length


def _flatten(value: Any, body: bytearray) -> Any:
    """Return JSON, with arrays moved to `body`. A list begins with a tag for what it holds."""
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
