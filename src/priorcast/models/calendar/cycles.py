"""A step's place in a cycle, by the local clock where there is one, and columns that follow it."""

from typing import Literal, Self

import numpy as np

from priorcast.core.arrays import Floats, Ints
from priorcast.data.calendar import Calendar
from priorcast.data.frequency import DAY, SECOND
from priorcast.schema import Strict

DATES = 12 * 31  # places in a year, by month and day


class ClosureProfile(Strict):
    """The log odds of being open at each place in a cycle of steps, or at each date of the year."""

    cycle: Literal["steps", "dates"]
    log_odds: tuple[float, ...]

    def values(self, calendar: Calendar | None, steps: Ints) -> Floats:
        if self.cycle == "dates" and calendar:
            return np.array(self.log_odds)[place_in_year(calendar.dates(steps))]
        return np.array(self.log_odds)[local_steps(calendar, steps) % len(self.log_odds)]

    def delayed(self, calendar: Calendar | None, steps: int) -> Self:
        shift = int(local_steps(calendar, np.array([1 + steps]))[0]) * (self.cycle == "steps")
        return self.model_copy(update={"log_odds": tuple(np.roll(self.log_odds, shift).tolist())})


def local_steps(calendar: Calendar | None, steps: Ints) -> Ints:
    """Number steps so that a time of day keeps its place in a cycle when the clocks change."""
    if calendar is None or calendar.step_seconds * SECOND >= DAY or not calendar.timezone:
        return steps - 1
    clock = calendar.clock(np.append(steps, 1))
    return np.asarray((clock[:-1] - clock[-1]) // round(calendar.step_seconds * SECOND))


def place_in_year(dates: np.typing.NDArray[np.datetime64]) -> Ints:
    """Return 31 times the month plus the day, both counted from 0."""
    months = dates.astype("M8[M]")
    return np.asarray(months.astype(np.int64) % 12 * 31 + (dates - months).astype(np.int64))


def local_delay(calendar: Calendar | None, steps: int) -> int:
    """Return by how much the local numbers grow when so many steps are put before the first."""
    return int(local_steps(calendar, np.array([1 + steps]))[0])


def zone_clock(calendar: Calendar | None) -> int | None:
    """Return the local time of step 1, if steps are even in UTC and a time zone names the place."""
    if not (calendar and calendar.utc and calendar.timezone):
        return None
    return int(calendar.clock(np.array([1]))[0])


def zone_steps(calendar: Calendar | None, t: int, clock: int | None) -> int:
    """Return how many steps after t the calendar's place has the time that another's has at t."""
    if calendar is None or clock is None or zone_clock(calendar) is None:
        return 0
    return round((clock - int(calendar.clock(np.array([t]))[0])) / SECOND / calendar.step_seconds)
