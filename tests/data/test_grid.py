import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from priorcast.data.grid import to_grid
from priorcast.errors import InvalidInput

seeded = settings(
    derandomize=True,
    deadline=None,
    max_examples=150,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
DAYS = ["2024-01-01", "2024-01-02", "2024-01-03"]


@seeded
@given(
    st.sampled_from(["15min", "h", "D", "B", "W", "W-WED", "MS", "ME", "QS", "QE-NOV", "YE"]),
    st.sampled_from(["sum", "mean", "last"]),
    st.integers(0, 1000),
)
def test_events_are_gathered_as_pandas_resamples_them(freq, how, seed):
    rng = np.random.default_rng(seed)
    start = pd.Timestamp("2020-01-01") + pd.Timedelta(days=seed)
    span = (pd.date_range(start, periods=12, freq=freq)[-1] - start).total_seconds()
    times = start + pd.to_timedelta(rng.choice(int(span), 40, replace=False), unit="s")
    events = pd.Series(rng.normal(size=40), times)
    steps = events.sort_index().resample(freq)
    expected = steps.agg(how).where(steps.count() > 0)

    ds = [time.isoformat() for time in times]
    grid = to_grid(events.tolist(), ds=ds, freq=freq, duplicates=how, max_steps=999)
    np.testing.assert_allclose(grid.y, expected)
    stamps = grid.calendar.stamps(np.arange(1, len(grid.y) + 1))
    assert list(pd.to_datetime(stamps)) == list(expected.index)
    assert "stamps_gathered" in [warning["code"] for warning in grid.warnings]


stamps = st.one_of(
    st.dates().map(str),
    st.datetimes().map(str),
    st.datetimes().map(lambda moment: f"{moment:%Y-%m-%dT%H}:00Z"),
    st.datetimes().map(lambda moment: f"{moment.isoformat()}-11:30"),
    st.sampled_from(["0001", "9999-12-31T23:59:59-23:00", "0001-01-01T00:00+23:00", "9999-12"]),
    st.sampled_from([*DAYS, "2024-03-31T02:30", "2024-W05", "NaT", "today", ""]),
)


@settings(seeded, max_examples=600)
@given(
    st.lists(stamps, min_size=1, max_size=6),
    st.sampled_from([None, "us", "h", "7h", "B", "2W", "SMS", "BQE", "YS", "900YE", "WOM-1MON"]),
    st.sampled_from([None, "Europe/Berlin", "Pacific/Apia"]),
    st.sampled_from(["error", "sum"]),
)
def test_any_stamps_give_a_grid_that_holds_every_value_or_a_clear_error(ds, freq, zone, how):
    try:
        grid = to_grid(
            [1] * len(ds), ds=ds, freq=freq, timezone=zone, duplicates=how, max_steps=9999
        )
        ends = grid.calendar.stamps(np.array([1, 1, len(grid.y)]))
    except InvalidInput:
        return
    assert grid.y[0] >= 1 <= grid.y[-1]
    assert how == "error" or np.nansum(grid.y) == len(ds)
    assert grid.calendar.stamps(np.array([len(grid.y)])) == ends[-1:]


def test_repeats_merge_value_by_value_and_regressors_are_not_summed():
    ds, x = [*DAYS, DAYS[1], DAYS[2]], {"price": [1, 2, None, 4, 5]}
    grid = to_grid([1, 2, 3, 4, None], ds=ds, x=x, duplicates="sum", max_steps=9)
    assert (grid.y.tolist(), grid.x["price"].tolist()) == ([1, 6, 3], [1, 3, 5])
    assert grid.head(2).x["price"].tolist() == [1, 3]


def test_no_values_give_no_calendar():
    grid = to_grid([], ds=[], freq="MS", max_steps=9)
    assert (len(grid.y), grid.calendar, grid.periods) == (0, None, (12,))


def test_jitter_is_refused_with_the_frequency_that_gathers_it():
    seconds = 300 * np.arange(50) + np.random.default_rng(0).integers(0, 20, 50)
    ds = [str(np.datetime64("2024-01-01T00:00:00") + s) for s in seconds]
    with pytest.raises(InvalidInput, match=r"freq '5min'.*duplicates=mean"):
        to_grid(range(50), ds=ds, max_steps=99_999)
    assert to_grid(range(50), ds=ds, duplicates="mean", max_steps=99).y.tolist() == [*range(50)]


@pytest.mark.parametrize("freq", ["15min", "h", "D", "B", "W-TUE", "MS"])
def test_a_series_that_is_mostly_gaps_keeps_its_frequency(freq):
    index = pd.date_range("1900-01-01", periods=2000, freq=freq)
    kept = index[np.random.default_rng(0).random(2000) < 0.04]
    grid = to_grid([1] * len(kept), ds=[time.isoformat() for time in kept], max_steps=9999)
    assert grid.calendar.freq == freq


def test_a_week_moved_by_a_holiday_does_not_make_the_series_daily():
    ds = list(pd.date_range("2024-01-01", periods=20, freq="W-MON").strftime("%Y-%m-%d"))
    ds[5] = "2024-02-06"
    grid = to_grid(range(20), ds=ds, duplicates="last", max_steps=999)
    assert (grid.calendar.freq, grid.y.tolist()) == ("W-MON", [*range(20)])


@pytest.mark.parametrize(
    ("options", "loc", "says"),
    [
        ({"ds": DAYS[:2]}, ("ds",), "ds has 2 values but y has 3"),
        ({"x": {"p": [1, 2, 3, 4]}}, ("x", "p"), "x_future"),
        ({"x": {"p": [1, np.inf, 3]}}, ("x", "p", 1), "infinite"),
        ({"ds": [*DAYS[:2], "03/01/2024"]}, ("ds", 2), "ISO 8601"),
        ({"ds": [*DAYS[:2], "2024-02-30"]}, ("ds", 2), "2024-02-30"),
        ({"ds": [*DAYS[:2], DAYS[0]]}, ("ds", 2), "1 in one and 3 in the other"),
        ({"ds": [*DAYS[:2], "2204-01-03"]}, ("ds", 2), "2204-01-03"),
        ({"ds": [*DAYS[:2], "2024-01-03T00:00Z"]}, ("ds", 0), "give timezone"),
        ({"ds": DAYS, "freq": "MS"}, ("ds", 1), "between the steps"),
        ({"freq": "5m"}, ("freq",), "5min"),
        ({"freq": "0D"}, ("freq",), "pandas alias"),
        ({"ds": DAYS, "timezone": "Berlin"}, ("timezone",), "Europe/Berlin"),
        (
            {"ds": [f"2024-03-31T0{hour}:00" for hour in (1, 2, 4)], "timezone": "Europe/Berlin"},
            ("ds", 1),
            "skipped",
        ),
    ],
)
def test_errors_name_the_field_the_row_and_the_remedy(options, loc, says):
    with pytest.raises(InvalidInput, match=says) as caught:
        to_grid([1, 2, 3], max_steps=1000, **options)
    assert caught.value.loc == loc
