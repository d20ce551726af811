import zlib
from dataclasses import fields, replace
from itertools import chain

import numpy as np
import pytest

from priorcast.core.dlm.bank import Bank, Part, State
from priorcast.core.dlm.filter import run
from priorcast.core.dlm.system import SUBJECTS
from priorcast.forecasting.fitted import fit_series
from priorcast.forecasting.schemas.requests import FitRequest
from priorcast.models.calendar.columns import LastYear, SeasonProfile, rounded
from priorcast.models.inputs import Inputs
from priorcast.service.storage import codec, packed, stored_names
from tests.support.models import UCSC, monthly
from tests.support.stored import months

SPECS = [
    UCSC,
    {"type": "auto", "holidays": {"fair": ["2001-03-04"]}},
    {"type": "ar", "order": 2},
    {"type": "arima", "order": [1, 1, 1]},
    {"type": "trend_ar", "sampler": {"chains": 2, "draws": 20, "warmup": 10}},
]


def fitted(spec):
    request = FitRequest(y=monthly(48), ds=months(48), model=spec)
    return fit_series(request.grid, request)


def assert_same_bank(ours, theirs):
    assert (ours.parts, ours.floor, ours.floor_inferred) == (
        theirs.parts,
        theirs.floor,
        theirs.floor_inferred,
    )
    for a, b in zip(
        chain(*ours.system, ours.state), chain(*theirs.system, theirs.state), strict=True
    ):
        assert type(a) is type(b) or isinstance(b, np.generic)
        np.testing.assert_array_equal(a, b, strict=True)
        if isinstance(a, np.ndarray):  # any other kind of array would compile the kernels again
            assert (a.flags.writeable, a.flags.c_contiguous, a.flags.aligned) == (True,) * 3


@pytest.mark.parametrize("spec", SPECS, ids=lambda spec: spec["type"])
@pytest.mark.parametrize("encode", [codec.encode_model, packed.pack_model])
def test_a_model_and_its_state_come_back_exactly(spec, encode):
    fit = fitted(spec)
    model = packed.unpack_model(encode(fit.model))
    assert_same_bank(model.prior, fit.model.prior)
    assert (model.spec, model.inputs) == (fit.model.spec, fit.model.inputs)
    assert type(model.details) is type(fit.model.details)
    np.testing.assert_equal(model.details, fit.model.details)
    assert_same_bank(packed.unpack_state(packed.pack_state(fit.bank), model.prior), fit.bank)


def test_a_floor_that_a_negative_value_took_away_stays_away():
    fit = fitted({"type": "auto"})
    bank = run(fit.bank, np.array([-1.0])).bank
    assert fit.model.prior.floor == 0
    assert packed.unpack_state(packed.pack_state(bank), fit.model.prior).floor == -np.inf


def test_a_field_that_was_not_stored_takes_its_default():
    model = fitted(UCSC).model
    stored = zlib.decompress(codec.encode_model(replace(model, given=True)))
    field = b'"given":true,'
    older = zlib.compress(stored.replace(field, b" " * len(field)))
    assert codec.decode_model(older).given is False


def test_another_format_or_a_torn_blob_is_unreadable_and_not_misread():
    fit = fitted(UCSC)
    blob = packed.pack_state(fit.bank)
    for damaged in (b"", b"\x03" + blob[1:], b"\x01" + blob[1:], blob[:-8]):
        with pytest.raises(codec.Unreadable):
            packed.unpack_state(damaged, fit.model.prior)
    with pytest.raises(codec.Unreadable):
        packed.unpack_state(blob, fitted({"type": "auto"}).model.prior)
    blob = packed.pack_model(fit.model)
    for damaged in (b"", b"\x03" + blob[1:], blob[:-8], blob[:20] + b"?" + blob[21:]):
        assert packed.outline_of(damaged)[0] is None
        with pytest.raises(codec.Unreadable):
            packed.unpack_model(damaged)


def test_a_packed_model_that_lacks_a_later_field_is_unpacked_but_not_run_as_it_is(monkeypatch):
    model = fitted(UCSC).model
    model = replace(model, prior=model.prior.with_system(tolerance=2.0))
    with monkeypatch.context() as earlier:
        earlier.delitem(packed._NUMBERS, "tolerance")
        blob = packed.pack_model(model)
    assert packed.unpack_model(blob).prior.system.monitoring.tolerance == 1
    assert packed.outline_of(blob)[0] is None
    assert packed.outline_of(packed.pack_model(model))[0]


def test_an_outline_holds_none_of_a_long_table_which_can_still_be_had():
    values = rounded(np.random.default_rng(0).normal(size=5000))
    season = {"component": "season", "period": 5000, "width": 1, "origin": 0, "last": 0}
    inputs = Inputs(columns=(SeasonProfile(**season, shapes=(values,)), LastYear(seen=values)))
    blob = packed.pack_model(replace(fitted(UCSC).model, inputs=inputs))
    outline = packed.outline_of(blob)[0]
    assert len(outline.model.inputs.model_dump_json()) < 500
    assert packed.inputs_of(outline, blob) == inputs


def test_a_field_of_the_system_that_an_earlier_release_lacked_takes_its_default():
    model = fitted(UCSC).model
    model = replace(model, prior=model.prior.with_system(tolerance=2.0))
    stored, field = zlib.decompress(codec.encode_model(model)), b',"tolerance":2.0'
    assert field in stored
    older = zlib.compress(stored.replace(field, b" " * len(field)))
    assert codec.decode_model(older).prior.system.monitoring.tolerance == 1


def test_every_field_has_a_stored_name():
    assert set(stored_names.SYSTEM.values()) == {f for each in SUBJECTS for f in each._fields}
    assert set(stored_names.STATE.values()) == set(State._fields)
    assert set(stored_names.PART.values()) == set(Part._fields)
    apart = {"system", "state", "parts", "gate"}
    assert set(stored_names.BANK.values()) == {field.name for field in fields(Bank)} - apart
