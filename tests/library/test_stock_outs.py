"""Values that are only lower bounds, in frames, in lists and in updates."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pandas.testing import assert_frame_equal

import priorcast

pytestmark = pytest.mark.filterwarnings("ignore::priorcast.PriorcastWarning")


@pytest.fixture
def sales():
    """Demand is about 100, and every fourth day the stock runs out at 60."""
    out = np.arange(60) % 4 == 3
    y = np.where(out, 60, np.random.default_rng(0).normal(100, 5, 60).round(1))
    return pd.DataFrame({"ds": pd.date_range("2024-01-01", periods=60), "y": y, "in_stock": ~out})


def test_every_way_of_marking_them_gives_the_same_forecast(sales):
    with pytest.warns(
        priorcast.PriorcastWarning, match="'in_stock' was read as marking stock-outs"
    ):
        expected = priorcast.forecast(sales, h=3).yhat.tolist()
    bare, out = sales[["ds", "y"]], ~sales.in_stock
    for found in [
        priorcast.forecast(bare, h=3, censored=out),
        priorcast.forecast(bare.set_index("ds").y, h=3, censored=out.to_numpy()),
        priorcast.forecast(bare.assign(gone=out), h=3, censored="gone"),
        priorcast.forecast(pl.DataFrame(sales.to_dict("list")), h=3),
        priorcast.forecast(sales.y.tolist(), h=3, ds=sales.ds, censored=out),
    ]:
        assert list(found["yhat"]) == expected
    assert expected == pytest.approx([100] * 3, abs=4)
    assert priorcast.forecast(bare, h=3).yhat.mean() < 96


def test_a_column_whose_future_is_given_is_a_regressor(sales):
    future = pd.DataFrame({"ds": pd.date_range("2024-03-01", periods=2), "in_stock": [1, 0]})
    for x_future in (future, {"in_stock": [1, 0]}):
        found = priorcast.forecast(sales, x_future=x_future)
        assert found.yhat.tolist() == pytest.approx([100, 60], abs=5)


def test_an_update_is_a_bound_however_it_is_given_and_when_it_is_replayed(sales):
    fitted = priorcast.fit(sales[:-1])
    updated = fitted.update(sales[-1:])
    expected = updated.forecast(2)
    corrected = fitted.update(60, refit=False).update(sales[-1:], refit=False)
    for other in [
        fitted.update(60, censored=True),
        fitted.update([60], censored=[True]),
        fitted.update(sales[["ds", "y"]][-1:], censored=True),
        corrected,
        pickle.loads(pickle.dumps(updated)),
    ]:
        assert_frame_equal(other.forecast(2), expected)
    assert updated.report()["log_likelihood"] > fitted.update(60).report()["log_likelihood"] + 2
    assert_frame_equal(updated.update([], refit=True).forecast(2), priorcast.fit(sales).forecast(2))


def test_a_correction_that_is_not_censored_clears_the_flag(sales):
    fitted = priorcast.fit(sales[:-1])
    cleared = fitted.update(sales[-1:]).update(sales[["ds", "y"]][-1:], refit=False)
    assert_frame_equal(cleared.forecast(2), fitted.update(60, refit=False).forecast(2))


def test_a_first_stock_out_may_come_after_a_gap(sales):
    fitted = priorcast.fit(sales[sales.in_stock][["ds", "y"]])
    later = fitted.update([0], ds=["2024-03-03"], censored=True, refit=False)
    missing = fitted.update([None], ds=["2024-03-03"], refit=False)
    assert_frame_equal(later.forecast(2), missing.forecast(2))


def test_a_model_that_regresses_on_the_column_goes_on_doing_so(sales, tmp_path):
    fitted = priorcast.fit(sales[:-2], x_cols="in_stock")
    on_hand = priorcast.fit(sales[:-2].assign(in_stock=sales.in_stock * 1.5))
    sales[-2:].to_csv(tmp_path / "new.csv", index=False)
    for model in (fitted, on_hand):
        found = model.update(tmp_path / "new.csv").forecast(x_future={"in_stock": [0]})
        assert found.yhat[0] == pytest.approx(60, abs=5)


def test_flags_of_another_length_are_refused(sales):
    with pytest.raises(priorcast.InvalidInput, match="censored has 1 values but y has 2"):
        priorcast.fit(sales).update([60, 61], censored=[True])
