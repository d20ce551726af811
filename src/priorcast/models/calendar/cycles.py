"""A step's place in a cycle, by the local clock where there is one, and columns that follow it."""

from typing import Literal, Self

import numpy as np

from priorcast.core.arrays import Floats, Ints
from priorcast.core.auto.closures import fit_profile, in_outage, launch_of
from priorcast.core.auto.demand import is_open
from priorcast.data.calendar import Calendar
from priorcast.data.frequency import DAY, SECOND
from priorcast.data.grid import Grid
from priorcast.schema import Strict

DATES = 12 * 31  # places in a year, by month and day
_LONGEST = 2016  # a week of five minutes
_LEAST_GAIN = 4.0  # in log likelihood, for a profile to be kept
_MOST_CYCLES = 26  # of the longest period, over which the periods are compared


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


def closure_profiles(grid: Grid, periods: list[float]) -> tuple[list[ClosureProfile], Floats]:
    """Return the profiles that y supports, and each step's chance of being open under them."""
    opened, calendar = is_open(grid.y), grid.calendar
    opened[: launch_of(opened)] = np.nan
    steps, chances = np.flatnonzero(~np.isnan(opened)) + 1, np.ones(len(opened))
    profiles: list[ClosureProfile] = []
    whole = [int(p) for p in periods if p == int(p) and p <= min(_LONGEST, len(steps) / 2)]
    if whole and np.nansum(opened) >= 4:
        recent = steps[-max(_MOST_CYCLES * whole[-1], 100 * whole[0]) :]
        places = local_steps(calendar, recent)
        fits = [fit_profile(opened[recent - 1], places % period, period) for period in whole]
        if (best := max(fits, key=lambda fit: fit.gain)).gain > _LEAST_GAIN:
            seen, period = opened[recent - 1], len(best.chances)
            if not (regular := ~in_outage(seen, places % period, period)).all():
                best = fit_profile(seen[regular], places[regular] % period, period)
            profiles.append(ClosureProfile(cycle="steps", log_odds=tuple(best.log_odds.round(3))))
            every = local_steps(calendar, np.arange(1, len(opened) + 1))
            chances = best.chances[every % len(best.chances)]
    usual = steps[chances[steps - 1] > 0.5]
    if calendar and calendar.step_seconds < 1.5 * 86_400 and len(usual):
        dates, which = np.unique(calendar.dates(usual), return_inverse=True)
        if (dates[-1] - dates[0]).astype(np.int64) > 365:
            days = np.minimum(np.bincount(which, opened[usual - 1]), 1).astype(float)
            if (fit := fit_profile(days, place_in_year(dates), DATES)).gain > 1.5 * _LEAST_GAIN:
                profiles.append(
                    ClosureProfile(cycle="dates", log_odds=tuple(fit.log_odds.round(3)))
                )
    return profiles, chances
