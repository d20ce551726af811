"""Stamps and replies as other systems write them."""

import json

import pandas as pd
import pytest

from priorcast.errors import InvalidInput


def hours(zone, start="2024-10-25", count=260):
    return pd.date_range(start, periods=count, freq="h", tz=zone)


def table(heading, cells):
    return "\n".join([f"{heading};Load", *(f"{cell};{n}" for n, cell in enumerate(cells))])


@pytest.mark.parametrize(
    ("zone", "form"),
    [
        ("America/Los_Angeles", "%b %d, %Y %I:%M:%S %p %Z"),
        ("America/Chicago", "%m/%d/%Y %H:%M %Z"),
        ("Europe/London", "%d %b %Y %H:%M:%S %Z"),
        ("Europe/Paris", "%d.%m.%Y %H:%M (%Z)"),
        ("Europe/Athens", "%a %b %d %H:%M:%S %Z %Y"),
        ("Australia/Perth", "%Y-%m-%d %H:%M:%S %Z"),
        ("Asia/Tokyo", "%Y/%m/%d %H:%M:%S %Z"),
        ("America/New_York", "%Y-%m-%d %H:%M:%S %z %Z"),
        ("America/Denver", "%a %b %d %Y %H:%M:%S GMT%z (Mountain Time)"),
    ],
)
def test_abbreviations_place_the_hours_around_a_change_of_the_clocks(intake, zone, form):
    *times, following = hours(zone)
    found = intake(table("When", (time.strftime(form) for time in times)))
    assert (found.y, found.next) == (list(range(259)), following.isoformat())
    assert found.grid.calendar.timezone == (None if "%z" in form else zone)
    if "%z" in form:
        assert found.warnings["timezone_unknown"]["remedies"][0]["value"] == zone


def test_an_abbreviation_of_several_zones_says_so_and_timezone_settles_it(intake):
    file = table("When", hours(None, "2024-01-01", 30).strftime("%Y-%m-%d %H:%M CST"))
    choices = intake(file).warnings["timezone_assumed"]["remedies"]
    found = [intake(file, **each["options"]) for each in choices]
    assert [each.next[-6:] for each in found] == ["-06:00", "+08:00"]
    assert not any(each.warnings for each in found)


def test_a_zones_own_name_after_each_time_is_the_timezone(intake):
    found = intake(table("When", hours("Europe/Paris").strftime("%Y-%m-%d %H:%M Europe/Paris")))
    assert (found.y, found.grid.calendar.timezone) == (list(range(260)), "Europe/Paris")


def test_winter_time_all_the_year_is_a_fixed_offset(intake):
    found = intake(table("When", hours(None, "2024-07-01", 30).strftime("%Y-%m-%d %H:%M EST")))
    assert (found.next, found.grid.calendar.timezone) == ("2024-07-02T06:00:00-05:00", None)


@pytest.mark.parametrize(
    ("heading", "start", "end", "freq"),
    [
        ("Time", "%d.%m.%Y %H:%M - ", "%d.%m.%Y %H:%M", "h"),
        ("Time", "%Y-%m-%dT%H:%M/", "%Y-%m-%dT%H:%M", "15min"),
        ("Time", "%Y-%m-%d %H:%M-", "%H:%M", "h"),
        ("Zeit", "%d.%m.%Y %H:%M bis ", "%H:%M", "15min"),
        ("Datum;Zeit", "%d.%m.%Y;%H:%M-", "%H:%M", "15min"),
        ("Datum;Zeit", "%d.%m.%Y;%H:%M \N{EN DASH} ", "%H:%M", "h"),
        ("Datum von;Datum bis", "%d.%m.%Y %H:%M;", "%d.%m.%Y %H:%M", "h"),
        ("Week", "%m/%d/%Y to ", "%m/%d/%Y", "7D"),
        ("Week", "%Y-%m-%d/", "%Y-%m-%d", "7D"),
        ("Week", "%b %d - ", "%b %d, %Y", "7D"),
        ("Woche", "%d.%m.-", "%d.%m.%Y", "7D"),
    ],
)
def test_a_range_of_time_stands_for_its_start(intake, heading, start, end, freq):
    times = pd.date_range("2023-12-13", periods=120, freq=freq)
    cells = times[:-1].strftime(start) + times[1:].strftime(end)
    found = intake(table(heading, cells))
    assert (found.y, pd.Timestamp(found.next)) == (list(range(119)), times[-1])


def test_ranges_follow_the_clocks_that_their_heading_names(intake):
    times = hours("Europe/Paris", "2024-03-30", 24 * 220).tz_localize(None)
    form = "%d.%m.%Y %H:%M"
    cells = times.strftime(f"{form} - ") + (times + pd.Timedelta(hours=1)).strftime(form)
    file = table("Time (CET/CEST)", cells) + "\n31.03.2024 02:00 - 31.03.2024 03:00;"
    assert intake(file).y == list(range(24 * 220))


def prometheus(*results):
    return json.dumps({"status": "success", "data": {"resultType": "matrix", "result": results}})


def test_a_prometheus_series_is_named_by_its_labels_whatever_else_is_in_the_reply(intake):
    samples = [
        [1704672000.5 + 60 * n, value] for n, value in enumerate(["1", "NaN", "+Inf", "4.5"])
    ]
    a, b = (
        {"metric": {"job": "web", "__name__": "up", "code": c}, "values": samples}
        for c in ("200", "500")
    )
    both = intake(prometheus(a, b))
    assert list(both.grids) == ["up{code=200,job=web}", "up{code=500,job=web}"]
    assert list(intake(prometheus(b)).grids) == ["up{code=500,job=web}"]
    assert (str(both.y), both.grid.x, both.warnings) == ("[1.0, nan, nan, 4.5]", {}, {})
    assert both.next == "2024-01-08T00:04:00.500Z"


def test_cloudwatch_results_are_series_even_when_they_come_in_pages(intake):
    stamps = [time.isoformat() for time in hours("UTC", count=6)][::-1]
    results = [
        {"Id": id, "Label": label, "Timestamps": stamps[rows], "Values": [6, 5, 4, 3, 2, 1][rows]}
        for id, label in [("m1", "CPU"), ("m2", "CPU"), ("m3", "Disk")]
        for rows in (slice(4), slice(4, None))
    ]
    found = intake(json.dumps({"MetricDataResults": results, "Messages": []}))
    assert (list(found.grids), found.y) == (["m1/CPU", "m2/CPU", "Disk"], [1, 2, 3, 4, 5, 6])


@pytest.mark.parametrize(
    ("reply", "says"),
    [
        (prometheus(), "is empty"),
        (prometheus({"metric": {}, "values": [[1]]}), "in pairs"),
        ('{"status": "error", "errorType": "bad_data", "error": "parse error"}', "parse error"),
        ('{"MetricDataResults": [{"Id": "a", "Timestamps": [1], "Values": []}]}', "in pairs"),
    ],
)
def test_a_reply_with_no_series_says_why(intake, reply, says):
    with pytest.raises(InvalidInput, match=says):
        intake(reply)
