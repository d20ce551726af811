"""The plain form of models and states: that of exports, and of what release 0.1.0 stored.

A blob is a format number, the length of a JSON header, the header, and then the bytes of the
arrays that the header places. Fields go by the names in `stored_names`.
Whatever cannot be read is rebuilt from the record.
"""

import math
import struct
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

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
_FLOAT = np.dtype("<f8")


class Unreadable(Exception):
    """The blob is damaged, or is in a form that this release does not know."""


@contextmanager
def reading() -> Iterator[None]:
    """Raise Unreadable for whatever a blob that makes no sense leads to."""
    try:
        yield
    except (zlib.error, struct.error, LookupError, TypeError, ValueError) as error:
        raise Unreadable(repr(error)) from error


def encode_model(model: Model) -> bytes:
    body = bytearray()
    tree = flatten(model_as_stored(model, _bank_as_stored(model.prior)), body)
    return zlib.compress(_frame(tree) + body, 1)


def decode_model(blob: bytes) -> Model:
    with reading():
        framed = zlib.decompress(blob)
        header, start = _unframe(framed)
        return model_from_stored(inflate(header, memoryview(framed)[start:]), _bank_from_stored)


def decode_state(blob: bytes, prior: Bank) -> Bank:
    """Return the model's prior, in the stored state."""
    with reading():
        header, at = _unframe(blob)
        states = []
        for key in ("shapes", "gate")[: 1 + ("gate" in header)]:
            fields = {}
            for name, shape in as_fields(header[key], names.STATE).items():
                fields[name] = np.ndarray(shape, _FLOAT, blob, at).copy()
                at += fields[name].nbytes
            states.append(State(**fields))
        check_sizes(states[0])
        return in_state(prior, states, floorless=header["floorless"])


def in_state(prior: Bank, states: list[State], *, floorless: bool) -> Bank:
    """Return the prior in a state, and its gate in a second. A value may have taken its floor."""
    gate = prior.gate.with_state(states[1]) if prior.gate and states[1:] else None
    bank = prior.with_state(states[0], gate)
    if floorless and prior.floor > -math.inf:
        return replace(bank, floor=-math.inf, floor_inferred=False)
    return bank


def model_as_stored(model: Model, prior: object) -> dict[str, Any]:
    """Return the model's fields, with this in the place of its prior."""
    extras = model.details._asdict() if model.details else {}
    return as_stored(model, names.MODEL) | {
        "prior": prior,
        "inputs": model.inputs.model_dump(mode="json"),
        "extras": extras | {"resting_at": model.resting_at},
    }


def model_from_stored(tree: dict[str, Any], read_prior: Callable[[Any], Bank]) -> Model:
    extras, details = tree.pop("extras"), names.DETAILS.get(tree["spec"]["type"])
    return Model(
        prior=read_prior(tree.pop("prior")),
        inputs=Inputs(**tree.pop("inputs")),
        resting_at=extras.pop("resting_at", None),
        details=details(**extras) if details else None,
        **as_fields(tree, names.MODEL),
    )


def parts_from_stored(stored: list[dict[str, Any]]) -> tuple[Part, ...]:
    parts = [as_fields(part, names.PART) for part in stored]
    return tuple(Part(**part)._replace(harmonics=tuple(part["harmonics"])) for part in parts)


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
    check_sizes(state)
    parts, gate = parts_from_stored(stored.pop("parts")), stored.pop("gate", None)
    return Bank(
        System(*subjects),
        state,
        parts,
        gate=gate and _bank_from_stored(gate),
        **as_fields(stored, names.BANK),
    )


def check_sizes(state: State) -> None:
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


def flatten(value: Any, body: bytearray) -> Any:
    """Return JSON, with arrays moved to `body`. A list begins with a tag for what it holds."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, np.ndarray):
        at = len(body)
        body += value.tobytes()
        return ["array", value.dtype.str, value.shape, at]
    if isinstance(value, dict):
        return {key: flatten(item, body) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return ["list", *(flatten(item, body) for item in value)]
    if isinstance(value, float) and not math.isfinite(value):
        return ["float", repr(value)]
    return value


def inflate(value: Any, body: memoryview) -> Any:
    if isinstance(value, dict):
        return {key: inflate(item, body) for key, item in value.items()}
    if not isinstance(value, list):
        return value
    tag, *rest = value
    if tag == "array":
        dtype, shape, at = rest
        return np.frombuffer(body, dtype, math.prod(shape), at).reshape(shape).copy()
    return float(rest[0]) if tag == "float" else [inflate(item, body) for item in rest]
