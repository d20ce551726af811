"""Mending a series in place: cuts, PATCH, a bounded length, and exports that carry everything."""

import base64
from dataclasses import replace

import numpy as np
import pytest
from sqlalchemy import func, select

from priorcast.service.storage import codec, packed
from priorcast.service.storage import tables as schema
from tests.support.jobs import finish
from tests.support.models import UCSC, dlm, level, monthly
from tests.support.stored import assert_same_forecast, codes, days, history, months

LEVEL = level(V=4, W=0.01, m0=100, C0=50)  # which remembers its first steps for long
SAMPLED = {"type": "ar1_noise", "sampler": {"chains": 2, "draws": 100, "warmup": 50}}


def test_a_mistyped_date_is_warned_of_with_a_remedy_that_undoes_it(new):
    stored = new().put(**history())
    before = stored.forecast()
    assert "after=2004-12-01" in stored.observe(y=120, ds="2008-01-01")["warnings"][0]["message"]
    withdrawn = stored.observe(y=None, ds="2008-01-01")
    assert (withdrawn["n"], codes(withdrawn)) == (97, ["missing_end"])
    [warning] = stored.get("forecast")["warnings"]
    remedy = warning["message"].split("DELETE ")[1].rstrip(".")
    assert stored.client.delete(remedy).json()["last_ds"] == "2004-12-01"
    assert stored.get("forecast")["warnings"] == []
    assert_same_forecast(stored.forecast(), before)
    assert stored.observe(y=None)["warnings"] == []


def test_what_is_cut_from_the_end_stays_among_the_corrections_and_its_alerts_go(new):
    stored = new().put(**history(), monitor="alert")
    assert stored.observe(y=[900, 119])["results"][0]["alert"]
    assert stored.cut(after=60)["n"] == 60
    kept = [(each["ds"], each["y"]) for each in stored.get("corrections")["corrections"]]
    assert kept == [("2005-01-01", 900), ("2005-02-01", 119)]
    assert {each["status"] for each in stored.alerts()["alerts"] if each["t"] > 60} == {"retracted"}
    assert stored.observe(y=100, ds="1999-12-01")["n"] == 61
    assert [each["ds"] for each in stored.get("corrections")["corrections"]] == months(62)[60:]


@pytest.mark.parametrize("model", [{"type": "auto"}, {"type": "ar", "order": 2}])
def test_a_learned_model_is_learned_again_from_what_a_cut_leaves(new, model):
    y, ds = [*monthly(20, 1), *monthly(70)], months(90)
    shift = {"type": "ignore", "ds": ds[15], "until": 25}
    stored = new().put(y=y, ds=ds, model=model, interventions=[shift])
    stored.cut(before=ds[20], after=ds[79])
    body = {"y": y[20:80], "ds": ds[20:80], "model": model, "h": 6}
    body["interventions"] = [{"type": "ignore", "t": 1, "until": 5}]
    theirs = stored.client.post("/v1/forecast", json=body).json()["forecast"]
    assert_same_forecast(stored.forecast(), theirs | {"t": list(range(81, 87))})
    assert stored.get("fit")["t"][-1] == 80


def test_cutting_the_start_keeps_the_forecast_and_the_numbers_of_a_given_model(new):
    y = monthly(60)
    stored = new().put(y=y, ds=months(60), model=LEVEL)
    before, fit = stored.forecast(), stored.get("fit")
    detail = stored.cut(before="2004-01-01")
    assert (detail["first_t"], detail["first_ds"], detail["n"]) == (49, "2004-01-01", 60)
    assert stored.get("fit")["one_step"]["yhat"] == pytest.approx(fit["one_step"]["yhat"][48:])
    stored.post("refit", sensitivity=2)
    assert_same_forecast(stored.forecast(), before)
    resent = stored.observe(y=[1, y[48] + 1], t=[48, 49])
    assert [each["status"] for each in resent["results"]] == ["dropped", "corrected"]
    assert codes(resent) == ["steps_dropped"]
    stored.assert_forecast_is_that_of(y=[*y[:48], y[48] + 1, *y[49:]], ds=months(60), model=LEVEL)
    assert "cut" in stored.post("interventions", 422, type="ignore", t=48)["detail"]


