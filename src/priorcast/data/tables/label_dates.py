"""A column of period labels to dates: what the numbers count, and in which calendar."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NoReturn

import numpy as np

from priorcast.core.arrays import Ints
from priorcast.data.fiscal import MONTHS, WEEKDAYS, Fiscal, fiscal_of
from priorcast.data.labels import (
    CALENDAR_MONTHS,
    ISO_WEEKS,
    calendar_remedies,
    counted_in,
    is_real,
    is_weekly,
    place_in_year,
)
from priorcast.data.tables import names
from priorcast.data.tables.cells import Column, shape_of
from priorcast.errors import Caveat, Remedy, remedies, remedy

BY_NAME = "N"  # in place of a letter, for a month that is named within a fiscal year

_THIRTEEN = "F13-ISO"
_OTHER_WEEKS = ("FW-US", "FW-CDC", "FW-NRF", "FW-L-DEC-SUN", "FW-F-DEC-SAT", "FW-F-DEC-SUN")
_YEAR_ENDS = ("MAR", "JUN", "SEP")
_MOST_PERIODS = 16  # as ledgers add up to four for adjustments


@dataclass(frozen=True)
class Labels:
    """Each row's year and number. `letter` is the one in the cells, or # if they have none."""

    column: Column
    year: Ints
    number: Ints
    letter: str
    fiscal: bool  # the years are marked as FY2024 is
    spanning: bool  # they are written as 2023/24 is

    @cached_property
    def heading(self) -> names.PeriodHeading:
        return names.period_heading(self.column.key) or names.PeriodHeading(False, "", False)

    @property
    def unit(self) -> str:
        return (self.heading.letter or "#") if self.letter == "#" else self.letter

    @property
    def are_fiscal(self) -> bool:
        return self.fiscal or self.spanning or self.heading.fiscal

    @cached_property
    def last_numbers(self) -> set[int]:
        """The numbers that are followed by the first of the next year."""
        year, number = np.divmod(np.unique(1000 * self.year + self.number), 1000)
        return set(number[:-1][(np.diff(year) == 1) & (number[1:] <= 1)].tolist())

    def periods(self, fiscal: Fiscal) -> Ints:
        number = place_in_year(fiscal, self.number) if self.letter == BY_NAME else self.number
        return fiscal.first_of(self.year) + number - 1

    def refuse(self, row: int | np.integer, rest: str, choices: list[Remedy]) -> NoReturn:
        raise self.column.error("invalid_date", row, rest, choices)


def with_years_of_weeks(labels: Labels, warnings: list[Caveat]) -> Labels:
    """Move a week to the year that the rows on both sides show it to be in.

    A date's calendar year beside its ISO week, as YEAR and ISOWEEKNUM give, makes 30 December 2024
    week 1 of 2024.
    """
    week = 52 * labels.year + labels.number  # so week 53 ties with the next year's first
    begins = np.diff(100 * labels.year + labels.number, prepend=-1) != 0
    run, number = week[begins], labels.number[begins][1:-1]
    low, high = np.minimum(run[:-2], run[2:]), np.maximum(run[:-2], run[2:])
    shift = (number == 1).astype(int) - np.isin(number, (52, 53))
    moved, turn = run[1:-1] + 52 * shift, labels.number[begins] >= 51
    fits = (high - low <= 2) & (low <= moved) & (moved <= high) & (turn[:-2] | turn[2:])
    if not (shift := shift * fits).any():
        return labels
    year = labels.year + np.pad(shift, 1)[np.cumsum(begins) - 1]
    row = int((year != labels.year).argmax())
    message = (
        f"{labels.column.at(row)}, read as week {labels.number[row]} of {year[row]}, where the "
        "rows around it are. A week that spans the new year has the year of most of its days."
    )
    warnings.append(Caveat(code="calendar_assumed", message=message))
    return replace(labels, year=year)


def as_labels(labels: Labels) -> list[str]:
    """Write the labels for a stored series to place, since only it knows its calendar."""
    year, number, unit = labels.year.tolist(), labels.number.tolist(), labels.unit
    if unit == BY_NAME:
        return [f"{y:04}-{MONTHS[n - 1]}" for y, n in zip(year, number, strict=True)]
    unit = (
        "W"
        if unit == "#" and min(max(number), 54) > _MOST_PERIODS and _run_as_weeks(labels)
        else unit
    )
    if max(number) > 54:
        labels.refuse(labels.number.argmax(), ", which is no real date. Correct it.", [])
    return [f"{y:04}-{unit}{n:02}" for y, n in zip(year, number, strict=True)]


