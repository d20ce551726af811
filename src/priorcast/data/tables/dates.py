"""A column of dates, however written, to ISO 8601."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from priorcast.core.arrays import Floats, Ints
from priorcast.data.calendar import stamps_to_utc
from priorcast.data.frequency import DAY, HOUR, MINUTE, SECOND
from priorcast.data.rules import time_of
from priorcast.data.stamps import NO_OFFSET, parse_stamps, write_offset, write_stamps
from priorcast.data.tables.cells import Column, Mask, Texts
from priorcast.data.tables.date_forms import match_date, month_named
from priorcast.data.tables.label_dates import (
    BY_NAME,
    Labels,
    as_days,
    as_labels,
    with_years_of_weeks,
)
from priorcast.data.tables.zone_names import ABBREVIATIONS, read_abbreviations, zone_in_heading
from priorcast.data.zones import zone_name
from priorcast.errors import Caveat, InvalidInput, remedies

_ISO = re.compile(r"0000-00-00([T ]00:00(:00(\.0{1,9})?)?(Z|[-+]00:00)?)?")
_NUMERIC = (
    *("year", "month", "day", "first", "middle", "last", "number", "weekday"),
    *("hour", "minute", "second", "fraction"),
)
_CENTURY_TURNS = 45  # two-digit years run from 1945 to 2044
_SERIAL_1970 = 25569  # 1970-01-01 as spreadsheets count days
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

Fields = dict[str, Ints]  # by row; -1 where a cell has no such part


class Times(NamedTuple):
    """Each row's place in time, and its stamp unless the places are step numbers."""

    position: Ints
    ds: Texts | None
    freq: str | None = None  # of the business calendar that the table's labels were found to be in
    timezone: str | None = None  # that the table names


def read_dates(
    column: Column,
    date_order: str | None,
    warnings: list[Caveat],
    *,
    freq: str | None = None,
    timezone: str | None = None,
    keep_labels: bool = False,
) -> Times:
    """Labels are read in the calendar of `freq`, or else kept for a stored series to place."""
    if len(column.shapes) == 1 and _ISO.fullmatch(column.shapes[0][0]):
        try:
            clock, offset = parse_stamps(column.cells.tolist())
            if offset is None or not _are_ends(clock, offset):
                position = clock if offset is None else clock - offset
                return Times(position, column.cells, None, column.timezone)
        except InvalidInput:
            pass  # the general reader names the line
    fields, abbreviated, place = _fields(column)
    year, number = fields["year"], fields["number"]
    if np.ptp(year) and (number == (year + 1) % 100).all() and (fields["letter"] == ord("#")).all():
        del fields["number"], fields["letter"]  # 2008/09, 2009/10, ... are financial years
    order = date_order or _find_order(column, fields, warnings)
    days, valid = _days(fields, order)
    if ranges := (fields["zoned"] > 0).all() and _are_ends(
        _time_of_day(fields)[0], fields["offset"]
    ):
        del fields["zoned"], fields["offset"]
    time, on_clock = _time_of_day(fields)
    if not (valid & on_clock).all():
        row = int((valid & on_clock).argmin())
        how = f" under date_order={order}" if fields["first"][row] >= 0 else ""
        fitting = [o for o in _ORDERS if how and (_days(fields, o)[1] & on_clock).all()]
        rest = f", which is no real date{how}. Correct it."
        raise column.error("invalid_date", row, rest, remedies("date_order", *fitting))
    found, kept = None, list[tuple[Ints, list[str]]]()
    for rows, labels in _labels(column, fields):
        labels, weekdays = with_years_of_weeks(labels, warnings), fields["weekday"][rows]
        if keep_labels and (weekdays < 0).all():
            kept.append((rows, as_labels(labels)))
            days[rows] += labels.number  # which puts them in order
        else:
            days[rows], alias = as_days(labels, freq, warnings)
            days[rows] += np.abs(weekdays) - 1
            found = alias if len(rows) == len(column) and (weekdays < 0).all() else None
    if (short := fields["short"] > 0).any():
        row = int(short.argmax())
        _refuse_yearless(column, fields, days)
        message = (
            f"{column.at(row)}, read as {days[row].astype('M8[D]')}. Write years in full if that "
            "is wrong."
        )
        warnings.append(Caveat(code="century_assumed", message=message))
    clock, zoned = days * DAY + time, fields["zoned"] > 0
    offset, zone = fields["offset"], place or column.timezone
    if abbreviated.keys() - {"GMT"}:
        named, zone = read_abbreviations(abbreviated, clock, timezone, warnings)
        offset = np.where(fields["abbreviated"] > 0, named, offset)
    if ranges or (fields["range"] > 0).any():
        zone = zone_in_heading(column.name) or zone
    ds = _written(clock, offset, zoned, "+00:00" if zone else "Z")
    for rows, texts in kept:
        ds[rows] = texts
    if zone and zoned.any() and not zoned.all():
        return Times(stamps_to_utc(parse_stamps(ds.tolist()), zone), ds, found, zone)
    return Times(clock - offset * zoned, ds, found, zone)


