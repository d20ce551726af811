"""Recognising columns of period labels: a year and a number, in one column or in two."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from priorcast.data.tables import names
from priorcast.data.tables.cells import Column, Texts, shape_of
from priorcast.data.tables.date_forms import match_date

_YEAR = "(?P<year>(?:19|20|21)[0-9]{2})"
# A spreadsheet drops the last zero of 32.2020.
_IN_DIGITS = (
    re.compile(rf"{_YEAR}(?P<mark>[.,]?)(?P<number>[0-9]{{1,3}})"),
    re.compile(r"(?P<number>[0-9]{1,3})(?P<mark>[.,])(?P<year>(?:19|20|21)[0-9]{1,2})"),
)
_FORMATTED = re.compile(
    r"([0-9]+)[.,]0{1,2}|([12]|1[0-4](?=[ '])|19[0-9]|2[01][0-9])[,. ']([0-9]{3})"
)
_SCIENTIFIC = re.compile(r"[0-9](\.[0-9]+)?[eE]\+?0?[0-6]")
# Forms that only a heading of weeks explains: 2432; 12432, with its century; and 322024.
_WEEK = "(?P<number>0[1-9]|[1-4][0-9]|5[0-3])"
_SHORT_WEEKS = (
    re.compile(f"(?P<year>[0-4][0-9]){_WEEK}"),
    re.compile(f"1(?P<year>[0-4][0-9]){_WEEK}"),
    re.compile("(?P<number>0?[1-9]|[1-4][0-9]|5[0-3])20(?P<year>[0-4][0-9])"),
)
_FIRST_SHORT_YEAR = 20  # 1001, 1002, ... more likely count weeks, unless a year's end shows
_MOST_WEEKS = 54
_LEAST_UNHEADED = 6  # labels in a run, to be sure of a column that no heading explains
_SAMPLE = 2000


def in_digits(column: Column, *, scattered: bool = False) -> Column | None:
    """Return labels that look like numbers, as 202032 and 32.2020 do, written so that they do not.

    None unless the heading, or their running on from one to the next, shows that they are labels.
    The times of an update may be `scattered`.
    """
    if column.key in names.STEPS | names.TARGETS | names.LIKELY_TARGETS:
        return None
    if short := _in_short(column, scattered=scattered):
        return short
    if not any(_split({*_unformatted(column.cells[at : at + 1])}) for at in (0, len(column) // 2)):
        return None  # which settles nearly all of a wide table's columns
    sample = set(_unformatted(column.cells[:_SAMPLE]).tolist()) - {""}
    if len(found := _split(sample)) <= 0.9 * len(sample):
        return None
    heading, timed = names.period_heading(column.key), names.is_time(column.key)
    counted = bool(heading and heading.letter in ("W", "Q"))
    if not counted and any(len(text) == 5 for text in found):
        return None  # a spreadsheet's dates
    whole = all(text.isdigit() for text in found)  # so they are no years with decimals
    pairs = sorted(set(found.values()))
    run = len(pairs) >= (3 if timed else _LEAST_UNHEADED) and _run_on(pairs)
    if not (run or counted or (timed and (whole or scattered))):
        return None
    bare = _unformatted(column.cells).tolist()
    split = _split(set(bare))
    written = {text: f"{year}/{number:02}" for text, (year, number) in split.items()}
    cells = np.array([written.get(text, text) for text in bare], object)
    return replace(column, cells=cells, written=column.cells)


def _in_short(column: Column, *, scattered: bool) -> Column | None:
    """Return weeks such as 2432 as 24W32, if they are headed as weeks and one form fits them."""
    if not (heading := names.period_heading(column.key)) or heading.letter != "W":
        return None
    bare = _unformatted(column.cells).tolist()
    texts, fitting = set(bare) - {""}, []
    for form in _SHORT_WEEKS:
        found = {t: (int(m["year"]), int(m["number"])) for t in texts if (m := form.fullmatch(t))}
        pairs = sorted(found.values())
        if len(pairs) <= 0.9 * len(texts):
            continue
        counter = pairs[0][0] == pairs[-1][0] < _FIRST_SHORT_YEAR
        if heading.year or (not counter and (scattered or _run_on(pairs))):
            fitting.append(found)
    if len(fitting) != 1 or all(len(text) == 6 and text.startswith("20") for text in texts):
        return None  # as 202021 has its year first
    written = {text: "{:02}W{:02}".format(*pair) for text, pair in fitting[0].items()}
    # A slip such as 2460 is written so too, or it would pass for a year.
    cells = np.array(
        [written.get(t) or re.sub(r"^(\d\d)(\d\d)$", r"\1W\2", t) for t in bare], object
    )
    return replace(column, cells=cells, written=column.cells)


def _unformatted(cells: Texts) -> Texts:
    """Return years and labels without the format of a number, as in 2024.0, 2,024 or 202,432."""
    bare = {}
    for text in set(cells.tolist()):
        if match := _FORMATTED.fullmatch(text):
            bare[text] = "".join(match.groups(""))
        elif _SCIENTIFIC.fullmatch(text):
            bare[text] = f"{float(text):.12g}"
        elif text[-1:].isdigit():  # so the column was not given a format
            return cells
    return np.array([bare.get(text, text) for text in cells.tolist()], object)


def are_labels_in_digits(headings: list[str]) -> bool:
    found = _split(set(headings))
    whole = len(found) == len(headings) and min(map(len, headings)) > 5
    return whole and _run_on(sorted(found.values()))


def _split(texts: set[str]) -> dict[str, tuple[int, int]]:
    """Return the year and the number of each text that could be a label."""
    matches = (_IN_DIGITS[0].fullmatch(text) or _IN_DIGITS[1].fullmatch(text) for text in texts)
    found = [match for match in matches if match]
    # Beside 2024.09, 2024.1 has lost its zero.
    padded = [m["number"] for m in found if m["mark"] and m.start("number") and m["number"] < "1"]
    width = max(map(len, padded), default=0)
    split = {
        m[0]: (int(m["year"].ljust(4, "0")), int(m["number"].ljust(width, "0"))) for m in found
    }
    return {text: pair for text, pair in split.items() if pair[1] <= _MOST_WEEKS}


def _run_on(pairs: list[tuple[int, int]]) -> bool:
    """Years in tenths, such as 2023.9 and 2024.0, do not."""
    steps = [b in ((a[0], a[1] + 1), (a[0] + 1, 1)) for a, b in pairwise(pairs)]
    numbers = [number for _, number in pairs]
    return sum(steps) > 0.7 * len(steps) and (min(numbers) > 0 or max(numbers) > 9)


def is_label(column: Column) -> bool:
    """Say whether a column of numbers holds labels, or the years or parts that it is headed as."""
    if in_digits(column):
        return True
    if not (heading := names.period_heading(column.key)):
        return False
    form = "[0-5]?[0-9]|0[0-9]{2}" if heading.letter else f"{_YEAR}|[0-4][0-9]"
    return all(re.fullmatch(form, text) for text in _unformatted(column.cells[:200]) if text)


def is_code(column: Column, *, rivalled: bool) -> bool:
    """Say whether a column only has the shape of labels, as the article 4711-001 has.

    Where it is `rivalled` by a column that is headed as the time, so has P01-2023.
    """
    for text in column.cells[:: max(len(column) // 20, 1)].tolist():
        match = match_date(shape_of(text))
        if not match or "number" not in match.re.groupindex:
            continue
        year, number = (text[slice(*match.span(name))] for name in ("year", "number"))
        lettered = any(match.groupdict().get(letter) for letter in "WP") or len(number) > 2
        unreal = (len(year) == 4 and not "1500" <= year < "2200") or int(number) > _MOST_WEEKS
        if unreal or (rivalled and lettered):
            return not names.is_time(column.key)
    return False


def year_and_part(columns: list[Column], *, scattered: bool = False) -> list[Column]:
    """Return the column of years, and that of the part of a year that tells most rows apart.

    Of parts that do equally well that is the month, but for the `scattered` rows of an update.
    """
    headed = [(c, heading) for c in columns if (heading := names.period_heading(c.key))]
    years = [column for column, heading in headed if not heading.letter]
    years = [c for c in years if c.key in names.YEARS or is_label(c) or not c.cells[0].isdigit()]
    if not years:
        return []
    rows = np.arange(min(len(years[0]), _SAMPLE))
    has_days = any(column.key in names.DAYS for column in columns)
    best, most = years[:1], (False, 0, 0)
    for part, heading in headed:
        # Beside both a calendar year and a fiscal one, a part goes with its own kind.
        year = next((c for c, h in headed if c in years and h.fiscal == heading.fiscal), years[0])
        if not heading.letter:
            continue
        labels = set(joined(year.take(rows), part.take(rows)).tolist())
        yearly = len(set(year.cells[rows].tolist())) == len(rows) > 2 and heading.letter == "#"
        if not yearly and 2 * sum(bool(match_date(shape_of(t))) for t in labels) >= len(labels):
            liking = ("QP#W" if scattered else "Q#WP").index(heading.letter)
            if (rank := (heading.letter == "P" and has_days, len(labels), liking)) > most:
                best, most = [year, part], rank
    return best


def count_parts(year: Column, part: Column) -> bool:
    """Say whether two columns run as years and their periods do, whatever their headings."""
    pairs = set(zip(year.cells[:_SAMPLE].tolist(), part.cells[:_SAMPLE].tolist(), strict=True))
    found = _split({f"{y}{n:0>3}" for y, n in pairs})
    return len(found) == len(pairs) >= _LEAST_UNHEADED and _run_on(sorted(found.values()))


def joined(year: Column, part: Column) -> Texts:
    """Return one label from each year and its part."""
    return np.asarray(years_of(year) + " " + _unformatted(part.cells))


def years_of(column: Column) -> Texts:
    """Return the years, with FY before them if the heading says that they are fiscal."""
    years = _unformatted(column.cells)
    if not ((heading := names.period_heading(column.key)) and heading.fiscal):
        return np.array([f"20{t}" if re.fullmatch("[0-4][0-9]", t) else t for t in years], object)
    return np.array([f"FY{text}" if text[:1].isdigit() else text for text in years], object)


def are_days_in_digits(column: Column) -> bool:
    """Say whether every number is a day written as 20240131 is."""
    day = re.compile(f"{_YEAR}(0[1-9]|1[0-2])(0[1-9]|[12][0-9]|3[01])")
    sample = column.cells[:_SAMPLE].tolist()
    return all(map(day.fullmatch, sample)) and len(set(sample)) >= _LEAST_UNHEADED
