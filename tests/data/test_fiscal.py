import numpy as np
import pandas as pd
import pytest

from priorcast.data.calendar import Calendar
from priorcast.data.fiscal import MONTHS, WEEKDAYS
from priorcast.data.grid import to_grid
from priorcast.data.periods import step_holding, whole_periods
from priorcast.errors import InvalidInput

PATTERNS = {"445": (4, 4, 5) * 4, "454": (4, 5, 4) * 4, "544": (5, 4, 4) * 4, "13": (4,) * 13}


def period_starts(weeks, month, weekday, how, years=9):
    """Cut pandas' own 52- and 53-week years into periods."""
    year = pd.offsets.FY5253(weekday=weekday, startingMonth=month + 1, variation=how)
    firsts = pd.date_range("2012-06-15", periods=years, freq=year) + pd.Timedelta(days=1)
    offsets = np.cumsum((0, *weeks[:-1])).tolist()
    return [str((first + pd.Timedelta(weeks=n)).date()) for first in firsts for n in offsets]


def grid_of(ds, **options):
    return to_grid([1.0] * len(ds), ds=ds, max_steps=10_000, **options)


def next_stamps(grid, count):
    return grid.calendar.stamps(len(grid.y) + 1 + np.arange(count))


@pytest.mark.parametrize("seed", range(12))
def test_periods_fall_where_pandas_years_put_them_and_are_found_from_their_dates(seed):
    rng, kind = np.random.default_rng(seed), list(PATTERNS)[seed % 4]
    month, weekday, how = int(rng.integers(12)), int(rng.integers(7)), ("nearest", "last")[seed % 2]
    ds = period_starts(PATTERNS[kind], month, weekday, how, years=40)
    freq = f"F{kind}-{how[0].upper()}-{MONTHS[month]}-{WEEKDAYS[weekday]}"
    assert next_stamps(grid_of(ds[:1], freq=freq), len(ds) - 1) == ds[1:]
    ends = [str(np.datetime64(day) - 1) for day in ds]
    for dates in (ds, ends):
        grid = grid_of(dates[5:-40])
        assert (len(grid.y), grid.periods) == (len(ds) - 45, (len(PATTERNS[kind]),))
        assert next_stamps(grid, 40) == dates[-40:]
        assert Calendar.from_json(grid.calendar.to_json()) == grid.calendar


def test_a_short_history_says_that_other_calendars_fit_it():
    ds = period_starts(PATTERNS["454"], 0, 5, "nearest", years=2)
    [warning] = grid_of(ds).warnings
    assert (warning["code"], warning["remedies"][0]["value"]) == ("calendar_assumed", "F454-NRF")
    for remedy in warning["remedies"]:
        assert not grid_of(ds, **remedy["options"]).warnings


def test_sparse_weeks_and_even_periods_are_no_business_calendar():
    weeks = np.cumsum([0, 4, 9, 5, 4, 11, 7, 4])
    assert grid_of([str(np.datetime64("2024-01-01") + 7 * n) for n in weeks]).freq == "W-MON"
    assert grid_of([str(np.datetime64("2024-01-01") + 28 * n) for n in range(20)]).freq == "4W-MON"


@pytest.mark.parametrize(
    ("freq", "label", "day"),
    [
        ("FW-NRF", "2023-W53", "2024-01-28"),
        ("FW-US", "2022-W01", "2021-12-26"),
        ("FW-CDC", "2025-W53", "2025-12-28"),
        ("F454-NRF", "2024-P01", "2024-02-04"),
        ("F454E-NRF", "2023-P12", "2024-02-03"),
        ("F445-ISO-P11", "2020-P12", "2020-11-30"),
        ("F13-ISO", "2020-P13", "2020-11-30"),
        ("FM-MAR", "2024-P10", "2025-01-01"),
        ("FM-MAR-END", "2024-P10", "2024-01-01"),
        ("FM-JUN", "2024-P01", "2023-07-01"),
        ("FM-JUN-START", "2024-P01", "2024-07-01"),
        ("FQ-L-SEP-SAT", "2024-Q1", "2023-10-01"),
    ],
)
def test_a_label_names_its_day_and_is_written_again(freq, label, day):
    calendar = grid_of([label], freq=freq).calendar
    assert (calendar.stamps(np.array([1])), calendar.labels(range(1, 2))) == ([day], [label])
    assert calendar.steps(calendar.labels(range(-30, 70))).tolist() == list(range(-30, 70))


def test_a_label_that_the_calendar_lacks_is_refused():
    calendar = grid_of(["2024-W01"], freq="FW-NRF").calendar
    for label, says in [("2024-W53", "has 52 weeks"), ("2024-P03", "no such periods")]:
        with pytest.raises(InvalidInput, match=says):
            calendar.steps([label])


def test_a_label_covers_all_the_steps_of_its_period():
    days = grid_of(["2024-01-01"], freq="D").calendar
    assert [step_holding(days, "2024-W02", last=last) for last in (False, True)] == [8, 14]


def shares(calendar, steps, freq):
    found = whole_periods(calendar, steps, freq)
    return found.ds, np.bincount(found.period, found.share).tolist()


def test_weeks_add_up_to_periods_and_periods_to_their_own_quarters():
    weeks, periods = (grid_of(["2020-#01"], freq=f).calendar for f in ("FW-ISO", "F445-ISO"))
    assert shares(weeks, range(1, 54), "F445-ISO")[1] == [4, 4, 5] * 3 + [4, 4, 6]
    with pytest.raises(InvalidInput, match="cut through") as refused:
        shares(periods, range(1, 13), "QS")
    quarters, years = (shares(periods, range(1, 13), r["value"]) for r in refused.value.remedies)
    assert quarters == (["2019-12-30", "2020-03-30", "2020-06-29", "2020-09-28"], [3] * 4)
    assert years == (["2019-12-30"], [12])


def test_a_53rd_week_is_forecast_from_the_last_one(post):
    days = np.array(period_starts(PATTERNS["445"], 11, 6, "nearest", years=15), "M8[D]")[48:169]
    weeks = np.diff(days).astype(int) / 7
    y = 1000 * weeks * np.random.default_rng(0).normal(1, 0.01, len(weeks))
    body = {"ds": days[:108].astype(str).tolist(), "y": y[:108].tolist(), "h": 12}
    forecast = post("/v1/forecast", **body)["forecast"]
    assert (weeks[-1], forecast["period"][-1]) == (6, "2026-P12")
    assert forecast["yhat"] == pytest.approx(1000 * weeks[108:], rel=0.05)
