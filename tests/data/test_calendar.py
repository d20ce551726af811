"""Calendars against pandas, which works its dates out independently."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from priorcast.data.calendar import Calendar
from priorcast.data.grid import periods_of, to_grid
from priorcast.errors import InvalidInput

seeded = settings(
    derandomize=True,
    deadline=None,
    max_examples=200,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)

ALIASES = [
    *("250ms", "s", "10s", "min", "5min", "90min", "h", "6h", "D", "3D", "B"),
    *("W-MON", "W-SUN", "2W-THU", "4W-FRI", "SMS", "SME", "WOM-2TUE", "LWOM-FRI"),
    *("MS", "ME", "2MS", "BMS", "BME", "QS-JAN", "QS-FEB", "QE-DEC", "QE-NOV", "BQE-DEC"),
    *("2QS-JAN", "YS-JAN", "YS-APR", "YE-DEC", "YE-JUN", "2YS-JAN"),
]
OFFSETS = {"LWOM-FRI": pd.offsets.LastWeekOfMonth(weekday=4)}  # pandas 2 cannot parse its alias
ZONES = ["Europe/London", "America/New_York", "Australia/Sydney", "Asia/Kolkata", "Europe/Berlin"]
starts = st.dates(pd.Timestamp("1950").date(), pd.Timestamp("2030").date())


def grid_of(ds, y=None, **options):
    y = list(range(len(ds))) if y is None else y
    return to_grid(y, ds=ds, max_steps=100_000, **options)


def following(ds, h=2, **options):
    grid = grid_of(ds, **options)
    return grid.calendar.stamps(len(grid.y) + 1 + np.arange(h))


@seeded
@given(st.sampled_from(ALIASES), starts, st.randoms(use_true_random=False), st.booleans())
def test_gaps_repeats_and_disorder_leave_the_grid_of_pandas(alias, start, random, told):
    index = pd.date_range(start, periods=70, freq=OFFSETS.get(alias, alias))
    texts = [stamp.isoformat(timespec="milliseconds") for stamp in index]
    rows = [0, 59, *random.sample(range(1, 59), 50)]
    rows += random.sample(rows, 3)
    random.shuffle(rows)
    grid = grid_of([texts[row] for row in rows], rows, freq=alias if told else None)

    expected = np.full(60, np.nan)
    expected[rows] = rows
    np.testing.assert_array_equal(grid.y, expected)
    calendar = Calendar.from_json(json.loads(json.dumps(grid.calendar.to_json())))
    assert calendar == grid.calendar
    assert calendar.stamps(np.arange(1, 71)) == texts
    assert calendar.steps(texts).tolist() == list(range(1, 71))
    assert calendar.freq == alias
    assert calendar.shifted(7).stamps(np.array([-6, 60])) == [texts[0], texts[66]]
    assert calendar.shifted(7).steps([texts[2]]).tolist() == [-4]


@seeded
@given(
    st.sampled_from(["30min", "h", "D", "W-SUN", "MS", "B"]),
    st.sampled_from(ZONES),
    st.sampled_from(["2021-03-10", "2021-03-25", "2021-09-30", "2021-10-28", "2021-11-03"]),
    st.sampled_from(["offset", "Z", "bare"]),
)
def test_a_timezone_carries_stamps_through_daylight_saving(alias, zone, start, style):
    index = pd.date_range(start, periods=400, freq=alias, tz=zone)[: 150 if alias == "MS" else 400]
    texts = {
        "offset": [stamp.isoformat() for stamp in index],
        "Z": list(index.tz_convert("UTC").strftime("%Y-%m-%dT%H:%M:%SZ")),
        "bare": list(index.strftime("%Y-%m-%d %H:%M")),
    }[style]
    for n in (20, len(texts) - 10):
        grid = grid_of(texts[:n], timezone=zone)
        t = np.arange(1, len(texts) + 1)
        assert grid.y.tolist() == list(range(n))
        assert grid.calendar.stamps(t) == texts
        assert grid.calendar.steps(texts).tolist() == t.tolist()
        assert grid.calendar.dates(t).tolist() == list(index.date)


@pytest.mark.parametrize("zone", ZONES)
@pytest.mark.parametrize("alias", ["h", "D", "W-MON", "MS"])
@pytest.mark.parametrize("in_utc", [False, True])
def test_daylight_saving_leaves_no_gap_without_a_timezone(zone, alias, in_utc):
    index = pd.date_range("2021-01-01", "2022-01-10", freq=alias, tz=zone)
    index = index.tz_convert("UTC") if in_utc else index
    texts = [stamp.isoformat() for stamp in index]
    grid = grid_of(texts[:-1])
    assert grid.y.tolist() == list(range(len(texts) - 1))
    assert grid.calendar.stamps(np.array([len(texts)])) == texts[-1:]


@pytest.mark.parametrize(
    ("ds", "expected"),
    [
        (["1969", "1970"], ["1971", "1972"]),
        (["2023-11", "2023-12"], ["2024-01", "2024-02"]),
        (["2023-12"], ["2024-01", "2024-02"]),
        (["2024-02-28"], ["2024-02-29", "2024-03-01"]),
        (["2023-11-30", "2023-12-31"], ["2024-01-31", "2024-02-29"]),
        (["2023-11-15", "2023-12-15"], ["2024-01-15", "2024-02-15"]),
        (["2022-12-30", "2023-01-30", "2023-02-28"], ["2023-03-30", "2023-04-30"]),
        (["2024-01-04", "2024-01-05", "2024-01-08"], ["2024-01-09", "2024-01-10"]),
        (["2024-01-03", "2024-01-04", "2024-01-05"], ["2024-01-06", "2024-01-07"]),
        (["2024-01-01", "2024-01-03", "2024-01-06"], ["2024-01-07", "2024-01-08"]),
        (["2024-02-29", "2024-03-29", "2024-04-30"], ["2024-05-31", "2024-06-28"]),
        (["20240130", "20240131"], ["2024-02-01", "2024-02-02"]),
        (["2024-01-01 22:30", "2024-01-01 23:15"], ["2024-01-02 00:00", "2024-01-02 00:45"]),
        (["2024-01-01T09:00Z"], ["2024-01-01T10:00Z", "2024-01-01T11:00Z"]),
        (["2024-01-01T09:00+05:30"], ["2024-01-01T10:00+05:30", "2024-01-01T11:00+05:30"]),
        (["1500-01-01", "1600-01-01"], ["1700-01-01", "1800-01-01"]),
    ],
)
def test_forecast_stamps_continue_the_pattern(ds, expected):
    assert following(ds) == expected
    assert following(ds, 3)[:2] == expected


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *[("H", "h"), ("15T", "15min"), ("S", "s"), ("L", "ms"), ("1h30min", "90min")],
        *[("M", "ME"), ("Q", "QE-DEC"), ("A", "YE-DEC"), ("Y", "YE-DEC"), ("AS", "YS-JAN")],
        *[("A-JUN", "YE-JUN"), ("BM", "BME"), ("W", "W-SUN"), ("SM", "SME"), ("24H", "D")],
    ],
)
def test_old_aliases_mean_what_new_ones_do(old, new):
    ds = [stamp.isoformat() for stamp in pd.date_range("2020-01-01", periods=5, freq=new)]
    assert grid_of(ds, freq=old).calendar.freq == new


def test_the_stamps_own_anchor_outranks_the_alias():
    assert following(["2024-01-01", "2024-02-01"], freq="M") == ["2024-03-01", "2024-04-01"]
    assert following(["2024-01-02"], freq="W") == ["2024-01-09", "2024-01-16"]


@pytest.mark.parametrize(
    ("freq", "periods"),
    [
        ("5min", (288, 2016, 105192)),
        ("h", (24, 168, 8766)),
        ("D", (7, 365.25)),
        ("B", (5, 260.893)),
        ("W", (52.1786,)),
        ("MS", (12,)),
        ("Q", (4,)),
        ("YS", ()),
    ],
)
def test_each_frequency_has_its_natural_periods(freq, periods):
    assert periods_of(freq) == pytest.approx(periods, rel=1e-5)
    assert to_grid([1.0], freq=freq, max_steps=9).periods == periods_of(freq)


@pytest.mark.parametrize("ds", [["9997", "9998"], ["9999-12-29", "9999-12-30"]])
def test_steps_past_the_year_9999_are_refused(ds):
    assert following(ds, 1)[0].startswith("9999")
    for h in (2, 5):
        with pytest.raises(InvalidInput, match="9999"):
            following(ds, h)


def test_a_stamp_between_steps_is_refused_unless_snapped():
    calendar = grid_of(["2024-01-01", "2024-02-01", "2024-03-01"]).calendar
    with pytest.raises(InvalidInput, match=r"ds\[0\] is '2024-04-20'.*duplicates="):
        calendar.steps(["2024-04-20"])
    assert calendar.steps(["2024-04-20", "2023-12-31"], snap=True).tolist() == [4, 0]


def test_the_stored_form_is_plain():
    stored = {"freq": "MS", "origin": "2024-01-15T00:00:00", "day": 15}
    assert grid_of(["2024-01-15", "2024-02-15"]).calendar.to_json() == stored
