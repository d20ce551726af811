"""Groups, and the columns that they lend to models, are stored with nothing lost."""

import numpy as np
import pytest

from priorcast.data.grid import Grid
from priorcast.forecasting.estimation import learn_model
from priorcast.forecasting.related.groups import Lender, group_of, kinship_of
from priorcast.models.auto.related.loan import as_logs
from priorcast.models.auto.spec import Auto
from priorcast.models.base import no_progress
from priorcast.models.calendar.shared import Shared
from priorcast.models.inputs import Inputs
from priorcast.service.storage.codec import Unreadable
from priorcast.service.storage.packed import inputs_of, outline_of, pack_model, unpack_model
from priorcast.service.storage.packed_columns import take_lent, with_lent
from priorcast.service.storage.packed_group import pack_group, unpack_group
from tests.support.models import monthly

SPEC = Auto(type="auto", related=[])
NOISE = np.random.default_rng(0).normal(size=500)


@pytest.fixture(scope="module")
def group():
    lenders = {str(i): Lender(Grid(np.array(monthly(60, i)), freq="MS")) for i in range(3)}
    return group_of(kinship_of(SPEC, []), lenders, no_progress)


def test_a_group_comes_back_exactly_and_a_damaged_one_is_unreadable(group):
    again = unpack_group(blob := pack_group(group))
    assert [again.lent_to(name) for name in "0123"] == [group.lent_to(name) for name in "0123"]
    assert pack_group(again) == blob
    for damaged in (b"", blob[:-9], b"\2" + blob[1:], blob[:40] + bytes(8) + blob[48:]):
        with pytest.raises(Unreadable):
            unpack_group(damaged)


@pytest.mark.parametrize(
    ("values", "width"),
    [(as_logs(NOISE), 2), (as_logs(1e-4 * NOISE - 7), 2), ((0.0,) * 500, 2), (tuple(NOISE), 8)],
)
def test_a_lent_column_takes_two_bytes_a_step_where_that_loses_nothing(values, width):
    inputs = Inputs(columns=(Shared(component="related", start=-3, by_step=values, cycle=7),))
    hollow, packed = take_lent(inputs)
    assert with_lent(hollow, packed) == inputs
    assert len(packed) // 500 == width


def test_a_borrower_s_model_has_an_outline_unless_its_columns_are_cut_off(group):
    grid = Grid(np.array(monthly(20, 5)), freq="MS")
    model = learn_model(grid, SPEC.borrowing(group.loan), (), no_progress)
    blob = pack_model(model)
    assert unpack_model(blob).inputs == model.inputs
    outline, steps = outline_of(blob)[0], range(1, 300)
    ours = inputs_of(outline, blob).matrix({}, None, steps)
    np.testing.assert_array_equal(ours, model.inputs.matrix({}, None, steps))
    without = blob[: -len(take_lent(model.inputs)[1])]
    assert outline_of(without)[0] is None
    for damaged in (without, blob[:-2]):
        with pytest.raises(Unreadable):
            unpack_model(damaged)
