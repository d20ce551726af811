"""The accuracy of saved runs equals a plain calculation in pandas."""

import io

import numpy as np
import pandas as pd
import pytest

from tests.support.planning import CSV, WEEKS, N, accuracy, override, save_run, weekly
from tests.support.stored import Stored, checked, codes


@pytest.fixture(scope="module")
def played(store):
    """Five weekly cycles, and then edits. Gives the runs' names, and each forecast and outcome."""
    client, rng, tag = store.client, np.random.default_rng(0), Stored(store.client).id
    means, members, runs = (3, 40, 900, 12), [], [f"{tag}-{week}" for week in range(5)]
    for i, mean in enumerate(means):
        data = weekly(mean, i, counts=mean < 5) | {"tags": [tag, f"dept={i % 2}"]}
        members.append(Stored(client).put(**data | {"ds": WEEKS[2:N], "y": data["y"][2:]}))
    override(client, ids=members[1].id, ds=WEEKS[N + 1], until=WEEKS[N + 3], percent=20)
    for week, run in enumerate(runs):
        save_run(client, run, tags=[tag], h=3 + week % 2, level=[80, 95] if week else [50, 80])
        for i, (series, mean) in enumerate(zip(members, means, strict=True)):
            y = None if (i, week) == (3, 1) else int(rng.poisson(mean))
            series.observe(ds=WEEKS[N + week], y=y, censored=i == 0 and week in (1, 2))
    members[2].observe(ds=WEEKS[N + 1], y=1000)
    members[2].observe(ds=WEEKS[0], y=900)  # which gives its steps new numbers
    members[1].post("interventions", 201, type="ignore", ds=WEEKS[N + 2])
    members[3].post("interventions", 201, type="ignore", ds=WEEKS[N - 20], until=WEEKS[N - 1])
    ignored = {members[1].id: [WEEKS[N + 2]], members[3].id: WEEKS[N - 20 : N]}

    def table(path, **query):
        return pd.read_csv(io.StringIO(client.get(path, params=query, headers=CSV).text))

    values = pd.concat(table(f"{each.path}/observations") for each in members)
    counted = [
        ds not in ignored.get(i, ()) for i, ds in zip(values.unique_id, values.ds, strict=True)
    ]
    values = values[np.array(counted) & (values.censored != 1)].dropna(subset="y")
    rows = pd.concat(table(f"/v1/runs/{run}").assign(run=run) for run in runs).reset_index()
    rows["lag"] = rows.groupby(["run", "unique_id"]).cumcount() + 1
    rows["baseline"] = rows.baseline.fillna(rows.yhat)
    origins = rows.groupby(["run", "unique_id"]).ds.transform("min")
    rows["naive"] = [
        values[(values.unique_id == i) & (values.ds < origin)].y.iloc[-1]
        for i, origin in zip(rows.unique_id, origins, strict=True)
    ]
    rows["dept"] = rows.unique_id.map({each.id: str(i % 2) for i, each in enumerate(members)})
    return runs, rows.merge(values[["unique_id", "ds", "y"]])


def assert_scores(scores, rows):
    size, error = rows.y.abs().sum(), rows.yhat - rows.y
    expected = {
        "n": len(rows),
        "wape": error.abs().sum() / size,
        "bias": error.sum() / size,
        "mae": error.abs().mean(),
        "baseline_wape": (rows.baseline - rows.y).abs().sum() / size,
        "naive_wape": (rows.naive - rows.y).abs().sum() / size,
        "overridden": (rows.baseline != rows.yhat).sum(),
    }
    assert {name: scores[name] for name in expected} == pytest.approx(expected)
    had = {level: rows.dropna(subset=f"lo-{level}") for level in ("50", "80", "95")}
    coverage = {k: r.y.between(r[f"lo-{k}"], r[f"hi-{k}"]).mean() for k, r in had.items() if len(r)}
    assert scores["coverage"] == pytest.approx(coverage)


