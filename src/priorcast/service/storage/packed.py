"""The packed form in which models and states are stored, and which kernels run as it is.

A model is a prefix, a deflated JSON header, its packed system, its packed state at time 0, and
any other arrays, deflated, or else its lent columns. The header has the shapes of a bank's fields,
but none of its numbers, so series with no columns mostly share theirs, and it is seldom read.

A state is a prefix and its packed arrays, which have the shapes of the model's own.
Blobs in the plain form of `codec` are read too.
"""

import math
import struct
import zlib
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import orjson

from priorcast.core.dlm.bank import Bank, State
from priorcast.core.dlm.blueprint import LAW, Blueprint
from priorcast.core.dlm.layout import Layout, as_words, fields_of, with_fields
from priorcast.core.dlm.system import SUBJECTS
from priorcast.core.packing import BLOCK, Words, pack, unpack, whole_blocks
from priorcast.models.base import Model
from priorcast.models.inputs import Inputs
from priorcast.service.storage import codec, packed_columns
from priorcast.service.storage import stored_names as names
from priorcast.service.storage.cache import Cache
from priorcast.service.storage.codec import Unreadable, reading
from priorcast.service.storage.stored_names import as_fields, as_stored

FORMAT = 2
_TAG = struct.pack("<H", FORMAT)
_MODEL = struct.Struct("<HIII")  # the format, and where the header, system and state end
_STATE = struct.Struct("<H?")  # the format, and whether the bank has no floor
_NUMBERS = names.STATE | names.SYSTEM | {"open_share": "open_share"}
_BOUNDS = {name: field for name, field in names.BANK.items() if name not in _NUMBERS}
_DEFAULTS = {k: v for kind in (State, *SUBJECTS) for k, v in kind._field_defaults.items()}
_OUTLINE_BYTES, _COLUMN_BYTES, _BLUEPRINT_BYTES = 2500, 1200, 45_000  # roughly, in memory


class Outline(NamedTuple):
    """What the models with one header share."""

    # Its prior has the right shapes, parts, bounds and family, but only zeros. Its columns lack
    # their long tables, which `inputs_of` gives.
    model: Model
    blueprint: Blueprint
    state_prefix: bytes  # of a state that has the prior's floor
    borrows: bool  # some of its columns are lent


_outlines: Cache[bytes, Outline] = Cache(room=250_000_000)
_blueprints: Cache[bytes, Blueprint] = Cache(room=50_000_000)


def is_packed(blob: bytes) -> bool:
    return blob.startswith(_TAG)


def is_current(model: Model) -> bool:
    """Return whether its holidays still fall where they did when it was learned."""
    return all(each.is_current() for each in model.inputs.holidays)


def pack_model(model: Model) -> bytes:
    banks = _with_gate(model.prior)
    fields = [_in_order(bank) for bank in banks]
    described = [_described(bank, own) for bank, own in zip(banks, fields, strict=True)]
    body = bytearray()
    tree = codec.flatten(codec.model_as_stored(model, None), body) | {"prior": described}
    tail = zlib.compress(body, 1) if body else b""
    hollow, lent = packed_columns.take_lent(model.inputs)
    if lent and not tail:
        tree["inputs"], tail = codec.flatten(hollow.model_dump(mode="json"), body), lent
        tree["lent"] = True
    header = zlib.compress(orjson.dumps(tree), 6)
    numbers = [(_NUMBERS[name], value) for own in fields for name, value in own.items()]
    system = pack(as_words(each for each in numbers if each[0] not in State._fields))
    pieces = [header, system, _packed_arrays(model.prior)]
    ends = _MODEL.size + np.cumsum([len(piece) for piece in pieces])
    return b"".join([_MODEL.pack(FORMAT, *ends), *pieces, tail])


def unpack_model(blob: bytes) -> Model:
    if not is_packed(blob):
        return codec.decode_model(blob)
    with reading():
        _, header, system, state = _MODEL.unpack_from(blob)
        tree = orjson.loads(zlib.decompress(blob[_MODEL.size : header]))
        layout = _layout(described := tree.pop("prior"))
        words = np.concatenate(
            [
                unpack(blob[system:state], layout.state_size),
                unpack(blob[header:system], layout.size - layout.state_size),
            ]
        )
        if tree.pop("lent", False):
            model = _model(tree, _prior(described, layout, words), b"")
            return replace(model, inputs=packed_columns.with_lent(model.inputs, blob[state:]))
        body = zlib.decompress(blob[state:]) if len(blob) > state else b""
        return _model(tree, _prior(described, layout, words), body)


def outline_of(blob: bytes) -> tuple[Outline | None, bytes | memoryview]:
    """Return a model's outline and its packed system. Without an outline, unpack it whole."""
    if len(blob) < _MODEL.size:
        return None, b""
    version, header, system, state = _MODEL.unpack_from(blob)
    if version != FORMAT or (system - header) % 8:
        return None, b""
    lent = blob.startswith(packed_columns.TAG, state)
    if state != len(blob) and not lent:
        return None, b""
    text = blob[_MODEL.size : header]
    outline = _outlines.get(text) or _outline(text)
    return outline if outline and outline.borrows == lent else None, memoryview(blob)[header:system]


def inputs_of(outline: Outline, blob: bytes) -> Inputs:
    """Return the whole inputs of a model that has this outline."""
    with reading():
        _, header, _, state = _MODEL.unpack_from(blob)
        tree = orjson.loads(zlib.decompress(blob[_MODEL.size : header]))
        inputs = Inputs(**codec.inflate(tree["inputs"], memoryview(b"")))
        return packed_columns.with_lent(inputs, blob[state:]) if outline.borrows else inputs


