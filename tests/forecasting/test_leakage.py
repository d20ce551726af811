"""A regressor that is the target in disguise is warned of, and a strong cause is not."""

import numpy as np
import pytest

from priorcast.forecasting.leakage import mirrors
from tests.support.stored import Stored, codes, days

N = 140
T = np.arange(N)


def cases(seed):
    """Pairs of y and x, as the disguised ones and the honest ones."""
    rng = np.random.default_rng(seed)

    def noise(sd):
        return rng.lognormal(0, sd, N)

    promo, week = rng.random(N) < 0.25, 1 + 0.4 * np.sin(2 * np.pi * T / 7)
    price, heat = 5 * noise(0.01) * 0.75**promo, 18 + 4 * rng.normal(size=N)
    units, sparse = 100 * week * 2.5**promo * noise(0.15), rng.poisson(1.0, N) * 1.0
    moving, days_open = 5 * noise(0.2), rng.choice([5.0, 6.0, 7.0], N)
    disguised = {
        "copy": (units, units),
        "straight line": (units - 100, 32 - 1.8 * units),
        "revenue": (units, units * price),
        "revenue of a slow seller": (sparse, sparse * price),
        "orders": (units, np.rint(3 * units * noise(0.02))),
    }
    honest = {
        "promotion": (100 * 2.5**promo * noise(0.001), promo * 1.0),
        "open": (units * (T % 7 > 0), (T % 7 > 0) * 1.0),
        "days open": (100 * days_open * noise(0.01), days_open),
        "elastic price": (1e4 * moving**-3 * noise(0.01), moving),
        "temperature": ((200 + 5 * heat) * noise(0.005), heat),
        "shared growth": (1.05**T * noise(0.003), 3 * 1.05**T * noise(0.003)),
        "shared season": (100 * week * noise(0.01), 7 * week * noise(0.01)),
        "two lines": (1.0 + T, 5.0 + 2 * T),
        "constant": (units, np.ones(N)),
        "unknown": (units, np.full(N, np.nan)),
    }
    return disguised, honest


@pytest.mark.parametrize("seed", range(5))
def test_only_a_second_measure_of_the_target_mirrors_it(seed):
    disguised, honest = cases(seed)
    found = [name for name, (y, x) in (disguised | honest).items() if mirrors(y, x, [7])]
    assert found == list(disguised)


def test_a_backtest_names_the_future_that_it_knew_and_every_result_warns(post, api):
    units, revenue = cases(0)[0]["revenue"]
    x = {"revenue": revenue.tolist(), "sky": ["sun", "rain", "fog", "sun"] * (N // 4)}
    body = {"y": units.tolist(), "ds": days(N), "x": x}
    backtest = post("/v1/backtest", **body, n_windows=1)
    assert backtest["known_regressors"] == ["revenue", "sky"]
    stored = Stored(api).put(**body).post("forecast", x_future={"revenue": [500], "sky": ["sun"]})
    for result in (backtest, stored):
        assert codes(result).count("regressor_mirrors_target") == 1
        assert any("x.revenue rises" in each["message"] for each in result["warnings"])
    series = [{"id": "a", **body}, {"id": "b", "y": body["y"], "ds": body["ds"]}]
    joint = post("/v1/backtest/batch", series=series, aggregate=[[]], n_windows=1)
    known = [each["known_regressors"] for each in joint["results"] + joint["aggregates"]]
    assert known == [["revenue", "sky"], [], ["revenue", "sky"]]
