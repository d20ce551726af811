"""A stored value that is only a lower bound stays one, whatever happens to its series."""

import numpy as np
import pytest

from priorcast.service.series.lifecycle.drafts import draft_of
from priorcast.service.series.schemas import ManyUpdatesRequest, SeriesRequest, UpdateRequest
from priorcast.service.series.state.conditions import Conditions
from priorcast.service.series.updates.batch import batch_of
from priorcast.service.series.updates.single import update_of
from tests.support.models import dlm, level, sold_out
from tests.support.servers import wait_until
from tests.support.stored import assert_same_forecast, checked, days, key, numbers

LEVEL = level(V=9, W=0.1, m0=20, C0=50)
TREND = {"type": "trend", "discount": 0.98, "m0": 3, "C0": 1}
COUNTS = dlm(TREND, family="poisson")
LOGGED = dlm(TREND, transform="log", variance={"n0": 2, "S0": 0.05})


def head(data, n):
    return {name: values[:n] for name, values in data.items()}


def many(client, rows, status=200, headers=None, **options):
    body = {"observations": rows, **options}
    return checked(client.post("/v1/observations", json=body, headers=headers), status)


@pytest.mark.parametrize("model", [LEVEL, COUNTS, LOGGED])
def test_a_series_fed_step_by_step_equals_one_run(new, model):
    data, options = sold_out(275), {"model": model, "monitor": "adapt"}
    series = new().put(**head(data, 235), **options)
    for i in range(235, 275):  # past a checkpoint, and with exact values waiting in between
        row = {name: values[i] for name, values in data.items()}
        if i % 3:
            [outcome] = series.observe(**row)["results"]
        else:
            [outcome] = many(series.client, [{"id": series.id, **row}])["results"]
        assert outcome["status"] == "appended"
        assert outcome.get("censored", False) == row["censored"]
        series.assert_forecast_is_that_of(**head(data, i + 1), **options)
    for i in (270, 100):
        data["y"][i], data["censored"][i] = 25, not data["censored"][i]
        series.observe(t=i + 1, y=25, censored=data["censored"][i])
        series.assert_forecast_is_that_of(**data, **options)
    assert series.get("observations")["censored"] == data["censored"]


def test_a_learned_model_is_that_of_the_series_sent_whole(new):
    data = sold_out(200)
    whole, grown, name = new().put(**data), new().put(**head(data, 60)), new().id
    grown.observe(**{field: values[60:] for field, values in data.items()})
    checked(whole.client.post("/v1/series", json={"series": [{"id": name, **data}]}))
    for series in (whole, grown, new(name)):
        series.assert_forecast_is_that_of(**data)
    sales = new().put(y=data["y"], ds=data["ds"])
    assert np.mean(sales.forecast()["yhat"]) < 18 < np.mean(whole.forecast()["yhat"]) < 22


def test_an_automatic_model_takes_bounds_one_by_one_as_it_does_together(new):
    data = sold_out(220)
    singly, together = (new().put(**head(data, 200)) for _ in range(2))
    together.observe(**{name: values[200:] for name, values in data.items()})
    for i in range(200, 220):
        singly.observe(**{name: values[i] for name, values in data.items()})
    assert singly.get()["learned_n"] == 200
    assert_same_forecast(singly.forecast(), together.forecast())


def test_a_sampled_fit_is_carried_only_with_the_same_flags(new):
    sampler = {"chains": 2, "draws": 30, "warmup": 30}
    model = {"type": "structural", "components": [{"type": "trend"}], "transform": "log"}

    def fitted(body):
        series = new().put(202, **body)
        wait_until(lambda: series.get()["status"] == "ready")
        return series

    series = fitted(sold_out(60) | {"model": model | {"sampler": sampler}})
    export = series.get("export")
    assert_same_forecast(fitted(export).forecast(), series.forecast())
    request = SeriesRequest(**export | {"censored": [y == 0 for y in export["y"]]})
    assert draft_of("copy", request).carried is None