def as_days(labels: Labels, freq: str | None, warnings: list[Caveat]) -> tuple[Ints, str | None]:
    """Return the day that stands for each label, and the business calendar that was found."""
    notes: list[Caveat] = []
    found = None if fiscal_of(freq) else _find_calendar(labels, freq, notes)
    unit = "P" if labels.unit == BY_NAME else labels.unit
    fiscal = fiscal_of(found) or counted_in(unit, freq)
    if fiscal is None or (labels.unit == BY_NAME and fiscal.count != 12):
        labels.refuse(
            0, f", but a calendar of freq {freq!r} has no such periods. Give another.", []
        )
    if not (real := is_real(fiscal, labels.year, labels.number)).all():
        row = real.argmin()
        rest = f", which is no real date: that year has {fiscal.periods_in(labels.year[row])} "
        if fiscal.kind != "W" or not (choices := _other_weeks(labels)):
            labels.refuse(row, f"{rest}such periods. Correct it.", [])
        rest += (
            f"weeks, counted from 1, under freq={found or freq}. If yours are counted otherwise, "
        )
        labels.refuse(row, f"{rest}name their calendar, as in freq={choices[0]['value']}.", choices)
    periods = labels.periods(fiscal)
    warnings += notes if freq is None else []
    gaps = np.diff(np.unique(periods))
    every = not len(gaps) or gaps.min() == 1 or found == _THIRTEEN  # and not every other week, say
    return fiscal.stamp(periods), found if every and freq is None else None


def _find_calendar(labels: Labels, freq: str | None, notes: list[Caveat]) -> str | None:
    """Return None for plain months and quarters."""
    unit, top, heading = labels.unit, int(labels.number.max()), labels.heading
    # A heading such as Month, or a P, is also used for the thirteen periods of a year.
    called_periods = labels.letter == "P" or (heading.letter == "#" and labels.letter == "#")
    business = labels.are_fiscal or labels.letter == "P" or (called_periods and heading.year)
    naming = "-START" * labels.spanning
    if unit == "W" or (unit == "#" and (is_weekly(freq) or (top > 13 and _run_as_weeks(labels)))):
        _note_weeks(labels, notes)
        return ISO_WEEKS
    if labels.are_fiscal and unit != "Q" and (end := _last_month(labels)):
        alias, other = f"FM-{end}{naming}", "-END" if end in MONTHS[:5] else "-START"
        choices = [alias] if labels.spanning else [alias, alias + other]
        notes.append(
            _assumed(labels, f"a month of a year that ends in {end.title()}", alias, choices)
        )
        return alias
    if unit == "Q" or (business and top == 4 and labels.last_numbers == {4}):
        if not business:
            return None
        choices = ["FQ-DEC", *(f"FQ-{end}{naming}" for end in _YEAR_ENDS)]
        notes.append(_assumed(labels, "a quarter of the calendar year", "FQ-DEC", choices))
        return "FQ-DEC"
    if top == 13 and 12 not in labels.last_numbers:
        if not (called_periods or 13 in labels.last_numbers):
            rest = ", which is no month. Correct it, or give freq=FW-ISO if these are weeks, or "
            rest += f"freq={_THIRTEEN} if a year has 13 periods."
            labels.refuse(labels.number.argmax(), rest, calendar_remedies(ISO_WEEKS, _THIRTEEN))
        choices = [_THIRTEEN, "F13-NRF", *[ISO_WEEKS] * (not labels.last_numbers)]
        notes.append(_assumed(labels, "one of 13 periods of four weeks", _THIRTEEN, choices))
        return _THIRTEEN
    if top > 12 and unit == "#" and 12 not in labels.last_numbers:
        rest = ", which is no month, and the others do not run as weeks do. Correct it, or give "
        rest += "freq=FW-ISO if they are weeks, or time_col=none to take the rows as they come."
        choices_ = calendar_remedies(ISO_WEEKS) + remedies("time_col", "none")
        labels.refuse(labels.number.argmax(), rest, choices_)
    maybe_weeks = unit == "#" and not np.ptp(labels.year) and top < 12
    if business:
        choices = [CALENDAR_MONTHS, *(f"FM-{end}{naming}" for end in _YEAR_ENDS)]
        choices += ["F445-ISO", "F454-NRF", *[ISO_WEEKS] * maybe_weeks]
        notes.append(_assumed(labels, "a month of the calendar year", CALENDAR_MONTHS, choices))
        return CALENDAR_MONTHS
    if maybe_weeks and shape_of(labels.column.as_written(0)) != "0000-00":  # which is ISO's month
        message = f"{labels.column.at(0)}, read as a month. If these are weeks, give freq=FW-ISO."
        choices_ = calendar_remedies("MS", ISO_WEEKS)
        notes.append(Caveat(code="calendar_assumed", message=message, remedies=choices_))
    return None


