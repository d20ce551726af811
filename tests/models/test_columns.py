"""The kernel that makes x, against the same columns written with whole arrays."""

from dataclasses import replace

import numpy as np
import pytest

from priorcast.core.columns import move_on
from priorcast.core.dlm.layout import simplest_bank
from priorcast.models.inputs import Inputs, Scheduled
from priorcast.models.regressors import (
    Absence,
    Doubt,
    Novelty,
    Regressor,
    Response,
    offsets_of,
    run_lengths,
)

T, WEIGHTS = 200, (0.7, -0.4, 0.2)
DEAL = Regressor(name="deal", filled=True)
PRICE = Regressor(name="price", centre=2.0, seen=(1.5, 2.5), span=0.5, log=True)


def response(anchor):
    return Response(of="deal", source=0, anchor=anchor, weights=WEIGHTS, lengths=(2, 3, 3, 5))


def regressors(seed):
    rng = np.random.default_rng(seed)
    deal = (rng.random(T) < 0.5).repeat(rng.integers(1, 6, T))[:T] * rng.uniform(1, 2, T)
    deal[rng.random(T) < 0.03] = np.nan
    return {"deal": deal, "price": rng.uniform(1, 4, T)}


def plain_ending(column, own, foreseen):
    ages, left = np.minimum(run_lengths(own), column.memory), run_lengths(own[::-1])[::-1] - 1
    ends = foreseen & (np.arange(len(own)) + left < len(own) - 1)
    least, ahead = ages + left.clip(0) * foreseen, np.arange(len(WEIGHTS))
    chances, longer = column._chances()
    unsure = chances[ages[:, None] + ahead] * (ages[:, None] + ahead >= least[:, None])
    unsure /= longer[least.clip(max=len(longer) - 1), None]
    shares = np.where(ends[:, None], left[:, None] == ahead, unsure)
    mean = shares @ WEIGHTS
    return own * mean, np.abs(own) * np.sqrt(np.maximum(shares @ np.square(WEIGHTS) - mean**2, 0))


ANCHORS = ("lag", "start", "after", "end")
INPUTS = Inputs(
    columns=(
        *(DEAL, PRICE, Absence(of="deal"), *map(response, ANCHORS)),
        *(Novelty(weights=(0.3, 0.8)), Doubt(sizes=((0, 0.5), (6, 2.0)))),
        Scheduled(name="V", by_step=tuple(range(T))),
    )
)


@pytest.mark.parametrize("foreseen", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_each_kind_of_column_is_what_its_formula_gives(seed, foreseen):
    x = regressors(seed)
    own, absent, price = np.nan_to_num(x["deal"]), np.isnan(x["deal"]), PRICE.column(x["price"])
    ending, sd = plain_ending(response("end"), own, foreseen)
    excess = (PRICE.scaled(x["price"]) - PRICE.centre - price) / PRICE.span
    spread = [offsets_of(own, anchor, len(WEIGHTS)) @ WEIGHTS for anchor in ANCHORS[:3]]
    novelty, doubt = np.tanh(1.7 * 0.8 * np.abs(excess)), np.hypot(0.5 * absent, 2 * sd)
    expected = np.column_stack([own, price, absent, *spread, ending, novelty, doubt, range(T)])
    ours = INPUTS.matrix(x, None, range(1, T + 1), foreseen=foreseen)
    np.testing.assert_allclose(ours, expected, atol=1e-12)
    assert np.ptp(ours, axis=0).all()


@pytest.mark.parametrize("foreseen", [False, True])
def test_columns_made_a_few_steps_at_a_time_are_those_made_at_once(foreseen):
    x = {name: np.nan_to_num(values) for name, values in regressors(0).items()}
    bank = simplest_bank()
    bank = replace(bank, state=bank.state._replace(past_x=INPUTS.no_past))
    whole = INPUTS.matrix(x, None, range(1, T + 1), foreseen=foreseen)
    for start in range(0, T, 4):
        rest, steps = {name: each[start:] for name, each in x.items()}, range(start + 1, start + 5)
        some = INPUTS.matrix(rest, None, steps, after=bank, foreseen=foreseen)
        np.testing.assert_array_equal(some, whole[start : start + 4])
        move_on(bank.state.past_x, some)


def test_a_copy_with_other_columns_has_its_own_recipe():
    assert INPUTS.regressors == ["deal", "price"]
    assert INPUTS.model_copy(update={"columns": (PRICE,)}).regressors == ["price"]


@pytest.mark.parametrize("column", [response("lag"), Doubt(sizes=((7, 1.0),))])
def test_a_column_cannot_be_made_from_one_that_is_not_before_it(column):
    with pytest.raises(ValueError, match="has to come after"):
        Inputs(columns=(column, DEAL)).matrix(regressors(0), None, range(1, 3))