def test_changing_only_the_flag_is_a_correction(new):
    series = new().put(y=[20, 21, 19, 12], model=LEVEL)
    exact = series.forecast()
    assert "censored" not in series.get("observations") | series.get("export") | series.get("fit")
    sends = [False, True, True, None]
    outcomes = [series.observe(t=4, y=12, censored=each)["results"][0] for each in sends]
    assert [each["status"] for each in outcomes] == ["duplicate", "corrected"] * 2
    assert [each.get("censored") for each in outcomes] == [None, True, True, None]
    assert [each.get("censored") for each in series.get("corrections")["corrections"]] == [
        None,
        True,
    ]
    assert_same_forecast(series.forecast(), exact)


def test_a_step_is_censored_if_any_part_of_it_is(new):
    data = {"y": [20, 21, 19], "ds": days(3), "freq": "D", "model": LEVEL}
    series = new().put(**data)
    for y, censored in [(5, False), (None, True), (4, False)]:
        series.observe(merge="add", ds="2024-01-04T10:00", y=y, censored=censored)
    copy = new().put(**series.get("export"))
    whole = data | {"y": [20, 21, 19, 9, 22], "ds": days(5), "censored": [0, 0, 0, 1, 0]}
    for each in (series, copy):
        each.observe(y=22, ds="2024-01-05")
        each.assert_forecast_is_that_of(**whole)


@pytest.mark.parametrize(
    ("duplicates", "y", "censored"),
    [
        ("sum", [5, 6], True),
        ("mean", [5, 6], True),
        ("last", [5, 6], None),
        ("last", [5, None], True),
    ],
)
def test_merged_rows_are_censored_if_one_that_counts_is(new, duplicates, y, censored):
    series = new().put(y=[20], model=LEVEL, duplicates=duplicates)
    outcome = series.observe(y=y, t=[2, 2], censored=[True, False])["results"][0]
    assert outcome.get("censored") == censored


def test_a_bound_is_never_too_low_but_may_be_too_high(new):
    y = np.random.default_rng(0).normal(20, 3, 60).tolist()
    series, plain = (new().put(y=y, model=LEVEL, monitor="alert") for _ in range(2))
    low = [2, 1, 0, 2, 1, 2]
    assert plain.observe(y=low)["results"][0]["alert"]["direction"] == "down"
    results = series.observe(y=low, censored=[True] * 6)["results"]
    assert [each["alert"] for each in results] == [None] * 6
    assert [each["p_value"] for each in results] == [1, 1, None, 1, 1, 1]
    alert = series.observe(y=60, censored=True)["results"][0]["alert"]
    assert alert["direction"] == "up"
    assert "at least 60" in alert["message"]


def test_flagging_a_low_value_retracts_its_alert(new):
    y = np.random.default_rng(0).poisson(30, 120).tolist()
    y[100] = 2
    series = new().put(y=y, monitor="alert")
    assert [a["status"] for a in series.alerts()["alerts"] if a["t"] == 101] == ["raised"]
    series.observe(t=101, y=2, censored=True)
    assert [a["status"] for a in series.alerts()["alerts"] if a["t"] == 101] == ["retracted"]


def test_a_censored_zero_is_no_reason_to_learn_again(new):
    y = np.random.default_rng(0).gamma(50, 2, 100).tolist()
    series, gap, plain = (new().put(y=y) for _ in range(3))
    series.observe(y=0, censored=True)
    gap.observe(y=None)
    plain.observe(y=0)
    assert (series.get()["learned_n"], plain.get()["learned_n"]) == (100, 101)
    assert_same_forecast(series.forecast(), gap.forecast())


def test_a_series_that_was_never_in_stock_waits_for_values(new):
    series = new().put(y=[0] * 5, censored=[True] * 5)
    assert series.get()["status"] == "waiting"
    assert series.observe(y=[4, 6, 5, 7, 5])["forecast"]["yhat"][0] > 3


