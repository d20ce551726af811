"""Labels such as 2024-W05, which name a period by its year and its number in that year.

Which days that is depends on the series' frequency, so a label stays one until it meets its
series. The letter is W, P (a period or month) or Q, or else # for whichever the series counts.
A month's name, as in 2024-APR, is that month of the business year.
"""

import calendar
import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from priorcast.core.arrays import Ints
from priorcast.data.fiscal import MONTHS, Fiscal, cut_into, fiscal_of
from priorcast.data.frequency import WEEK, parse_frequency
from priorcast.errors import InvalidInput, Remedy, remedies, remedy

ISO_WEEKS, CALENDAR_MONTHS = "FW-ISO", "FM-DEC"
LONGEST_LABEL = 8
_LABEL = re.compile(rf"([0-9]{{4}})-(?:([WPQ#])([0-9]{{1,2}})|({'|'.join(MONTHS)}))", re.I)
_NOUNS = {"W": "weeks", "P": "periods", "Q": "quarters", "Y": "periods"}
_STEPS = {"W": "Weeks", "M": "Months", "Q": "Quarters", "Y": "Years", "13": "13 periods"}
_ENDS = {
    0: "the last {} of {}",
    3: "the {} nearest the end of {}",
    6: "the first {} from the end of {}",
}


@lru_cache(maxsize=256)
def counted_in(letter: str, freq: str | None) -> Fiscal | None:
    """Return the periods that labels with this letter count, in a series of this frequency."""
    own = fiscal_of(freq)
    if freq is None or own is None:
        weekly = letter == "W" or (letter == "#" and is_weekly(freq))
        return fiscal_of(ISO_WEEKS if weekly else "FQ-DEC" if letter == "Q" else CALENDAR_MONTHS)
    if letter in ("#", own.letter):
        return own
    other = fiscal_of(cut_into(freq.strip().upper(), "M" if letter == "P" else letter))
    return other or (fiscal_of(ISO_WEEKS) if letter == "W" else None)


def is_weekly(freq: str | None) -> bool:
    rule, stride, _ = parse_frequency(freq or "D")
    return rule == "fixed" and stride in (WEEK, 2 * WEEK)


def is_real(fiscal: Fiscal, year: Ints, number: Ints) -> Ints:
    """Mark the numbers that their years have.

    Where weeks are counted from 1 January, a week that spans the new year has a number in each.
    """
    split = fiscal.kind == "W" and fiscal.month == 11 and fiscal.slack != 3
    least, most = 1 - (split and fiscal.slack > 0), fiscal.periods_in(year) + split
    return np.asarray((year > 0) & (number >= least) & (number <= most))


def place_in_year(fiscal: Fiscal, month: Ints) -> Ints:
    """Return the period that each month of the calendar stands for, both from 1."""
    return (month - fiscal.month - 2) % 12 + 1


def days_of(text: str, freq: str | None, row: int = 0) -> tuple[int, int] | None:
    """Return the first and last days of a label's period; None if the text is no label."""
    if not (match := _LABEL.fullmatch(text.strip().upper())):
        return None
    if (fiscal := counted_in(match[2] or "P", freq)) is None or (match[4] and fiscal.count != 12):
        cause = f"but a series of freq {freq!r} has no such periods. Give its week, or a date"
    else:
        year, number = np.array(int(match[1])), np.array(int(match[3] or 0))
        if match[4]:
            number = place_in_year(fiscal, np.array(MONTHS.index(match[4]) + 1))
        if is_real(fiscal, year, number):
            first, after = fiscal.start(fiscal.first_of(year) + number + np.array([-1, 0]))
            return int(first), int(after) - 1
        cause = f"but that year has {fiscal.periods_in(year)} {_NOUNS[fiscal.letter]}. Correct "
        cause += "it, or give the series the freq of its calendar, such as FW-US or F13-ISO"
    raise InvalidInput("invalid_timestamp", f"ds[{row}] is {text!r}, {cause}.", ("ds", row))


def dated(ds: Sequence[str], freq: str | None) -> Sequence[str]:
    """Return the stamps, with the date that stands for each label in its place."""
    if min(map(len, ds), default=10) > LONGEST_LABEL:
        return ds
    fiscal, dates = fiscal_of(freq), {}
    for row, text in enumerate(ds):
        if text not in dates:
            days = days_of(text, freq, row)
            day = days and days[bool(fiscal and fiscal.at_end)]
            dates[text] = text if day is None else str(np.datetime64(day, "D"))
    return [dates[text] for text in ds]


def labels_of(fiscal: Fiscal, days: Ints) -> list[str]:
    """Return the label of the period that holds each day."""
    years = fiscal.year_of(days)
    places = fiscal.number_of(days) - fiscal.first_of(years) + 1
    form = {"Y": "{:04}", "Q": "{:04}-Q{}"}.get(fiscal.letter, f"{{:04}}-{fiscal.letter}{{:02}}")
    return list(map(form.format, years.tolist(), places.tolist()))


def calendar_remedies(*aliases: str) -> list[Remedy]:
    """Return a remedy for each frequency. No label shows a business calendar's code."""
    return [
        remedy(_in_words(fiscal), freq=alias)
        if (fiscal := fiscal_of(alias)) and alias in usual["label"]
        else usual
        for alias, usual in zip(aliases, remedies("freq", *aliases), strict=True)
    ]


def _in_words(fiscal: Fiscal) -> str:
    steps = _STEPS.get(fiscal.kind, f"{'-'.join(fiscal.kind)} weeks")
    if fiscal.weekday is not None:
        day, month = calendar.day_name[fiscal.weekday], calendar.month_name[fiscal.month + 1]
        words = f"{steps}, to {_ENDS[fiscal.slack].format(day, month)}"
        words += f", with week 53 in period {fiscal.long + 1}" * (fiscal.long + 1 < fiscal.count)
    else:
        words = f"{steps} of a year from {calendar.month_name[(fiscal.month + 1) % 12 + 1]}"
    if fiscal.ends_later != (fiscal.month < 5):
        words += f", named for the year it {'starts' if fiscal.ends_later else 'ends'} in"
    return words