def _assumed(labels: Labels, reading: str, alias: str, choices: list[str]) -> Caveat:
    message = (
        f"{labels.column.at(0)}, read as {reading} (freq={alias}). Dates and holidays depend on "
        f"that. If your calendar is another, name it, as in freq={choices[-1]}."
    )
    return Caveat(code="calendar_assumed", message=message, remedies=calendar_remedies(*choices))


def _run_as_weeks(labels: Labels) -> bool:
    """Say whether numbers past 13 are weeks, and no slips, adjustments or half months."""
    numbers, last = np.unique(labels.number), labels.last_numbers
    if last and max(last) < 50:
        return False
    weeks = np.unique(52 * labels.year + labels.number)
    few = labels.heading.letter == "#" and numbers[-1] <= _MOST_PERIODS
    return bool((numbers > 12).sum() > 1 and not few and np.ptp(weeks) < 2 * len(weeks) + 1)


def _note_weeks(labels: Labels, notes: list[Caveat]) -> None:
    iso = fiscal_of(ISO_WEEKS)
    assert iso is not None
    if skips := _year_ends_skipped(labels, iso):
        message = (
            f"The weeks were read as ISO's, but {skips[0]} has no week 53, which it has in ISO's "
            "calendar, so that week counts as missing. If yours are counted otherwise, give freq."
        )
        choices = calendar_remedies(ISO_WEEKS) + _other_weeks(labels)
        notes.append(Caveat(code="calendar_assumed", message=message, remedies=choices))
    elif labels.are_fiscal:
        notes.append(_assumed(labels, "an ISO week", ISO_WEEKS, [ISO_WEEKS, "FW-US", "FW-NRF"]))


def _year_ends_skipped(labels: Labels, fiscal: Fiscal) -> list[int]:
    """Return the years whose week 52 is followed by week 1, though they have a week 53."""
    have = set((100 * labels.year + labels.number).tolist())
    years = np.unique(labels.year)
    long = years[fiscal.periods_in(years) == 53].tolist()
    return [y for y in long if {100 * y + 52, 100 * y + 101} <= have and 100 * y + 53 not in have]


def _other_weeks(labels: Labels) -> list[Remedy]:
    """Return calendars that have these weeks, with first those in which no two are the same."""
    rarer = (
        f"FW-N-{end}-{day}" for end, day in product(("DEC", "JUN", "SEP", "MAR"), WEEKDAYS[4:])
    )
    distinct = len(np.unique(100 * labels.year + labels.number))
    whole, split = [], []
    for alias in (*_OTHER_WEEKS, *rarer):
        fiscal = fiscal_of(alias)
        assert fiscal is not None
        real = is_real(fiscal, labels.year, labels.number).all()
        if real and not _year_ends_skipped(labels, fiscal):
            [choice] = calendar_remedies(alias)
            if len(np.unique(labels.periods(fiscal))) == distinct:
                whole.append(choice)
            else:
                label = f"{choice['label']}; add up a split week"
                split.append(remedy(label, freq=alias, duplicates="sum"))
    return whole[:4] + split[:3]


def _last_month(labels: Labels) -> str | None:
    """Return the month that ends a fiscal year, if the rows show that it is not December."""
    year, month = np.diff(labels.year), np.diff(labels.number)
    turns = np.flatnonzero((np.abs(year) == 1) & (month == year))
    january = np.flatnonzero((year == 0) & (np.abs(month) == 11))
    if len(turns) and len(january):
        last = int(min(labels.number[turns[0] : turns[0] + 2]))
    elif len(january) and not np.ptp(labels.year) and labels.letter == BY_NAME:
        last = int(labels.number[0 if month[january[0]] < 0 else -1]) - 1
    else:
        return None
    if labels.letter != BY_NAME:
        rest = ", where the fiscal year turns, so its numbers are the calendar's months. Number "
        labels.refuse(turns[0] + 1, f"{rest}them from the year's start, or write their names.", [])
    return MONTHS[last - 1] if last else None