def test_a_batch_with_bad_rows_keeps_the_flags_of_the_good(new):
    series = new().put(y=[20, 21], model=LOGGED)
    rows = [{"y": 0, "censored": True}, {"y": 0}, {"y": 9, "t": 4, "censored": True}]
    rows.append({"y": 9, "censored": "partly"})
    results = many(series.client, [{"id": series.id, **row} for row in rows])["results"]
    assert [each["status"] for each in results] == ["appended", "failed"] * 2
    assert "censored" in results[3]["error"]["detail"]
    assert series.get("observations")["censored"] == [False, False, True, True]
    refused = series.observe(422, y=[1, 2], censored=True)
    assert "censored has 1 values but y has 2" in refused["detail"]


def test_edits_and_exports_keep_the_flags(new):
    data = sold_out(80)
    data["censored"][70:] = [True] * 10
    series = new().put(**data, x={"kind": ["a", "b"] * 40}, model=LEVEL)
    series.observe(y=18, x={"kind": "c"})  # a new category rewrites the record
    series.cut(after=75)
    series.patch(x={"kind": None, "price": [1.0] * 75})
    series.observe(y=20, ds="2023-12-31", x={"price": 1.0})  # and an earlier date renumbers it
    series.cut(before=12)
    series.patch(keep_steps=60)
    assert series.get("observations")["censored"] == data["censored"][15:75]
    assert series.get("fit")["censored"] == data["censored"][15:75]
    assert [c.get("censored") for c in series.get("corrections")["corrections"]] == [
        *[True] * 5,
        None,
    ]
    whole = {"y": [20, *data["y"][:75]], "ds": ["2023-12-31", *data["ds"][:75]], "model": LEVEL}
    copy = new().put(**series.get("export"))
    assert copy.get("export") == series.get("export")
    for each in (series, copy):
        each.assert_forecast_is_that_of(**whole, censored=[False, *data["censored"][:75]])


def test_a_long_history_keeps_its_flags_through_an_edit(new):
    data = sold_out(20_100)
    del data["ds"]
    series = new().put(**data, model=LEVEL)
    series.patch(x={"price": [1.0] * 20_100})
    assert series.get("observations", limit=30_000)["censored"] == data["censored"]
    series.assert_forecast_is_that_of(**data, model=LEVEL)


def test_a_total_is_of_demand(new):
    tag = new().id
    members = [new().put(**sold_out(150, seed), model=LEVEL, tags=[tag]) for seed in (0, 1)]
    body = {"tags": [tag], "h": 6, "aggregate": [[]], "history": 100}
    result = checked(members[0].client.post("/v1/forecast/stored", json=body))
    [total] = result["aggregates"]
    own = sum(numbers(each.forecast())[0] for each in members)
    np.testing.assert_allclose(total["forecast"]["yhat"], own, rtol=0.02)
    either = np.any([sold_out(150, seed)["censored"] for seed in (0, 1)], axis=0)
    assert [value is None for value in total["history"]["y"]] == either[-100:].tolist()


def test_a_key_or_an_id_tells_a_bound_from_a_value(new):
    body = {"y": [20, 21], "model": LEVEL}
    series, headers = new().put(**body), key()
    series.put(200, **body, censored=[False, None])
    series.put(409, **body, censored=[False, True])
    first = series.send("POST", "observations", headers=headers, y=5, censored=True)
    assert series.send("POST", "observations", headers=headers, y=5, censored=True) == first
    series.send("POST", "observations", 409, headers=headers, y=5)
    row = {"id": series.id, "y": 5}
    many(series.client, [row], headers=headers)
    many(series.client, [row | {"censored": True}], 409, headers)


def test_requests_without_the_field_have_the_fingerprints_that_they_always_had():
    correction = {"t": 1, "y": 3, "replaced_at": "2024-01-01T00:00:00Z"}
    stored = SeriesRequest(y=[1, 2], corrections=[correction])
    rows = ManyUpdatesRequest(observations=[{"id": "a", "y": 0}, {"id": "a", "y": 2, "t": 4}])
    update = update_of("a", UpdateRequest(y=1), Conditions(key="k"))
    assert draft_of("a", stored).fingerprint == "17b221297669549e9b15b5124fd368f9"
    assert batch_of(rows, "k").keyed.fingerprint == "ecf27691b07524052e93e355e83c6727"
    assert update.keyed.by_id.fingerprint == "5b66c336e2a52e21691b4eae27c146f1"
