"""Every ability holds for amounts and counts, with and without zeros, at every frequency."""

from itertools import product

import numpy as np
import pytest

from benchmarks.accuracy import invented, sweep
from benchmarks.accuracy.invented import PACES, Business
from tests.support.stored import Stored, checked

TRAITS = [
    *(invented.season, invented.narrow_peak, invented.growth, invented.promotions),
    *(invented.prices, invented.idle_regressors, invented.spikes, invented.slump),
    *(invented.step, invented.gap, invented.running_total),
]
KINDS = list(product(["amounts", "counts"], ["open", "with zeros"]))
LEVELS, ALLOWED = {"amounts": 4000, "counts": 20}, {"amounts": 0.12, "counts": 0.2}


def streamed(api, body):
    """Store all but the last two values, and post those one at a time."""
    x = body.get("x", {})
    first = {name: values[:-2] for name, values in x.items()}
    series = Stored(api).put(y=body["y"][:-2], ds=body["ds"][:-2], x=first)
    for at in (-2, -1):
        series.observe(y=body["y"][at], x={name: values[at] for name, values in x.items()})
    return series.post("forecast", h=body["h"], x_future=body.get("x_future"))


@pytest.mark.parametrize("freq", PACES)
@pytest.mark.parametrize(("kind", "zeros"), KINDS)
@pytest.mark.parametrize("trait", TRAITS, ids=lambda trait: trait.__name__)
def test_a_trait_is_forecast(api, post, trait, kind, zeros, freq):
    """Each trait is also streamed, at each frequency for another kind of value."""
    turn = TRAITS.index(trait) + list(PACES).index(freq) + KINDS.index((kind, zeros))
    series = Business(freq, LEVELS[kind], seed=turn, counts=kind == "counts").having(trait)
    if trait in (invented.gap, invented.running_total):
        series.having(invented.season)
    if zeros == "with zeros":
        series.having(invented.closures)
    body = series.request()
    result = post("/v1/forecast", **body) if turn % len(KINDS) else streamed(api, body)
    yhat = result["forecast"]["yhat"]
    assert result["chosen"]["cumulative"] == series.cumulative
    assert (result["chosen"]["gate"] is not None) == (zeros == "with zeros") or kind == "counts"
    increases = np.diff(yhat, prepend=body["y"][-1]) if series.cumulative else yhat
    assert series.error(increases) < ALLOWED[kind]


def test_a_sweep_of_mixed_traits_is_never_absurd_and_beats_a_planner_s_rules(api):
    verdicts = []
    for seed in range(sweep.SERIES, sweep.SERIES + 80):
        body = (series := invented.drawn(seed)).request()
        result = checked(api.post("/v1/forecast", json=body))
        verdicts.append(sweep.judge(seed, series, body, result))
    assert [each.miss.name for each in verdicts if each.miss.absurd or each.implausible] == []
    ratio, lost = sweep.summary(verdicts)
    assert ratio < 0.68
    assert lost < 0.04
