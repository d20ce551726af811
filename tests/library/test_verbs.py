"""`forecast` and `backtest` give the routes' answers, in the caller's own types."""

import io
from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pandas.testing import assert_frame_equal

import priorcast
from priorcast.specs import Dlm, Seasonal, Trend
from tests.support.models import UCSC, dlm

pytestmark = pytest.mark.filterwarnings("error::priorcast.PriorcastWarning")


def polars(frame):
    return pl.DataFrame({name: values.tolist() for name, values in frame.items()})


def routed(api, path, frame, **query):
    headers = {"Content-Type": "text/csv", "Accept": "text/csv"}
    answer = api.post(path, params=query, content=frame.to_csv(index=False), headers=headers)
    return pd.read_csv(io.StringIO(answer.text), parse_dates=["ds"])


def test_a_forecast_is_the_route_s_csv(api, stores):
    ours = priorcast.forecast(stores, h=3, level=90, quantiles=[0.1], paths=2, seed=4)
    query = {"h": 3, "level": 90, "quantiles": 0.1, "paths": 2, "seed": 4}
    assert_frame_equal(ours, routed(api, "/v1/forecast", stores, **query), check_dtype=False)
    assert ours.unique_id.tolist() == [7, 7, 7, 3, 3, 3]


def test_a_backtest_is_the_route_s_for_each_series(api, post, stores):
    result = priorcast.backtest(stores, h=3, n_windows=2, details=True)
    theirs = [
        routed(api, "/v1/backtest", stores, h=3, n_windows=2, series_id=key) for key in (7, 3)
    ]
    assert_frame_equal(result.frame, pd.concat(theirs, ignore_index=True), check_dtype=False)
    scores = post("/v1/backtest", y=stores.y[72:].tolist(), freq="MS", h=3, n_windows=2)["scores"]
    ours = result.all_scores.set_index(["unique_id", "forecaster"]).mase[3]
    assert ours.to_dict() == pytest.approx({name: each["mase"] for name, each in scores.items()})


def test_every_kind_of_data_gives_the_same_forecast(north, tmp_path):
    north.to_csv(tmp_path / "north.csv", index=False)
    expected = priorcast.forecast(north, h=2, model=UCSC).yhat.tolist()
    series = north.set_index("ds").y
    for data in (
        *(polars(north), polars(north).lazy(), pl.Series(north.y.tolist())),
        *(series, series.rename_axis(None), series.to_period(), north.y, north[::-1]),
        north.set_index(["unique_id", "ds"]),
        north.assign(ds=north.ds.dt.strftime("%Y-%m"), y=north.y.astype("Float64")),
        *(north.y.tolist(), north.y.to_numpy(), {"y": north.y, "ds": north.ds}),
        *(tmp_path / "north.csv", str(tmp_path / "north.csv")),
    ):
        assert list(priorcast.forecast(data, h=2, model=UCSC)["yhat"]) == expected


def test_every_way_of_saying_missing_is_read_alike():
    values = [3.0, 1e-7, None, 1.234, 5.0, 4.0]
    expected = priorcast.forecast(values, model=UCSC).yhat[0]
    array = np.array(values, float)
    masked = np.ma.masked_array(np.nan_to_num(array, nan=99), np.isnan(array))
    for data in (array, masked, pd.Series(values, dtype="Float64"), pl.DataFrame({"y": values})):
        assert priorcast.forecast(data, model=UCSC)["yhat"][0] == expected


def test_times_come_back_in_the_caller_s_type(north):
    def following(data):
        return priorcast.forecast(data, model=UCSC)["ds"][0]

    assert following(north) == pd.Timestamp("2025-01-01")
    assert following(north.set_index("ds").y.to_period()) == pd.Period("2025-01")
    assert following(north.assign(ds=range(72))) == 72
    assert following(north.y.tolist()) == 73
    dated = polars(north).with_columns(pl.col("ds").cast(pl.Date))
    assert following(dated) == date(2025, 1, 1)
    assert priorcast.forecast(dated, model=UCSC).schema["ds"] == pl.Date


@pytest.mark.parametrize("freq", ["h", "D"])
@pytest.mark.parametrize("kind", [pd.DataFrame, polars])
def test_a_time_zone_is_followed_through_a_change_of_the_clocks(north, freq, kind):
    times = pd.date_range(end="2024-10-28", periods=110, freq=freq, tz="Europe/Berlin")
    ds = priorcast.forecast(kind(north.assign(ds=times[:72])), h=38, model=UCSC)["ds"]
    assert [each.isoformat() for each in ds] == [each.isoformat() for each in times[72:]]


def test_a_spec_object_is_as_good_as_its_dictionary(north):
    spec = Dlm(components=[Trend(order=2), Seasonal(period=np.int64(12))])
    same = dlm({"type": "trend", "order": 2}, {"type": "seasonal", "period": 12})
    assert_frame_equal(priorcast.forecast(north, model=spec), priorcast.forecast(north, model=same))


def test_future_regressors_go_to_their_own_series_and_dates(post, offers):
    ds = pd.date_range("2025-01-01", periods=3, freq="MS")
    future = pd.DataFrame({"unique_id": "north", "ds": ds, "offer": [0, 0, 1]})
    history = {"y": offers.y.tolist(), "x": {"offer": offers.offer.tolist()}, "freq": "MS"}
    expected = post("/v1/forecast", **history, x_future={"offer": [0, 0, 1]})["forecast"]["yhat"]
    for x_future in (future[::-1], future[["ds", "offer"]], future[["offer"]], polars(future)):
        assert priorcast.forecast(offers, x_future=x_future).yhat.tolist() == pytest.approx(
            expected
        )
    series = offers.set_index("ds").y
    alone = priorcast.forecast(series, x=offers[["offer"]], x_future={"offer": np.array([0, 0, 1])})
    assert alone.yhat.tolist() == pytest.approx(expected)
    both = pd.concat([offers.assign(unique_id="south"), offers])
    futures = pd.concat([future, future.assign(unique_id="south", offer=0)])
    yhat = priorcast.forecast(both, h=3, x_future=futures).yhat
    assert yhat[3:].tolist() == pytest.approx(expected)
    assert yhat[5] - yhat[2] == pytest.approx(20, abs=2)