def test_accuracy_by_lag_tag_and_series_is_that_of_pandas(store, played):
    runs, rows = played
    result = accuracy(store.client, runs=runs, aggregate=[["dept"]])
    assert_scores(result["overall"], rows)
    for part, column, key in [
        ("by_lag", "lag", lambda each: each["lag"]),
        ("aggregates", "dept", lambda each: each["by"]["dept"]),
        ("results", "unique_id", lambda each: each["id"]),
    ]:
        assert sorted(map(key, result[part])) == sorted(rows[column].unique())
        for each in result[part]:
            assert_scores(each, rows[rows[column] == key(each)])
    assert result["overall"]["wape"] != result["overall"]["baseline_wape"]


def test_runs_dates_lags_and_series_narrow_what_is_scored(store, played):
    runs, rows = played
    dates = {"from": WEEKS[N + 1], "until": WEEKS[N + 3]}
    for asked, kept in [
        ({"runs": runs[1:3]}, rows.run.isin(runs[1:3])),
        ({"lag": 1}, rows.lag == 1),
        ({"lag": [2, 4]}, rows.lag.isin([2, 4])),
        (dates, rows.ds.between(*dates.values())),
        ({"tags": {"dept": "1"}}, rows.dept == "1"),
        ({"ids": [rows.unique_id[0]]}, rows.unique_id == rows.unique_id[0]),
    ]:
        assert_scores(accuracy(store.client, **{"runs": runs} | asked)["overall"], rows[kept])


def test_the_series_that_most_need_attention_come_first(store, played):
    runs, rows = played
    error, baseline = rows.yhat - rows.y, rows.baseline - rows.y
    sums = pd.DataFrame(
        {"worst": error.abs(), "bias": error, "override": error.abs() - baseline.abs(), "y": rows.y}
    )
    sums = sums.groupby(rows.unique_id).sum()
    sums = sums.assign(wape=sums.worst / sums.y, bias=sums.bias.abs())
    for order in ("worst", "wape", "bias", "override"):
        results = accuracy(store.client, runs=runs, order=order, limit=2)["results"]
        assert [each["id"] for each in results] == sums[order].nlargest(2).index.tolist()
    table = store.client.post("/v1/accuracy", json={"runs": runs}, headers=CSV).text
    assert (
        pd.read_csv(io.StringIO(table)).unique_id.tolist() == sums.worst.nlargest(4).index.tolist()
    )


def test_a_series_that_is_stored_again_is_scored_by_its_dates(store, new):
    client, name = store.client, new().id
    series, daily = new().put(**weekly(20)), new().put(**weekly(20))
    save_run(client, name, ids=[series.id, daily.id], h=2)
    assert codes(accuracy(client, runs=name)) == ["nothing_to_score"]
    [yhat] = series.forecast(1)["yhat"]
    series.put(200, "?replace=true", y=[18, 25], ds=WEEKS[N - 1 : N + 1], freq="W-MON")
    daily.put(200, "?replace=true", y=[1, 2, 3], ds=["2024-07-28", "2024-07-29", "2024-07-30"])
    result = accuracy(client, runs=name)
    assert (result["overall"]["wape"], result["overall"]["naive_wape"]) == pytest.approx(
        ((25 - yhat) / 25, 7 / 25)
    )
    assert codes(result) == ["not_scored"]
    assert accuracy(client, 404, runs=["never saved"])["code"] == "run_not_found"


def test_stored_series_are_backtested_by_tag_as_if_they_were_sent(store, new):
    client, tag = store.client, new().id
    data = [weekly(20), weekly(30, 1) | {"censored": [False] * (N - 1) + [True]}]
    data[0]["interventions"] = [{"type": "ignore", "t": N - 2}]
    series = [each | {"id": new().put(**each, tags=[tag]).id} for each in data]
    series.sort(key=lambda each: each["id"])
    for options in ({"h": 2, "n_windows": 2}, {"h": 2, "n_windows": 1, "aggregate": [[]]}):
        stored = checked(client.post("/v1/backtest/stored", json={"tags": [tag], **options}))
        assert stored == checked(
            client.post("/v1/backtest/batch", json={"series": series, **options})
        )
    missing = checked(client.post("/v1/backtest/stored", json={"ids": ["nobody"]}))
    assert missing["results"][0]["error"]["code"] == "series_not_found"
