"""Forecasts that add up."""

import csv
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from tests.support.jobs import ASYNC, finish
from tests.support.models import level, monthly
from tests.support.stored import codes, days, months

BATCH = "/v1/forecast/batch"
CROSSED = [[], ["state"], ["kind"], ["state", "kind"]]


def shops(values=monthly, count=48, ds=months):
    return [
        {
            "id": f"shop-{i}",
            "tags": {"state": state, "kind": kind},
            "y": values(count, i),
            "ds": ds(count),
        }
        for i, (state, kind, _) in enumerate(product("AB", "xy", range(2)))
    ]


def rare_sales(count, seed):
    return np.random.default_rng(seed).poisson(0.15 + 0.4 * seed, count).tolist()


def spiky(count, seed):
    rng = np.random.default_rng(seed)
    return (rng.gamma(0.7, 5, count) * np.where(rng.random(count) < 0.04, 300, 1)).tolist()


def members_of(group, series, answer):
    pairs = zip(series, answer["results"], strict=True)
    return [part["forecast"] for sent, part in pairs if group["by"].items() <= sent["tags"].items()]


def sd_of(interval):
    return (np.array(interval["hi"]) - interval["lo"]) / (2 * norm.ppf(0.975))


@pytest.mark.parametrize(
    ("values", "true_mean", "slack"),
    [(monthly, 957, 0.01), (rare_sales, 12.4, 0.15), (spiky, 363, 0.5)],
)
def test_means_and_paths_add_up_in_crossed_groupings_and_stay_what_the_data_were(
    post, values, true_mean, slack
):
    series = shops(values)
    answer = post(BATCH, series=series, h=4, aggregate=CROSSED, paths=200, total=True)
    assert [each["id"] for each in answer["aggregates"]][:6] == [
        *("total", "state=A", "state=B", "kind=x", "kind=y", "state=A,kind=x")
    ]
    for group in answer["aggregates"]:
        whole, parts = group["forecast"], members_of(group, series, answer)
        for field in ("yhat", "paths"):
            assert_allclose(
                whole[field], np.sum([part[field] for part in parts], axis=0), rtol=1e-12
            )
        assert whole["total"]["yhat"] == pytest.approx(sum(part["total"]["yhat"] for part in parts))
        assert (whole["point"], whole["counts"]) == ("mean", values is rare_sales)
    paths = np.array([each["forecast"]["paths"] for each in answer["results"]])
    assert paths.min() >= 0
    assert (paths.dtype.kind == "i") == (values is rare_sales)
    total = answer["aggregates"][0]["forecast"]["yhat"]
    assert np.mean(total) == pytest.approx(true_mean, rel=slack)


@pytest.mark.parametrize("correlation", [-0.02, 0, 0.1, 0.7])
def test_a_total_s_interval_is_that_of_the_correlation_that_made_the_data(post, correlation):
    """Thirty random walks. Taken as independent, their sum would be up to 4.6 times too narrow."""
    rng, n, h = np.random.default_rng(0), 30, 4
    covariance = correlation + (1 - correlation) * np.eye(n)
    shocks = rng.normal(
        size=(200, n)
    )  # made exactly white, so that no sampling error is allowed for
    shocks = np.linalg.qr(shocks)[0] * np.sqrt(200) @ np.linalg.cholesky(covariance).T
    series = [{"id": i, "y": y} for i, y in enumerate(shocks.cumsum(axis=0).T.tolist())]
    model = level(V=1e-6, W=1, m0=0, C0=1e-6)
    answer = post(BATCH, series=series, h=h, model=model, aggregate=[[]], total=True)
    total, member = answer["aggregates"][0]["forecast"], answer["results"][0]["forecast"]
    steps, each = np.arange(1, h + 1), covariance.sum()
    assert_allclose(total["yhat"], shocks.sum(), atol=1e-3)
    assert_allclose(sd_of(total["intervals"]["95"]), np.sqrt(each * steps), rtol=0.06)
    assert_allclose(
        sd_of(total["total"]["intervals"]["95"]), np.sqrt(each * steps @ steps), rtol=0.06
    )
    assert_allclose(sd_of(member["intervals"]["95"]), np.sqrt(steps), rtol=0.06)