@pytest.mark.parametrize(
    "query",
    [{}, {"after": "1999-01-01"}, {"before": 61}, {"after": "soon"}, {"after": 2003}, {"aftr": 5}],
)
def test_a_cut_that_makes_no_sense_is_refused(new, query):
    stored = new().put(**history())
    stored.cut(422, **query)
    assert stored.get()["version"] == 1


def test_keep_steps_bounds_what_is_stored_and_leaves_a_given_model_s_forecast(new, tables):
    y = monthly(1500)
    stored = new().put(y=y[:100], model=LEVEL, keep_steps=30)
    for start in range(100, 1500, 100):
        stored.observe(y=y[start : start + 100])
    assert stored.get("observations")["y"] == y[-30:]
    stored.assert_forecast_is_that_of(y=y, model=LEVEL)
    with tables.read() as connection:
        key = select(schema.series.c.key).where(schema.series.c.id == stored.id).scalar_subquery()
        counts = [
            connection.scalar(select(func.count()).where(table.c.series == key))
            for table in (schema.observations, schema.checkpoints)
        ]
    assert counts[0] <= 30 + 256
    assert counts[1] <= 2
    assert stored.patch(keep_steps=None)["first_t"] == 1471


def test_a_patch_of_tags_and_id_touches_nothing_else(new):
    stored, renamed, other = new().put(**history(), tags=["a"]), new(), new().put()
    stored.observe(y=[99, 120], t=[3, 61])
    stored.post("interventions", 201, type="effect", t=63, percent=10)
    routes = ("observations", "corrections", "interventions")
    before = [*map(stored.get, routes), stored.forecast()]
    assert stored.patch(409, id=other.id, tags=["b"])["code"] == "series_exists"
    assert stored.get()["tags"] == ["a"]
    detail = stored.patch(id=renamed.id, tags={"region": "north"})
    assert (detail["id"], detail["tags"], detail["version"]) == (renamed.id, ["region=north"], 4)
    assert [*map(renamed.get, routes), renamed.forecast()] == before
    stored.get("", 404)
    assert renamed.patch(tags=["region=north"])["version"] == 4


def test_a_regressor_is_added_rewritten_and_dropped_in_place(new):
    promo = [float(t % 7 == 0) for t in range(60)]
    y, ds = (np.array(monthly(60)) + 30 * np.array(promo)).tolist(), months(60)
    stored = new().put(y=[0, *y[1:]], ds=ds)
    stored.observe(y=y[0], t=1)
    assert "60 steps" in stored.patch(422, x={"promo": promo[:-1]})["detail"]
    for values in (promo[::-1], promo):
        assert stored.patch(x={"promo": values})["warnings"] == []
        ahead = {"h": 2, "x_future": {"promo": [1, 0]}}
        body = {"y": y, "ds": ds, "x": {"promo": values}, **ahead}
        theirs = stored.client.post("/v1/forecast", json=body).json()["forecast"]
        assert_same_forecast(stored.post("forecast", **ahead)["forecast"], theirs)
    assert stored.get("corrections")["corrections"][0]["x"] == {"promo": None}
    assert stored.patch(x={"promo": None})["regressors"] == []
    stored.assert_forecast_is_that_of(y=y, ds=ds)
    assert stored.get("corrections")["corrections"][0]["y"] == 0


def test_a_regressor_that_the_model_names_cannot_be_dropped(new):
    model = dlm({"type": "trend"}, {"type": "regression", "columns": ["price"]})
    stored = new().put(y=monthly(30), x={"price": monthly(30, 1)}, model=model)
    assert stored.patch(422, x={"price": None})["code"] == "regressor_in_use"
    assert stored.patch(422, x={"prize": None})["code"] == "unknown_regressor"


