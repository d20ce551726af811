"""Find the business calendars that dates fit, when their gaps are uneven numbers of weeks."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import product

import numpy as np

from priorcast.core.arrays import Ints
from priorcast.data.fiscal import MONTHS, NAMED_YEARS, WEEKDAYS, fiscal_of
from priorcast.data.frequency import DAY, WEEK

_LEAST_DATES = 6
_LEAST_SHARE = 0.8  # of the gaps that are a single period
# The kinds of period, by the weeks that one may have.
_KINDS = {(4, 5, 6): ("445", "454", "544", "13"), (13, 14): ("Q",), (52, 53): ("Y",)}
_USUAL_MONTHS = ("DEC", "JAN", "SEP", "JUN", "MAR")  # in which years end, from the commonest
_NAMES = {rule: name for name, rule in NAMED_YEARS.items() if name in ("ISO", "NRF")}


def fitting_calendars(times: Ints) -> tuple[str, ...]:
    """Return the frequencies that hold all these sorted, distinct times, from the likeliest."""
    gaps = np.diff(times)
    if len(times) < _LEAST_DATES or gaps.min() < 4 * WEEK or np.gcd.reduce(gaps) != WEEK:
        return ()
    return _fitting(tuple((times // DAY).tolist()))


@lru_cache(maxsize=256)  # the series of a table have the same dates
def _fitting(dates: tuple[int, ...]) -> tuple[str, ...]:
    days = np.array(dates)
    for weeks, kinds in _KINDS.items():
        if np.isin(np.diff(days) // 7, weeks).mean() < _LEAST_SHARE:
            continue
        for long in ("", "-P11", "-P1"):  # a 53rd week most often goes to the last period
            found = {}
            for alias in _candidates(kinds, (dates[0] + 3) % 7, long):
                if (fiscal := fiscal_of(alias)) is not None:
                    numbers = fiscal.number_of(days)
                    if (fiscal.stamp(numbers) == days).all():
                        found[alias] = numbers[0] % fiscal.count != 0
            if found:  # a history most often begins with a year
                return tuple(sorted(found, key=found.__getitem__))
    return ()


def _candidates(kinds: tuple[str, ...], weekday: int, long: str) -> Iterator[str]:
    months = dict.fromkeys((*_USUAL_MONTHS, *MONTHS))
    rules = [*product(months, "NL"), ("DEC", "F")]
    for end, (month, how), kind in product(("", "E"), rules, kinds):
        year = f"{how}-{month}-{WEEKDAYS[weekday - (not end)]}"
        yield f"F{kind}{end}-{_NAMES.get(year, year)}{long}"
