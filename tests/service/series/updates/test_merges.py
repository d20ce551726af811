"""Samples that are merged into steps on the observation routes."""

import numpy as np
import pandas as pd
import pytest

from tests.support.stored import checked, key

TIMES = pd.date_range("2024-03-04 09:00:05", periods=24, freq="15s")
STAMPS = TIMES.strftime("%Y-%m-%dT%H:%M:%S").tolist()


@pytest.mark.parametrize("merge", ["mean", "max", "min", "last"])
def test_samples_in_any_order_and_on_either_route_give_the_steps_that_pandas_does(
    store, new, merge
):
    rng, series = np.random.default_rng(0), new().put(freq="1min")
    y = rng.normal(size=len(TIMES))
    for i, piece in enumerate(np.array_split(rng.permutation(len(y)), 8)):
        if i % 2:
            rows = [{"id": series.id, "y": y[at], "ds": STAMPS[at]} for at in piece]
            body = {"merge": merge, "observations": [*rows, {"id": series.id, "y": 1}]}
            results = checked(store.client.post("/v1/observations", json=body))["results"]
            assert [each["status"] == "failed" for each in results] == [False] * 3 + [True]
        else:
            series.observe(merge=merge, y=y[piece].tolist(), ds=[STAMPS[at] for at in piece])
    expected = pd.Series(y, TIMES).resample("1min").agg(merge)
    assert series.get("observations")["y"] == pytest.approx(expected.tolist())
    assert series.get()["filling"]


def test_a_rate_holds_across_requests_resets_and_retries(new):
    series = new().put(freq="1min", timezone="Europe/Paris")
    counts = [*range(600, 870, 45), *range(45, 300, 45)]
    for at in (0, 1, 1, 3, 2, 4, 5, 6, 7, 7):
        series.observe(merge="rate", y=counts[at], ds=STAMPS[at])
    series.observe(merge="rate", y=counts[8], ds="2024-03-04T08:02:05Z")
    assert series.get("observations")["y"] == pytest.approx([3, 3, 3])
    assert "as ds" in series.observe(422, merge="rate", y=1, t=3)["detail"]
    monthly = new().put(freq="MS")
    assert "one length" in monthly.observe(422, merge="rate", y=1, ds="2024-01-05")["detail"]


def test_a_mean_counts_every_sample_once_and_a_replaced_value_as_one(new):
    series, headers = new().put(y=[5, 5, 5]), key()
    for _ in range(2):
        series.send(
            "POST", "observations", headers=headers, merge="mean", y=[5, 5, None], t=[3] * 3
        )
    series.send(
        "POST", "observations", 409, headers=headers, merge="max", y=[5, 5, None], t=[3] * 3
    )
    assert series.observe(merge="mean", y=9, t=3)["results"][0]["y"] == 6
    series.observe(y=1, t=3)
    assert series.observe(merge="mean", y=3, t=3)["results"][0]["y"] == 2