def test_an_export_carries_a_posterior_s_draws_so_that_the_copy_forecasts_the_same(new):
    stored, copy, edited = new(), new(), new()
    y = monthly(44)
    finish(stored.client, stored.client.put(stored.path, json={"y": y[:40], "model": SAMPLED}))
    stored.observe(y=[y[39] + 1, y[40]], t=[40, 41])
    export = stored.get("export")
    assert {np.shape(each) for each in export["fitted"]["draws"].values()} == {(2, 100)}
    assert export["corrections"][0]["y"] == y[39]
    finish(copy.client, copy.client.put(copy.path, json=export))
    assert_same_forecast(copy.forecast(), stored.forecast())
    assert copy.get("corrections") == stored.get("corrections")
    assert copy.get("fit")["posterior"] == stored.get("fit")["posterior"]
    afresh = finish(copy.client, copy.client.put(edited.path, json=export | {"y": y}))
    assert afresh["n"] == edited.get("fit")["posterior"]["sampler"]["sampled_until"] == 44


def test_a_carried_state_is_used_only_if_it_is_whole_and_of_this_model(new):
    stored = new().put(**history())
    stored.cut(before=40)
    export = stored.get("export")
    assert codes(new().put(**export | {"model": LEVEL}).created) == ["fitted_ignored"]
    model = codec.decode_model(base64.b64decode(export["fitted"]["state"]))
    columns = model.prior.dynamics.g_columns + 1
    other = codec.encode_model(replace(model, prior=model.prior.with_system(g_columns=columns)))
    for state in (export["fitted"]["state"][:-40], "?", base64.b64encode(other).decode()):
        refused = new().put(422, **export | {"fitted": export["fitted"] | {"state": state}})
        assert refused.created["code"] == "unreadable_fit"


def test_a_long_series_is_replaced_and_deleted_in_pieces_and_leaves_nothing(new, tables):
    def rows():
        with tables.read() as connection:
            both = (schema.series, schema.observations)
            return [connection.scalar(select(func.count()).select_from(each)) for each in both]

    before, y = rows(), monthly(21_000)
    stored = new().put(y=y, model=UCSC, tags=["long"])
    stored.put(409, y=y[::-1], model=UCSC)
    stored.put(200, "?replace=true", y=y[::-1], model=LEVEL)
    assert (stored.created["version"], stored.created["tags"]) == (2, [])
    stored.observe(y=5, t=20_900)
    stored.assert_forecast_is_that_of(y=[*y[:100:-1], 5, *y[99::-1]], model=LEVEL)
    assert rows() == [before[0] + 1, before[1] + 21_000]
    stored.send("DELETE", "", 204)
    assert rows() == before


def test_a_model_whose_holidays_have_been_renamed_is_learned_again(new, tables):
    ds = days(690, "2023-01-01")
    y = [30.0 if day == "2023-11-23" else 100 + np.sin(t**2) for t, day in enumerate(ds)]
    stored = new().put(
        y=y, ds=ds, model=dlm({"type": "trend"}, {"type": "holidays", "country": "US"})
    )
    before = stored.forecast(10)
    assert before["yhat"][before["ds"].index("2024-11-28")] < 40
    with tables.write() as connection:
        mine = schema.series.c.id == stored.id
        setup = schema.setups.c.series == select(schema.series.c.key).where(mine).scalar_subquery()
        model = packed.unpack_model(connection.scalar(select(schema.setups.c.model).where(setup)))
        older = [
            each.model_copy(update={"holiday": each.holiday.removesuffix(" Day"), "checksum": None})
            for each in model.inputs.columns
        ]
        inputs = model.inputs.model_copy(update={"columns": tuple(older)})
        blob = packed.pack_model(replace(model, inputs=inputs))
        connection.execute(schema.setups.update().where(setup).values(model=blob))
        connection.execute(schema.series.update().where(mine).values(model="older"))
    assert_same_forecast(stored.forecast(10), before)


def test_a_cut_series_of_counts_behind_a_gate_forecasts_as_what_is_left_does(new):
    rng, ds = np.random.default_rng(0), days(260)
    y = (rng.poisson(6, 260) * (np.arange(260) % 7 != 6)).tolist()
    stored = new().put(y=y[:250], ds=ds[:250])
    stored.cut(before=ds[52])
    whole = new().put(y=y[52:250], ds=ds[52:250])
    for each in (stored, whole):
        each.forecast()  # a read waits for the learning that a cut makes due
        each.observe(y=y[250:])
    assert 0 in stored.forecast(7)["intervals"]["80"]["hi"]
    assert_same_forecast(stored.forecast(7) | {"t": None}, whole.forecast(7) | {"t": None})