def test_the_total_and_what_was_chosen_can_be_had(post, stores):
    result = priorcast.forecast(polars(stores), h=4, total=True, details=True)
    series = [{"id": "3", "y": stores.y[72:].tolist(), "freq": "MS"}]
    [theirs] = post("/v1/forecast/batch", series=series, h=4, total=True)["results"]
    total, last = theirs["forecast"]["total"], result.frame.row(-1, named=True)
    assert (last["total"], last["total-hi-95"]) == pytest.approx(
        (total["yhat"], total["intervals"]["95"]["hi"])
    )
    assert list(result.chosen) == [7, 3]
    assert result.chosen[3].keys() == theirs["chosen"].keys()


@pytest.mark.parametrize(
    ("change", "options", "code", "says"),
    [
        (lambda f: f, {"horizon": 3}, "invalid_request", "Did you mean h"),
        (lambda f: f, {"level": 0.95}, "invalid_request", "send 95"),
        (lambda f: f[:0], {}, "no_values", "empty"),
        (lambda f: f.assign(y=[1, np.inf] * 36), {}, "invalid_number", "Row 1 has 'inf'"),
        (lambda f: f.assign(ds=f.ds.shift()), {}, "invalid_date", "Row 0 has nothing"),
        (lambda f: pd.concat([f, f.assign(y=0)]), {}, "duplicate_timestamps", "row 72"),
        (lambda f: pd.concat([f, f.y], axis=1), {}, "ambiguous_columns", "Rename"),
        (lambda f: pd.concat([f, f.ds], axis=1), {}, "ambiguous_columns", "Rename"),
        (lambda f: f[:60], {"x_future": [1, 2]}, "invalid_request", "by name"),
        (lambda f: np.ones((9, 2)), {}, "invalid_request", r"y\[0\]"),
        (lambda f: None, {}, "invalid_request", "y"),
        (lambda f: "absent.csv", {}, "file_error", "absent.csv"),
    ],
)
def test_bad_input_raises_the_api_s_code(north, change, options, code, says):
    with pytest.raises(priorcast.InvalidInput, match=says) as raised:
        priorcast.forecast(change(north), **options)
    assert raised.value.code == code


def test_limits_come_from_the_environment(north, monkeypatch):
    with monkeypatch.context() as patched:
        patched.setenv("PRIORCAST_MAX_HORIZON", "5")
        with pytest.raises(priorcast.InvalidInput, match="PRIORCAST_MAX_HORIZON"):
            priorcast.forecast(north, h=6, model=UCSC)
    assert len(priorcast.forecast(north, h=6, model=UCSC)) == 6


def test_a_warning_has_its_code_and_points_at_the_caller(north):
    with pytest.warns(priorcast.PriorcastWarning) as caught:
        priorcast.forecast(north.drop(index=30), model=UCSC)
    assert [(each.message.code, each.filename) for each in caught] == [("missing_steps", __file__)]


@pytest.mark.parametrize("kind", [pd.DataFrame, polars])
def test_one_failed_series_spoils_no_other_but_all_failing_is_an_error(stores, kind):
    clashing = kind(pd.concat([stores, stores[:1].assign(y=0.0)], ignore_index=True))
    with pytest.warns(priorcast.PriorcastWarning, match="Series '7' failed"):
        frame = priorcast.forecast(clashing, h=2, model=UCSC)
    assert list(frame["unique_id"]) == [7, 3, 3]
    assert "duplicates=mean" in frame["error"][0]
    assert frame["ds"][2] == pd.Timestamp("2025-02-01")
    with pytest.raises(priorcast.InvalidInput) as raised:
        priorcast.forecast(kind(pd.concat([stores, stores.assign(y=0.0)])), model=UCSC)
    assert raised.value.code == "duplicate_timestamps"


@pytest.mark.filterwarnings("ignore::priorcast.PriorcastWarning")
def test_only_a_sampled_model_shows_a_bar_unasked(north, capsys):
    priorcast.forecast(north)
    assert "Forecasting" not in capsys.readouterr().err
    priorcast.forecast(north, model={"type": "ar1_noise", "sampler": {"draws": 100}})
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize("kind", [pd.DataFrame, polars])
def test_totals_by_group_follow_the_series_and_carry_on_their_steps(stores, kind):
    tagged = kind(stores.assign(region="east", ds=[*range(72)] * 2))
    result = priorcast.forecast(tagged, aggregate=[[], ["region"]], total=True, details=True)
    frame = result.frame
    assert list(result.by_id) == [7, 3, "total", "region=east"]
    assert list(frame["ds"]) == [72] * 4
    assert frame["yhat"][2] == pytest.approx(frame["yhat"][0] + frame["yhat"][1])
    assert frame["total"][3] == pytest.approx(frame["yhat"][3])
    scores = priorcast.backtest(tagged, n_windows=1, aggregate=[["region"]], details=True).scores
    assert [str(each) for each in scores["unique_id"]][::2] == ["7", "3", "region=east"]
