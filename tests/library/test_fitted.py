"""A fitted model takes new rows as a stored series does."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pandas.testing import assert_frame_equal

import priorcast
from tests.support.models import UCSC
from tests.support.stored import Stored, assert_same_forecast

pytestmark = pytest.mark.filterwarnings("error::priorcast.PriorcastWarning")


def body(rows):
    return {"y": rows.y.tolist(), "ds": rows.ds.dt.strftime("%Y-%m-%d").tolist()}


@pytest.mark.parametrize("model", [{"type": "auto"}, {"type": "ar", "order": 2}, UCSC])
def test_updates_equal_a_stored_series_through_gaps_corrections_and_relearning(api, north, model):
    fitted = priorcast.fit(north[:50], model=model)
    stored = Stored(api).put(**body(north[:50]), model=model)
    for rows in (
        north[50:51],
        north[52:55].assign(
            y=north.y[52:55] + np.array([0, 30, 0])
        ),  # after a gap, with an outlier
        north[51:52],  # late
        north[40:41].assign(y=north.y[40] + 0.5),  # a small correction
        north[54:56],  # a repeat, and a new step
        north[56:70],  # enough to learn again
        north[70:],
    ):
        fitted = fitted.update(rows)
        stored.observe(**body(rows))
        assert_same_forecast(fitted.forecast(6, details=True)["forecast"], stored.forecast(6))


def test_an_update_leaves_the_old_object_unchanged_and_keeps_the_model_if_told(north):
    old = priorcast.fit(north[:40], model={"type": "dlm", "components": [{"type": "trend"}]})
    before = old.forecast(3)
    new = old.update(north[40:], refit=False)
    old.update(north[3:4].assign(y=0.0))
    assert_frame_equal(old.forecast(3), before, check_exact=True)
    assert new.model == old.model != old.update(north[40:]).model
    assert_frame_equal(new.forecast(3), priorcast.forecast(north, 3, model=old.model))
    assert_frame_equal(pickle.loads(pickle.dumps(new)).forecast(3), new.forecast(3))


def test_rows_may_be_numbers_lists_or_numbered_as_the_history_was(north):
    numbered = north.assign(ds=range(100, 172))
    fitted = priorcast.fit(numbered[:68], model=UCSC).update(numbered[:0])
    fitted = fitted.update(north.y[68]).update([north.y[69]]).update(numbered[70:])
    assert_frame_equal(fitted.forecast(2), priorcast.forecast(numbered, 2, model=UCSC))
    assert fitted.forecast(2).ds.tolist() == [172, 173]


def test_regressors_come_with_new_rows_and_future_ones_go_by_date(offers):
    offers = offers.rename(columns={"y": "sales"})
    with pytest.warns(priorcast.PriorcastWarning, match="'sales' was taken"):
        fitted = priorcast.fit(offers[:68])
    fitted = fitted.update(offers[68:69])
    planned = fitted.forecast(x_future=offers[["ds", "offer"]][::-1])
    assert planned.yhat.tolist() == pytest.approx(offers.sales[69:].tolist(), abs=4)
    assert_frame_equal(planned, fitted.forecast(x_future={"offer": offers.offer[69:]}))
    with pytest.raises(priorcast.InvalidInput) as raised:
        fitted.update(100)
    assert raised.value.code == "missing_x"


@pytest.mark.parametrize(
    ("change", "code"),
    [
        ({"unique_id": "south"}, "unknown_series"),
        ({"ds": pd.Timestamp("2018-01-01")}, "before_start"),
        ({"ds": pd.Timestamp("2025-01-15")}, "off_grid"),
        ({"price": 3}, "unknown_regressor"),
    ],
)
def test_rows_that_do_not_belong_are_refused(north, change, code):
    with pytest.raises(priorcast.InvalidInput) as raised:
        priorcast.fit(north[:71], model=UCSC).update(north[71:].assign(**change))
    assert raised.value.code == code


def test_components_are_the_route_s_and_cover_updated_steps(post, north):
    fitted = priorcast.fit(north[:60], model=UCSC).update(north[60:])
    ours = fitted.components(level=95)
    theirs = post("/v1/fit", **body(north), model=UCSC, include="components")["components"]
    assert_frame_equal(ours[["unique_id", "ds", "y"]], north, check_dtype=False)
    for name, component in theirs.items():
        np.testing.assert_allclose(ours[name], component["smoothed"]["yhat"])
        np.testing.assert_allclose(
            ours[f"{name}-lo-95"], component["smoothed"]["intervals"]["95"]["lo"]
        )


def test_a_plot_shows_the_forecast_on_new_or_given_axes(north):
    fitted, axes = priorcast.fit(north, model=UCSC), Figure().add_subplot()
    assert fitted.plot(4, ax=axes) is axes.figure
    for drawn in (axes, fitted.plot(4).axes[0]):
        assert list(drawn.lines[1].get_ydata()) == fitted.forecast(4).yhat.tolist()
        assert drawn.get_title("left") == "north"
    axes.figure.draw_without_rendering()
    assert axes.get_legend().get_window_extent().y0 >= axes.get_window_extent().y1 - 0.5
    assert priorcast.fit(north.y.tolist(), model=UCSC).plot().axes[0].get_title("left") == ""


def test_step_numbers_of_new_rows_are_taken_neither_for_years_nor_for_every_other_step():
    fitted = priorcast.fit(np.ones(2000) + np.arange(2000) % 3, model=UCSC)
    fitted = fitted.update(pd.DataFrame({"ds": [2001, 2003], "y": [2.0, 3.0]}))
    np.testing.assert_equal(fitted.report()["y"][-3:], [2, np.nan, 3])


def test_effects_are_a_frame_by_name_or_by_lag(offers):
    fitted = priorcast.fit(offers)
    [effect] = fitted.effects(level=90).to_dict("records")
    assert (effect["name"], effect["kind"]) == ("offer", "regressor")
    assert effect["amount-lo-90"] < effect["amount"] < effect["amount-hi-90"]
    assert effect["amount"] == pytest.approx(20, abs=1.5)
    assert np.isnan(effect["elasticity"])
    by_lag = fitted.effects(by="lag").set_index("lag")
    assert by_lag["amount"][0] == pytest.approx(effect["amount"])
    assert priorcast.fit(offers.drop(columns="offer")).effects().empty