def test_a_total_of_rare_sales_allows_for_the_days_that_are_busy_everywhere(post):
    rng = np.random.default_rng(0)
    y = rng.poisson(0.4 * rng.gamma(4, 1 / 4, 200), (40, 200))
    series = [{"id": i, "y": row} for i, row in enumerate(y.tolist())]
    total = post(BATCH, series=series, h=2, aggregate=[[]])["aggregates"][0]["forecast"]
    # Its variance is 16 + 16**2 / 4, where independent series would have about 18.
    assert_allclose(sd_of(total["intervals"]["95"]), np.sqrt(80), rtol=0.2)
    assert_allclose(total["yhat"], 16, rtol=0.15)


def test_a_group_s_history_shows_a_season_that_is_lost_in_the_noise_of_each_series(post):
    rng, season = np.random.default_rng(0), 2 * np.sin(2 * np.pi * np.arange(72) / 12)
    series = [
        {"id": i, "y": (100 + season[:60] + rng.normal(0, 8, 60)).tolist()} for i in range(40)
    ]
    body = {"series": series, "freq": "MS", "h": 12}
    summed = np.sum([each["forecast"]["yhat"] for each in post(BATCH, **body)["results"]], axis=0)
    joint = post(BATCH, aggregate=[[]], **body)["aggregates"][0]["forecast"]["yhat"]
    ours, theirs = (np.std(each - 40 * season[60:]) for each in (joint, summed))
    assert ours < 0.8 * theirs


@pytest.mark.parametrize("aggregate", [None, [[]]])
def test_each_series_has_its_own_stream_wherever_it_stands_in_the_batch(post, aggregate):
    rng = np.random.default_rng(0)
    series = [{"id": name, "y": rng.normal(size=200).tolist()} for name in "abc"]
    body = {"model": level(V=1, W=0.01, m0=0, C0=1), "paths": 500, "aggregate": aggregate}
    first = post(BATCH, series=series, **body)["results"]
    assert post(BATCH, series=series[::-1], **body)["results"] == first[::-1]
    assert post(BATCH, series=series, seed=1, **body)["results"] != first
    a, b, _ = (np.ravel(each["forecast"]["paths"]) for each in first)
    assert abs(np.corrcoef(a, b)[0, 1]) < 0.25


def test_series_that_are_new_or_behind_or_have_gaps_are_all_in_the_total(post):
    series, truth = shops(count=60), np.sum([monthly(63, i)[60:] for i in range(8)], axis=0)
    for each, steps in zip(series, [np.s_[40:], np.s_[59:], np.s_[:57]], strict=False):
        each.update(y=each["y"][steps], ds=each["ds"][steps])
    series[3]["y"][50:58] = [None] * 8
    answer = post(BATCH, series=series, h=3, aggregate=[[], ["state"]])
    assert {tuple(each["forecast"]["ds"]) for each in answer["results"]} == {tuple(months(63)[60:])}
    assert [each["forecast"]["t"][0] for each in answer["results"][:3]] == [21, 2, 61]
    assert codes(answer) == ["series_behind"]
    assert "'shop-2' ends up to 3 steps" in answer["warnings"][0]["message"]
    assert_allclose(answer["aggregates"][0]["forecast"]["yhat"], truth, rtol=0.03)


def test_what_is_planned_for_one_series_reaches_the_total_undiminished(post):
    series = shops()
    plain = post(BATCH, series=series, h=3, aggregate=CROSSED)["aggregates"][0]["forecast"]
    series[0]["interventions"] = [{"type": "effect", "t": 50, "amount": 500}]
    planned = post(BATCH, series=series, h=3, aggregate=CROSSED)["aggregates"][0]["forecast"]
    assert_allclose(np.subtract(planned["yhat"], plain["yhat"]), [0, 500, 0], atol=8)


