"""A change at the end of a history is followed, whether the series was sent or fed."""

import numpy as np
import pandas as pd
import pytest

from priorcast.core.auto import learn
from priorcast.core.auto.sampling import Sampling
from priorcast.data.grid import Grid
from priorcast.models.auto.spec import Auto
from priorcast.models.base import no_progress
from tests.support.stored import Stored


def sent_and_fed(api, post, y, freq, fed):
    """Return both forecasts of the next step. The stored series is fed its last values."""
    ds, y = pd.date_range("2001-01-07", periods=len(y), freq=freq).astype(str).tolist(), y.tolist()
    stored = Stored(api).put(y=y[:-fed], ds=ds[:-fed])
    for value, when in zip(y[-fed:], ds[-fed:], strict=True):
        stored.observe(y=value, ds=when)
    return post("/v1/forecast", y=y, ds=ds, h=1)["forecast"], stored.forecast(1)


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize(("before", "after"), [(12, 30), (3, 15)])
def test_hourly_counts_follow_a_rise_that_has_lasted_ten_hours(api, post, before, after, seed):
    y = np.random.default_rng(seed).poisson([before] * 504 + [after] * 10)
    for forecast in sent_and_fed(api, post, y, "h", 10):
        assert forecast["yhat"][0] == pytest.approx(after, rel=0.4)


@pytest.mark.parametrize("freq", ["D", "W", "MS"])
def test_two_wild_values_at_the_end_are_no_pair_of_spikes(api, post, freq):
    y = np.append(100 + 5 * np.random.default_rng(1).normal(size=130), [250, 245])
    sent, fed = sent_and_fed(api, post, y, freq, 2)
    assert sent["intervals"]["95"]["hi"][0] > 245
    assert sent["yhat"] == pytest.approx(fed["yhat"], rel=0.1)


@pytest.mark.parametrize(("memory", "stride"), [(0.0, 1), (0.97, 6)])
def test_members_are_compared_on_fewer_slots_only_if_neighbours_are_alike(
    monkeypatch, memory, stride
):
    rng, errors = np.random.default_rng(0), np.zeros(288 * 12)
    for t in range(1, len(errors)):
        errors[t] = memory * errors[t - 1] + rng.normal()
    y, searches = 100 + 20 * np.sin(np.arange(len(errors)) * 2 * np.pi / 288) + errors, []
    explore = learn._Search.explore
    monkeypatch.setattr(
        learn._Search, "explore", lambda own, *rest: searches.append(own) or explore(own, *rest)
    )
    Auto(type="auto").learn(Grid(y, freq="5min"), no_progress)
    (search,) = searches
    assert search.sampling.stride == stride

    points = rng.normal(size=(48, len(search.names)))
    sampled = search.score(points).fit
    search.sampling, search.sampled = Sampling(), (search.y, search.x, search.gate)
    assert np.corrcoef(sampled, search.score(points).fit)[0, 1] > 0.95
