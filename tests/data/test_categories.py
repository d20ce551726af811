"""Regressors that hold text, in JSON and in tables."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest

from tests.support.models import dlm

LIFT = {"none": 100, "tv": 300, "flyer": 150, "": 100}
PLAN = ["none", "tv", "none", "flyer"]
EXPECTED = pytest.approx([LIFT[each] for each in PLAN], rel=0.15)
DAYS = pd.date_range("2024-01-01", periods=124).strftime("%Y-%m-%d").tolist()


def history(seed=0):
    rng = np.random.default_rng(seed)
    promo = rng.choice(["none", "tv", "flyer"], 120, p=[0.7, 0.15, 0.15]).tolist()
    y = [round(LIFT[each] * rng.normal(1, 0.06), 1) for each in promo]
    return {"y": y, "ds": DAYS[:120], "x": {"promo": promo}}


def table(seed=0):
    data = history(seed)
    columns = {"ds": DAYS, "y": data["y"] + [None] * 4, "promo": data["x"]["promo"] + PLAN}
    return pd.DataFrame(columns).to_csv(index=False)


def codes(result):
    return [warning["code"] for warning in result["warnings"]]


@pytest.mark.parametrize(
    "model",
    [{"type": "auto"}, dlm({"type": "trend"}, {"type": "regression", "columns": ["promo"]})],
    ids=["auto", "dlm"],
)
@pytest.mark.parametrize("seed", range(2))
def test_each_category_has_its_own_effect(post, model, seed):
    future = {"promo": ["None", " TV", "none", "flyer"]}
    result = post("/v1/forecast", **history(seed), x_future=future, model=model)
    assert (result["forecast"]["yhat"], codes(result)) == (EXPECTED, [])


@pytest.mark.parametrize("usual", ["none", "", "0"])
def test_a_table_s_text_with_a_future_is_a_regressor(api, usual):
    forecast = api.post("/v1/forecast", content=table().replace("none", usual) + "2024-05-04,,tv")
    assert forecast.json()["forecast"]["ds"][:4] == DAYS[120:]
    assert forecast.json()["forecast"]["yhat"][:4] == EXPECTED


@pytest.mark.parametrize("numeric", [False, True])
def test_dropping_a_column_does_not_move_the_dates(api, numeric):
    file = (
        table().replace("none", "0").replace("tv", "2").replace("flyer", "1")
        if numeric
        else table()
    )
    assert api.post("/v1/forecast?x_cols=none", content=file).json()["forecast"]["ds"] == DAYS[120:]


def test_text_with_no_future_is_used_once_its_remedy_is_taken(api):
    past = table().rsplit("\n", 5)[0]
    [warning] = api.post("/v1/tables", content=past).json()["warnings"]
    assert [(each["option"], each["value"]) for each in warning["remedies"]] == [
        ("x_cols", "promo")
    ]
    [series] = api.post("/v1/tables?x_cols=promo", content=past).json()["series"]
    assert series["x"] == history()["x"]


def test_a_category_first_seen_in_the_future_counts_as_the_usual_one(post):
    new, usual = (
        post("/v1/forecast", **history(), x_future={"promo": [p]}) for p in ("radio", "none")
    )
    assert (new["forecast"], codes(new)) == (usual["forecast"], ["new_category"])


@pytest.mark.parametrize(
    ("fields", "says"),
    [
        ({"x": {"p": ["1,5", "2,5", "3"]}}, "x.p[0]: Input should be a valid number"),
        ({"x": {"p": [1, "x", 3]}}, "x.p[1]: Input should be a valid number"),
        ({"x": {"p": [1, 2, 4]}, "x_future": {"p": ["tv"]}}, "that regressor holds numbers"),
        ({"x": {"p": ["a", "b", "a"]}}, "x_future.p is missing"),
        ({"y": [1] * 99, "x": {"p": [f"id-{i}" for i in range(99)]}}, "99 different texts"),
    ],
)
def test_text_that_is_no_category_is_refused(post, fields, says):
    assert says in post("/v1/forecast", 422, **{"y": [1, 2, 3]} | fields)["detail"]


def test_a_job_keeps_the_text(api):
    job = api.post("/v1/forecast", content=table(), headers={"Prefer": "respond-async"})
    assert (
        api.get(f"{job.headers['location']}/result?wait=120").json()["forecast"]["yhat"] == EXPECTED
    )


def test_parquet_comes_back_with_the_numbers_of_the_json(api):
    pl.read_csv(table().encode(), try_parse_dates=True).write_parquet(file := io.BytesIO())
    accept = {"Accept": "application/vnd.apache.parquet"}
    frame = pl.read_parquet(
        api.post("/v1/forecast", content=file.getvalue(), headers=accept).content
    )
    forecast = api.post("/v1/forecast", content=table()).json()["forecast"]
    assert (frame["ds"].dtype, frame["ds"].cast(str).to_list()) == (pl.Date, forecast["ds"])
    assert frame["hi-95"].to_list() == forecast["intervals"]["95"]["hi"]
    series = [{"id": 7, "y": [1, 2, 3]}, {"id": "bad", "y": ["x"]}]
    mixed = pl.read_parquet(
        api.post("/v1/forecast/batch", json={"series": series}, headers=accept).content
    )
    assert mixed.select("unique_id", "ds").rows() == [("7", 4), ("bad", None)]
    assert "y[0]" in mixed["error"][1]