def test_bounds_hold_and_a_day_when_all_are_shut_stays_empty(post):
    def open_hours(count, seed):
        return (np.minimum(rare_sales(count, seed + 9), 6) * (np.arange(count) % 7 != 6)).tolist()

    body = {"model": {"type": "auto", "bounds": [0, 6]}, "h": 7, "paths": 100, "aggregate": [[]]}
    answer = post(BATCH, series=shops(open_hours, 140, days)[:4], **body)
    assert np.max([each["forecast"]["paths"] for each in answer["results"]]) == 6
    assert answer["aggregates"][0]["forecast"]["intervals"]["80"]["hi"][6] == 0


@pytest.mark.parametrize(
    ("change", "code"),
    [
        ({"tags": {"kind": "x"}}, "missing_tag"),
        ({"tags": ["state=A", "state=B"]}, "ambiguous_tag"),
        ({"ds": days(48)}, "mixed_frequencies"),
        ({"ds": None}, "mixed_frequencies"),
        ({"ds": [day[:8] + "15" for day in months(48)]}, "mixed_frequencies"),
        ({"y": [None] * 48}, "no_values"),
        ({"y": ["many"] * 48}, "invalid_request"),
        ({"x": {"price": monthly(48)}}, "missing_x_future"),
    ],
)
def test_a_series_that_cannot_be_in_the_total_is_named_and_never_left_out(post, change, code):
    series = shops()[:3]
    series[1] |= change
    problem = post(BATCH, 422, series=series, aggregate=[["state"]])
    assert problem["code"] == code
    assert "'shop-1'" in problem["detail"]


def test_a_table_s_columns_are_tags_and_a_job_is_one_joint_forecast(api, post):
    series, groupings = shops()[2:6], [[], ["state"]]
    expected = post(BATCH, series=series, h=2, aggregate=groupings)
    job = api.post(BATCH, json={"series": series, "h": 2, "aggregate": groupings}, headers=ASYNC)
    assert finish(api, job) == expected
    rows = [
        f"{s['id']},{s['tags']['state']},{ds},{y}"
        for s in series
        for ds, y in zip(s["ds"], s["y"], strict=True)
    ]
    query, text = {"h": 2, "aggregate": '[[], ["state"]]'}, "\n".join(["id,state,ds,y", *rows])
    table = api.post("/v1/forecast", content=text, params=query, headers={"Accept": "text/csv"})
    parts = expected["results"] + expected["aggregates"]
    assert [
        (row["unique_id"], float(row["yhat"])) for row in csv.DictReader(table.iter_lines())
    ] == [(part["id"], pytest.approx(y)) for part in parts for y in part["forecast"]["yhat"]]


def test_a_group_s_history_shows_the_season_that_its_promoted_items_hide(post):
    rng, t = np.random.default_rng(0), np.arange(48)
    offer = rng.random((40, 48)) < 0.2
    offer[:, 36:] = t[36:] == 41
    means = (1 + 0.3 * np.sin(2 * np.pi * t / 12)) * 100 * 3.0**offer
    y = means * rng.gamma(4, 1 / 4, means.shape)
    series = [
        {
            "id": i,
            "y": y[i, :36].tolist(),
            "ds": months(36),
            "x": {"offer": (offer[i, :36] + 0).tolist()},
            "x_future": {"offer": (offer[i, 36:] + 0).tolist()},
        }
        for i in range(40)
    ]
    joint = np.array(
        post(BATCH, series=series, aggregate=[[]])["aggregates"][0]["forecast"]["yhat"]
    )
    alone = post(BATCH, series=series, point="mean")["results"]
    summed, truth = np.sum([each["forecast"]["yhat"] for each in alone], 0), means[:, 36:].sum(0)
    usual = t[36:] != 41
    assert np.abs(joint - truth)[usual].mean() < 0.7 * np.abs(summed - truth)[usual].mean()
    assert joint[5] > summed[5] > 2 * summed[usual].mean()