def pack_state(bank: Bank) -> bytes:
    """Return what a run changes in a bank, and in its gate."""
    return _state_prefix(bank) + _packed_arrays(bank)


def unpack_state(blob: bytes, prior: Bank) -> Bank:
    """Return the model's prior, in the stored state."""
    if not is_packed(blob):
        return codec.decode_state(blob, prior)
    with reading():
        banks, states, at = _with_gate(prior), [], 0
        size = whole_blocks(sum(array.size for bank in banks for array in bank.state))
        numbers = unpack(blob[_STATE.size :], size).view(float)
        for bank in banks:
            fields = {}
            for name in names.STATE.values():
                like = getattr(bank.state, name)
                fields[name] = numbers[at : (at := at + like.size)].reshape(like.shape)
            states.append(State(**fields))
        return codec.in_state(prior, states, floorless=_STATE.unpack_from(blob)[1])


def _with_gate(bank: Bank) -> list[Bank]:
    return [bank, bank.gate] if bank.gate else [bank]


def _state_prefix(bank: Bank) -> bytes:
    return _STATE.pack(FORMAT, bank.floor == -math.inf)


def _packed_arrays(bank: Bank) -> bytes:
    arrays = [getattr(each.state, n) for each in _with_gate(bank) for n in names.STATE.values()]
    filling = np.zeros(-sum(array.size for array in arrays) % BLOCK)
    return pack(np.concatenate([*arrays, filling], axis=None).view(np.uint64))


def _in_order(bank: Bank) -> dict[str, Any]:
    """Return a bank's numbers by stored name. A system's whole blocks come first, to pack well."""
    fields = fields_of(bank)
    kept = {
        name: np.asarray(fields[field])
        for name, field in _NUMBERS.items()
        if not (field in _DEFAULTS and _is_same_nothing(fields[field], _DEFAULTS[field]))
    }
    ragged = {n for n, value in kept.items() if n not in names.STATE and value.nbytes % (8 * BLOCK)}
    return {name: kept[name] for name in sorted(kept, key=ragged.__contains__)}


def _is_same_nothing(value: Any, default: Any) -> bool:
    return isinstance(default, np.ndarray) and not value.size and value.shape == default.shape


def _described(bank: Bank, fields: dict[str, Any]) -> dict[str, Any]:
    bounds = codec.flatten(as_stored(bank, _BOUNDS), bytearray())
    parts = codec.flatten([as_stored(part, names.PART) for part in bank.parts], bytearray())
    shapes = {name: value.shape for name, value in fields.items()}
    # What the banks of a fleet have to share, and is otherwise among their numbers.
    shared = {name: fields[name].tolist() for name in LAW if name in fields and bank.members == 1}
    shared |= {} if bank.gate else {"open_share": bank.open_share}
    shared |= {"width": fields["width"].tolist()} if "width" in fields else {}
    return {
        "shapes": shapes,
        "shared": shared | {"family": int(bank.observation.family)},
        "bounds": bounds,
        "parts": parts,
    }


def _layout(described: list[dict[str, Any]]) -> Layout:
    return Layout([as_fields(each["shapes"], _NUMBERS) for each in described])


def _prior(described: list[dict[str, Any]], layout: Layout, words: Words) -> Bank:
    bank, *gate = (
        replace(
            with_fields(
                bare,
                {n: np.array(v) if n in (*LAW, "width") else v for n, v in own["shared"].items()},
            ),
            parts=codec.parts_from_stored(codec.inflate(own["parts"], memoryview(b""))),
            **as_fields(codec.inflate(own["bounds"], memoryview(b"")), _BOUNDS),
        )
        for bare, own in zip(layout.banks(words), described, strict=True)
    )
    codec.check_sizes(bank.state)
    return bank.with_state(bank.state, *gate)


def _model(tree: dict[str, Any], prior: Bank, body: bytes) -> Model:
    fields = codec.inflate(tree | {"prior": None}, memoryview(body))
    return codec.model_from_stored(fields, lambda _: prior)


def _outline(header: bytes) -> Outline | None:
    """Read a header, and keep its outline if it has one."""
    try:
        with reading():
            tree = orjson.loads(zlib.decompress(header))
            text, size = orjson.dumps(tree.pop("prior")), _OUTLINE_BYTES + len(header)
            if (blueprint := _blueprints.get(text)) is None:
                blueprint = _blueprints.keep(text, _blueprint(text), _BLUEPRINT_BYTES)
                size += _BLUEPRINT_BYTES  # the outline may be all that holds it
            borrows, inputs = tree.pop("lent", False), tree["inputs"]
            inputs["columns"] = list(map(packed_columns.without_tables, inputs["columns"]))
            size += 3 * len(orjson.dumps(tree))
            model = _model(tree, blueprint.example, b"")
    except Unreadable:
        return None
    if not is_current(model):
        return None
    outline = Outline(model, blueprint, _state_prefix(model.prior), borrows)
    return _outlines.keep(header, outline, size + _COLUMN_BYTES * len(model.inputs.columns))


def _blueprint(text: bytes) -> Blueprint:
    layout = _layout(described := orjson.loads(text))
    return Blueprint(_prior(described, layout, _zeros(layout.size.bit_length())), layout)


@cache
def _zeros(bits: int) -> Words:
    """Return the words that all examples of about one size are views of."""
    return np.zeros(1 << bits, np.uint64)