def _are_ends(clock: Ints, offset: Ints) -> bool:
    """Say whether what looks like offsets are the ends of ranges, as in 09:00-10:00."""
    return bool(np.ptp(offset) > HOUR and offset.max() <= 0 and not np.ptp((offset + clock) % DAY))


def _labels(column: Column, fields: Fields) -> Iterator[tuple[Ints, Labels]]:
    """Yield the rows that have labels with one letter, for each letter."""
    letters = fields["letter"]
    for letter in np.unique(letters[letters > 0]).tolist():
        rows = np.flatnonzero(letters == letter)
        year = _in_full(fields["year"][rows], fields["short"][rows] > 0)
        number = fields["month" if chr(letter) == BY_NAME else "number"][rows]
        fiscal, spanning = (bool((fields[f][rows] > 0).any()) for f in ("fiscal", "spanning"))
        yield rows, Labels(column.take(rows), year, number, chr(letter), fiscal, spanning)


def read_counted_dates(column: Column, values: Floats, warnings: list[Caveat]) -> Times | None:
    """Return numbers in the range of spreadsheet serial dates, or of Unix time, as dates."""
    low, high = float(values.min()), float(values.max())
    if low >= 10_000 and high < 80_000:
        kind = "a spreadsheet date"
        clock = np.round((values - _SERIAL_1970) * 86400).astype(np.int64) * SECOND
        # Serials are often cut to four places, which is up to 5 seconds out.
        minutes = (clock + MINUTE // 2) // MINUTE * MINUTE
        if np.abs(minutes - clock).max() <= 5 * SECOND and np.ptp(minutes):
            clock = minutes
    elif unit := next((u for u in (1e6, 1e3, 1, 1e-3) if 1e14 <= low * u <= high * u < 5e15), None):
        kind, clock = "Unix time, in UTC", np.round(values * unit).astype(np.int64)
    else:
        return None
    ds = write_stamps(clock, _pattern(clock, timed=low > 80_000))
    ds = [f"{text}Z" for text in ds] if low > 80_000 else ds
    message = f"{column.at(0)}, read as {kind}: {ds[0]}."
    warnings.append(Caveat(code="dates_from_numbers", message=message))
    return Times(clock, np.array(ds, object))


def _written(clock: Ints, offset: Ints, zoned: Mask, utc: str) -> Texts:
    texts = write_stamps(clock, _pattern(clock, timed=bool(zoned.any())))
    if not zoned.any():
        return np.array(texts, object)
    tails = np.where(zoned, offset, NO_OFFSET).tolist()
    names = {o: "" if o == NO_OFFSET else write_offset(o) if o else utc for o in set(tails)}
    return np.array([text + names[tail] for text, tail in zip(texts, tails, strict=True)], object)


def _pattern(clock: Ints, *, timed: bool) -> str:
    if (clock % SECOND).any():
        return "YYYY-MM-DDThh:mm:ss.ffffff" if (clock % 1000).any() else "YYYY-MM-DDThh:mm:ss.fff"
    return "YYYY-MM-DDThh:mm:ss" if timed or (clock % DAY).any() else "YYYY-MM-DD"


def _fields(column: Column) -> tuple[Fields, dict[str, Ints], str | None]:
    """Return each date's parts, the rows with each abbreviation of a zone, and any zone's name."""
    places: set[str] = set()
    abbreviated: dict[str, Ints] = {}
    fields: Fields = defaultdict(lambda: np.broadcast_to(np.int64(-1), len(column)))

    def put(name: str, rows: Ints, values: Ints | int) -> None:
        if not fields[name].flags.writeable:
            fields[name] = fields[name].copy()
        fields[name][rows] = values

    for shape, rows in column.shapes:
        match = match_date(shape)
        if match is None:
            raise column.error(
                "invalid_date",
                rows[0],
                ", where a date belongs. Write it like 2024-01-31 or 2024-01-31 09:30, remove the "
                "line, or name another column with time_col (time_col=none counts rows).",
                remedies("time_col", "none"),
            )
        parts = {name: text for name, text in match.groupdict().items() if text}
        text = f"{column.joined(rows)}\0".encode("ascii", "replace")
        codes = np.frombuffer(text, np.uint8).reshape(len(rows), -1)
        for name in parts.keys() & _NUMERIC:
            start, end = match.span(name)
            if name == "fraction":
                end = min(end, start + 6)
            scale = 10 ** (6 - end + start) if name == "fraction" else 1
            put(name, rows, _digits(codes, start, end) * scale)
        if "name" in parts:
            put("month", rows, month_named(parts["name"]) or 0)
        if "number" in parts:
            put("letter", rows, ord(next((each for each in "WPQ" if each in parts), "#")))
        elif "name" in parts and parts.keys() & {"fiscal", "spanning"}:
            put("letter", rows, ord(BY_NAME))
        if "place" in parts and not parts.keys() & {"offset", "zone"}:
            places.add(zone_name(parts["place"]))
            if len(places) > 1:
                rest = (
                    ", but other lines name another zone. Write them all in one, or with offsets."
                )
                raise column.error("mixed_timezones", rows[0], rest)
        if "end" in parts:
            put("last", rows, month_named(parts["end"]) or 0)
        if parts.get("half", "uhr").lower() != "uhr":
            put("afternoon", rows, parts["half"][0] in "pP")
        if "offset" in parts:
            start, end = match.span("offset")
            minutes = _digits(codes, end - 2, end) if end - start > 3 else 0
            hours = len(parts["offset"][:-2].rstrip(":")) if end - start > 3 else end - start
            offset = _digits(codes, start + 1, start + hours) * HOUR + minutes * MINUTE
            put("offset", rows, offset if shape[start] == "+" else -offset)
        elif "zone" in parts:
            put("offset", rows, 0)
            if (name := parts["zone"].upper()) in ABBREVIATIONS:
                abbreviated[name] = np.append(abbreviated.get(name, rows[:0]), rows)
                put("abbreviated", rows, 1)
        for flag, holds in (
            ("zoned", "offset" in parts or "zone" in parts),
            ("short", len(parts["year"]) == 2),
            ("fiscal", "fiscal" in parts),
            ("spanning", "spanning" in parts),
            ("range", match.end() < len(shape)),
            ("dotted", parts.get("mark") == "."),
        ):
            if holds:
                put(flag, rows, 1)
    fields["year"] = fields["year"] - ((fields["last"] > 0) & (fields["last"] < fields["month"]))
    return fields, abbreviated, next(iter(places), None)


def _digits(codes: NDArray[np.uint8], start: int, end: int) -> Ints:
    return (codes[:, start:end] - ord("0")) @ 10 ** np.arange(end - start - 1, -1, -1)


def _days(fields: Fields, order: str) -> tuple[Ints, Mask]:
    """Return days since 1970, and whether each is real. A label stands for its year here."""
    year, month, day = fields["year"], fields["month"], fields["day"]
    first, middle, short = fields["first"], fields["middle"], fields["short"] > 0
    loose = first >= 0
    month = np.where(loose, first if order == "mdy" else middle, month)
    day = np.where(loose, {"dmy": first, "mdy": middle, "ymd": year}[order], day)
    if order == "ymd":
        year = np.where(loose, first, year)
    year, month = _in_full(year, short), np.abs(month)
    months = 12 * year + month - 1
    days = time_of("MS", months) // DAY + np.abs(day) - 1
    valid = (year > 0) & (month >= 1) & (month <= 12) & (day != 0)
    valid &= days < time_of("MS", months + 1) // DAY
    return days, valid & (fields["weekday"] != 0) & (fields["weekday"] <= 7)


def _in_full(year: Ints, short: Mask) -> Ints:
    return year + short * np.where(year < _CENTURY_TURNS, 2000, 1900)


def _time_of_day(fields: Fields) -> tuple[Ints, Mask]:
    hour, minute, second, fraction = (
        np.maximum(fields[name], 0) for name in ("hour", "minute", "second", "fraction")
    )
    afternoon = fields["afternoon"]
    valid = (minute < 60) & (second < 60) & ((afternoon < 0) | (hour <= 12))
    hour = np.where(afternoon < 0, hour, hour % 12 + 12 * afternoon)
    time = hour * HOUR + minute * MINUTE + second * SECOND + fraction
    return time, valid & (time <= DAY) & (np.abs(fields["offset"]) < DAY)


def _find_order(column: Column, fields: Fields, warnings: list[Caveat]) -> str:
    """Return the order of day and month under which the dates are real, or else evenly spaced."""
    loose = fields["first"] >= 0
    if not loose.any():
        return "dmy"
    orders = ["dmy"] if (fields["dotted"][loose] > 0).all() else ["dmy", "mdy"]
    orders += ["ymd"] * bool((fields["short"][loose] > 0).all())
    readings = {order: _days(fields, order) for order in orders}
    real = {order: days for order, (days, valid) in readings.items() if valid.all()}
    if not real:
        return max(orders, key=lambda order: readings[order][1].sum())
    gaps = {order: np.diff(np.unique(days)) for order, days in real.items()}
    spans = {order: int(gap.sum()) for order, gap in gaps.items()}
    if len(real) > 1 and "ymd" in real:
        # Year first is rare, so it stays in question only if the others scatter the dates.
        year_first = spans.pop("ymd")
        if 4 * year_first >= min(spans.values()):
            del real["ymd"]
    if "dmy" in real and np.array_equal(real["dmy"], real.get("mdy", ())):
        del real["mdy"]
    first, *others = real
    if not others or not (differ := real[others[0]] != real[first]).any():
        return first
    row = int(differ.argmax())
    unevenness = {o: gaps[o].max() / np.median(gaps[o]) if len(gaps[o]) else 1 for o in real}
    best, second, *_ = sorted(real, key=unevenness.__getitem__)
    if unevenness[best] <= 4 and unevenness[second] >= 20:
        message = (
            f"{column.at(row)}, read with the {_ORDERS[best]} as "
            f"{real[best][row].astype('M8[D]')}, since only that spaces the dates evenly. Give "
            f"date_order={best} to confirm it, or date_order={second}."
        )
        both = remedies("date_order", best, second)
        warnings.append(Caveat(code="date_order_assumed", message=message, remedies=both))
        return best
    choices = ", or ".join(f"date_order={o} for {real[o][row].astype('M8[D]')}" for o in real)
    rest = f", and no date in the file shows which part is the day. Give {choices}."
    raise column.error("ambiguous_date", row, rest, remedies("date_order", *real))


def _refuse_yearless(column: Column, fields: Fields, days: Ints) -> None:
    """Jan 24 is a month of 2024, unless the next row is Jan 25."""
    doubtful = (fields["short"] > 0) & (fields["month"] > 0) & (fields["day"] < 0)
    if (
        doubtful.all()
        and (fields["fiscal"] < 0).all()
        and len(days) > 2
        and np.median(np.abs(np.diff(days))) > 360
    ):
        rest = ", which seems to be a day with no year. Write dates with their years in full."
        raise column.error("ambiguous_date", 0, rest)
