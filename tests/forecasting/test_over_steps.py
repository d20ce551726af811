"""Totals' quantiles, rollups and thresholds, against pandas and closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import priorcast
from priorcast.data.periods import step_holding, whole_periods
from priorcast.data.series import SeriesData

pytestmark = pytest.mark.filterwarnings("ignore::priorcast.PriorcastWarning")


def walk(level, V=4.0, W=1.0, slope=0.0):
    """A model whose state is known, so that its forecast has a closed form."""
    trend = {"type": "trend", "order": 2, "m0": [level, slope], "C0": 1e-12, "W": [W, 0]}
    return {"type": "dlm", "variance": {"V": V}, "components": [trend]}


def forecast(y, **options):
    return priorcast.forecast(options | {"y": list(y)}, details=True)


def stamps(start, count, freq, tz=None):
    return [each.isoformat() for each in pd.date_range(start, periods=count, freq=freq, tz=tz)]


def calendar_of(ds, **options):
    return SeriesData(y=[1.0] * len(ds), ds=ds, **options).grid.calendar


@pytest.mark.parametrize(
    ("freq", "days", "longer"),
    [
        *(("W-MON", 7, each) for each in ("MS", "ME", "QS", "YS", "QS-FEB")),
        *(("D", 1, each) for each in ("W", "W-FRI", "MS", "QE")),
        ("2W-SAT", 14, "MS"),
        ("B", 1, "MS"),
    ],
)
def test_periods_share_a_step_by_its_days_as_pandas_does(freq, days, longer):
    index = pd.date_range("2021-01-04", periods=900, freq=freq)
    y = np.random.default_rng(0).random(len(index))
    by_day = pd.concat(pd.Series(y / days, index + pd.Timedelta(days=i)) for i in range(days))
    periods = whole_periods(calendar_of(stamps(index[0], 30, freq)), range(401, 801), longer)
    sums = np.bincount(periods.period, y[periods.t - 1] * periods.share)
    expected = by_day.sort_index().resample(longer).sum()
    np.testing.assert_allclose(sums, expected[pd.to_datetime(periods.ds)])
    assert periods.t.min() <= 401 < periods.t.max() <= 800


@pytest.mark.parametrize(("freq", "longer"), [("h", "D"), ("15min", "h"), ("h", "6h")])
def test_periods_follow_a_clock_change(freq, longer):
    index = pd.date_range("2024-10-24", "2024-10-30", freq=freq, tz="Europe/Paris")
    calendar = calendar_of([each.isoformat() for each in index], timezone="Europe/Paris")
    periods = whole_periods(calendar, range(31, len(index) + 1), longer)
    expected = pd.Series(1, index).resample(longer).sum()
    first = expected.index.searchsorted(index[30], "right") - 1
    counts = np.bincount(periods.period, periods.share)
    assert counts.tolist() == expected.iloc[first : first + len(counts)].tolist()
    assert len(counts) == len(expected) - first - 1


def test_months_add_up_to_quarters_whichever_end_stamps_them():
    for freq in ("MS", "ME"):
        periods = whole_periods(calendar_of(stamps("2020-01-01", 14, freq)), range(15, 23), "QS")
        assert periods.ds == ["2021-01-01", "2021-04-01", "2021-07-01"]
        assert sorted(zip(periods.t, periods.period, strict=True)) == [
            (t, (t - 13) // 3) for t in range(13, 22)
        ]


def test_a_date_names_the_step_whose_time_it_lies_in():
    weeks, hours = (calendar_of(stamps("2024-01-01", 60, freq)) for freq in ("W-MON", "h"))
    assert [step_holding(weeks, f"2024-01-{day:02}") for day in (7, 8, 13, 14, 15)] == [
        1,
        2,
        2,
        2,
        3,
    ]
    assert [step_holding(hours, "2024-01-02", last=last) for last in (False, True)] == [25, 48]
    assert step_holding(hours, "2024-01-02T03:00", last=True) == 28
    assert step_holding(weeks, "2024-02", last=True) == 9


def test_a_total_has_the_quantiles_that_were_asked_for():
    total = forecast([50.0], model=walk(50, W=0), h=9, total=True, quantiles=[0.3, 0.99])
    expected = dict(zip(("0.3", "0.99"), stats.norm(450, 6).ppf([0.3, 0.99]), strict=True))
    assert total["forecast"]["total"]["quantiles"] == pytest.approx(expected)
    assert total.frame["total-q-0.99"].tolist() == pytest.approx([expected["0.99"]] * 9)


def test_a_rollup_adds_what_was_observed_to_what_is_forecast():
    y, ds = np.arange(40.0), stamps("2024-01-01", 40, "D")
    result = forecast(y, ds=ds, model=walk(50, W=0), h=60, rollup="MS", level=90, point="mean")
    rollup, observed = result["forecast"]["rollup"], y[31:].sum()
    assert (rollup["ds"], rollup["observed"]) == (["2024-02-01", "2024-03-01"], [observed, 0])
    assert rollup["yhat"] == pytest.approx([observed + 20 * 50, 31 * 50])
    highs = stats.norm(rollup["yhat"], 2 * np.sqrt([20, 31])).ppf(0.95)
    assert rollup["intervals"]["90"]["hi"] == pytest.approx(highs, abs=1)
    assert result.frame["yhat"].tolist() == rollup["yhat"]
    assert not result["warnings"]


def test_rollups_of_counts_add_up_over_a_group():
    rng, ds = np.random.default_rng(0), stamps("2024-01-01", 45, "D")
    series = [{"id": i, "y": rng.poisson(3, 45).tolist(), "ds": ds} for i in range(2)]
    result = priorcast.forecast({"series": series}, 20, rollup="MS", aggregate=[[]], details=True)
    a, b, total = (each["forecast"]["rollup"] for each in result.by_id.values())
    assert total["observed"] == [sum(series[0]["y"][31:]) + sum(series[1]["y"][31:])]
    assert total["yhat"][0] == pytest.approx(a["yhat"][0] + b["yhat"][0])
    assert type(total["intervals"]["80"]["lo"][0]) is int


def test_a_rollup_says_what_it_cannot_do():
    y, ds = [5.0, None, 7, 6], stamps("2024-01-01", 4, "D")
    gappy = forecast(y, ds=ds, model=walk(5), h=27, rollup="MS")
    assert "rollup_incomplete" in [each["code"] for each in gappy["warnings"]]
    for options, words in [
        ({"ds": ds, "h": 26, "rollup": "MS"}, "h=27"),
        ({"ds": ds, "rollup": "h"}, "longer frequency"),
        ({"ds": ds, "rollup": "monthlyish"}, "such as"),
        ({"rollup": "MS"}, "needs dates"),
    ]:
        with pytest.raises(priorcast.InvalidInput, match=words):
            forecast(y, model=walk(5), **options)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_chance_of_reaching_a_threshold_is_that_of_any_step_so_far(sign):
    ds, model = stamps("2024-01-01", 3, "D"), walk(0, W=0, slope=sign)
    result = forecast([sign, 2 * sign, 3 * sign], ds=ds, model=model, h=9, threshold=12 * sign)
    crossing, expected = (
        result["forecast"]["crossing"],
        1 - stats.norm(np.arange(4, 13), 2).cdf(12).cumprod(),
    )
    assert crossing["by_step"] == pytest.approx(expected, abs=0.025)
    assert crossing["probability"] == crossing["by_step"][-1]
    assert crossing["t"] == {"0.1": 10, "0.5": 12, "0.9": None}
    assert [day and day[:10] for day in crossing["ds"].values()] == [
        "2024-01-10",
        "2024-01-12",
        None,
    ]
    assert crossing["direction"] == ("up" if sign > 0 else "down")


def test_a_threshold_that_has_been_passed_is_warned_of():
    options = {"model": walk(80, W=0, slope=5), "h": 3, "threshold": 90}
    unsure, told = (forecast([85, 90, 95], **options, **more) for more in ({}, {"direction": "up"}))
    assert "threshold_passed" in [each["code"] for each in unsure["warnings"]]
    assert told["forecast"]["crossing"]["probability"] == 1
    assert "threshold_passed" not in [each["code"] for each in told["warnings"]]


@pytest.mark.parametrize(("y", "warned"), [([15, 10, 5], True), ([5, 15, 5], False)])
def test_free_space_that_has_fallen_past_its_threshold_is_warned_of_and_a_past_peak_is_not(
    y, warned
):
    result = forecast(y, model=walk(20, W=0, slope=-5), h=3, threshold=8)
    assert ("threshold_passed" in [each["code"] for each in result["warnings"]]) == warned
