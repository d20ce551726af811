"""A group of related series, wherever they come from: its name, its lenders and what it lends."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from hashlib import blake2b
from typing import NamedTuple

import numpy as np
import orjson

from priorcast.core.arrays import Floats
from priorcast.data.calendar import Calendar
from priorcast.data.grid import Grid
from priorcast.errors import InvalidInput
from priorcast.forecasting.censoring import with_guesses
from priorcast.forecasting.estimation import without_events
from priorcast.models.auto.related.group import learn_group
from priorcast.models.auto.related.loan import Group
from priorcast.models.auto.spec import Auto
from priorcast.models.base import Progress
from priorcast.models.calendar.cycles import zone_clock, zone_steps
from priorcast.models.interventions import InterventionSpec

MOST_STEPS = 10_000  # the latest, from which a group is learned
MOST_LENDERS, LEAST_LENDERS, MOST_CELLS = 100, 20, 200_000  # cells are lenders times steps


class Kinship(NamedTuple):
    """Whom a series borrows from. Series with equal kinships and frequencies share one group."""

    tags: tuple[str, ...]  # every series that has all of these,
    like: tuple[str, ...]  # or else those with these ids
    spec: bytes  # the spec of their index, as JSON

    @property
    def name(self) -> str:
        return (
            f"like {', '.join(self.like[:5])}{', ...' * (len(self.like) > 5)}"
            if self.like
            else ",".join(self.tags) or "all"
        )


class Lender(NamedTuple):
    grid: Grid
    interventions: Sequence[InterventionSpec] = ()  # by the grid's own steps
    cut: int = 0  # without dates, the steps that came before the grid's first


def kinship_of(spec: Auto, tags: Sequence[str]) -> Kinship | None:
    """Return None if the series asks for no peers, or lacks a tag by which they are related."""
    index = spec.model_dump(
        mode="json", include={"type", "periods", "holidays", "regressors", "cumulative"}
    )
    text = orjson.dumps(index, option=orjson.OPT_SORT_KEYS)
    if spec.like is not None:
        return Kinship((), tuple(sorted(set(map(str, spec.like)))), text)
    own = [[tag for tag in tags if tag.startswith(f"{name}=")] for name in spec.related or ()]
    if spec.related is None or not all(own):
        return None
    return Kinship(tuple(sorted({tag for each in own for tag in each})), (), text)


def chosen_lenders(lengths: Mapping[str, int]) -> list[str]:
    """Return the ids to learn from, given each series' steps: the longest, as many as repay it."""
    ranked = sorted(
        (name for name in lengths if lengths[name] > 0),
        key=lambda name: (
            -min(lengths[name], MOST_STEPS),
            blake2b(name.encode(errors="replace")).digest(),
        ),
    )
    steps = min(max(lengths.values(), default=1), MOST_STEPS)
    return ranked[: int(np.clip(MOST_CELLS // max(steps, 1), LEAST_LENDERS, MOST_LENDERS))]


def steps_before(calendar: Calendar | None, reference: Calendar | None) -> int:
    """Return how many steps of the reference come before a calendar's first."""
    if calendar is None or reference is None:
        return 0
    return int(reference.steps(calendar.stamps(np.array([1])), snap=True)[0]) - 1


def group_of(kinship: Kinship, lenders: Mapping[str, Lender], progress: Progress) -> Group | None:
    """Learn from series of one frequency, by id. None if they have nothing to lend."""
    if not (ids := sorted(name for name in lenders if len(lenders[name].grid.y))):
        return None
    spec = Auto.model_validate_json(kinship.spec)
    reference = _usual_calendar([lenders[name].grid.calendar for name in ids])
    starts = {name: _start_of(lenders[name], reference) for name in ids}
    stop = max(starts[name] + len(lenders[name].grid.y) for name in ids)
    start, grids = max(min(starts.values()), stop - MOST_STEPS), {}
    calendar = reference and reference.shifted(start)
    for name in ids:
        grid = with_guesses(without_events(lenders[name].grid, lenders[name].interventions))
        x = {key: _placed(each, starts[name] - start, stop - start) for key, each in grid.x.items()}
        grids[name] = Grid(
            _placed(grid.y, starts[name] - start, stop - start), x, calendar, freq=grid.freq
        )
    try:
        with np.errstate(all="ignore"):
            group = learn_group(grids, spec, kinship.name, progress)
    except (InvalidInput, ValueError, np.linalg.LinAlgError):
        return None  # its numbers overflow, and each series is warned that it stands alone
    if group and start and not calendar:
        columns = tuple(each.delayed(None, start) for each in group.loan.columns)
        return replace(
            group, loan=group.loan.model_copy(update={"columns": columns, "steps": stop})
        )
    return group


def _usual_calendar(calendars: Sequence[Calendar | None]) -> Calendar | None:
    """Return the first of the commonest time zone, whose clock changes the index is to follow."""
    zones = Counter(each and each.timezone for each in calendars)
    return max(calendars, key=lambda each: zones[each and each.timezone])


def _start_of(lender: Lender, reference: Calendar | None) -> int:
    """Series in different time zones are lined up by their local clocks."""
    before = steps_before(lender.grid.calendar, reference)
    return lender.cut + before + zone_steps(reference, before + 1, zone_clock(lender.grid.calendar))


def _placed(values: Floats, start: int, length: int) -> Floats:
    placed, values = np.full(length, np.nan), values[max(-start, 0) :]
    placed[max(start, 0) : max(start, 0) + len(values)] = values
    return placed
