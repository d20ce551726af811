"""The groups among a request's series, and each one's share of what they lend."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from priorcast.data.calendar import Calendar
from priorcast.data.categories import source_of
from priorcast.data.grid import Grid
from priorcast.data.zones import zone_name
from priorcast.errors import Caveat, InvalidInput
from priorcast.forecasting.parallel import in_parallel
from priorcast.forecasting.related.groups import (
    Kinship,
    Lender,
    chosen_lenders,
    group_of,
    kinship_of,
    steps_before,
)
from priorcast.forecasting.schemas.evaluation import BacktestRequest
from priorcast.forecasting.schemas.requests import BatchRequest, ForecastRequest
from priorcast.forecasting.schemas.totals import BatchBacktestRequest
from priorcast.forecasting.singles import single_of, without_series
from priorcast.models.auto.related.loan import Group
from priorcast.models.auto.spec import Auto
from priorcast.models.base import Progress

Request = TypeVar("Request", ForecastRequest, BacktestRequest)
Batch = BatchRequest | BatchBacktestRequest
Steps = tuple[bool, str | None]  # whether a series has dates, and its frequency
SHARE = 0.15  # roughly, of a batch's work, that goes on learning its groups

_UNDATED: Caveat = {
    "code": "related_without_dates",
    "message": "The related series have no dates and differ in length, and were lined up by their "
    "first steps. If this one began later, give dates, or begin it with nulls.",
}


class Share(NamedTuple):
    """What one series needs of the others, so that it can be forecast without them."""

    group: Group | None = None
    freq: str | None = None  # theirs, if its own could only be guessed
    after: Grid | None = None  # an empty grid that begins where they end, if it has no steps
    uneven: bool = False
    unknown: tuple[str, ...] = ()  # ids that it is to be like, and that the request lacks

    def given_to(self, name: str | int, request: Request) -> Request:
        if self.unknown:
            detail = f"model.like names {self.unknown[0]!r}, but the request has no valid series "
            raise InvalidInput(
                "unknown_series", detail + "of that id. Send it too.", ("model", "like")
            )
        request = request.with_freq(self.freq)
        if not isinstance(spec := request.model, Auto) or not self.group:
            return request
        grid = request.grid
        if self.after and not len(grid.y):
            grid = replace(self.after, x=dict.fromkeys(grid.x, self.after.y))
            if request.timezone and grid.calendar and grid.calendar.timezone:
                zone = zone_name(request.timezone)
                grid = replace(grid, calendar=replace(grid.calendar, timezone=zone))
        if np.isnan(grid.y).all():  # its regressors may be known by their future alone
            future = getattr(request, "x_future", None) or {}
            lent = {e.column.name for e in self.group.loan.effects if hasattr(e.column, "name")}
            named = [key for key in sorted(lent) if key in future or source_of(key) in future]
            own = {key: x for key, x in grid.x.items() if key not in map(source_of, named)}
            grid = replace(grid, x=dict.fromkeys(named, grid.y) | own)
        grid = replace(grid, warnings=grid.warnings + [_UNDATED] * self.uneven)
        return request.model_copy(update={"model": spec.borrowing(self.group.lent_to(name))}).on(
            grid
        )


ALONE = Share()


class _Entry(NamedTuple):
    id: str
    tags: Sequence[str]
    kinship: Kinship | None
    calendar: Calendar | None
    steps: Steps | None  # None where the series is too short to say
    n: int
    begins: int  # the steps before its first value


class _Key(NamedTuple):
    kinship: Kinship
    steps: Steps


class Related:
    """A series that is not valid is in no group, and gets its own error when its turn comes."""

    def __init__(self, request: Batch) -> None:
        self._options, self._raws = without_series(request), request.series
        self._entries: dict[int, _Entry] = {}
        self._kin: dict[Kinship, list[int]] = {}
        self._keys: dict[int, _Key] = {}
        self._freqs: dict[int, str | None] = {}
        if not seeks_peers(request):
            return
        for at in range(len(self._raws)):
            self._enter(at)
        self._by_tag, self._by_id = (
            defaultdict[str, set[int]](set),
            defaultdict[str, list[int]](list),
        )
        for at, entry in self._entries.items():
            self._by_id[entry.id].append(at)
            for tag in entry.tags:
                self._by_tag[tag].add(at)
        usual: dict[Kinship, Steps | None] = {}
        for at, entry in list(self._entries.items()):
            if (kinship := entry.kinship) and kinship not in usual:
                self._kin[kinship] = self._places_of(kinship)
                kinds = Counter(self._entries[i].steps for i in self._kin[kinship])
                usual[kinship] = max(
                    filter(None, kinds), key=lambda k: (kinds[k], str(k)), default=None
                )
            if kinship and (steps := entry.steps or usual[kinship]):
                self._keys[at] = _Key(kinship, steps)
        for at, key in self._keys.items():
            if self._entries[at].steps is None and self._entries[at].n:
                self._freqs[at] = key.steps[1]
                self._enter(at)

    def shares(self, progress: Progress) -> list[Share]:
        """Return each series' share of what its group lends, from all the values there are."""
        found = self.shares_at({at: [None] for at in self._keys}, progress)
        return [
            found[at][None] if at in found else self._alone(at) for at in range(len(self._raws))
        ]

    def shares_at(
        self, origins: Mapping[int, Iterable[int | None]], progress: Progress
    ) -> dict[int, dict[int | None, Share]]:
        """Return them by a series' place, from nothing after each of these steps of its own."""
        wanted: dict[tuple[_Key, int | None], list[tuple[int, int | None]]] = defaultdict(list)
        lines: dict[_Key, dict[int, int]] = {}
        found = {at: dict.fromkeys(own, self._alone(at)) for at, own in origins.items()}
        for at in found.keys() & self._keys.keys():
            if (key := self._keys[at]) not in lines:
                lines[key] = self._line_up(key)
            if reference := next((self._entries[i] for i in lines[key]), None):
                with suppress(InvalidInput):
                    start = steps_before(self._entries[at].calendar, reference.calendar)
                    for origin in found[at]:
                        wanted[key, None if origin is None else start + origin].append((at, origin))
        tasks = [(key.kinship, list(self._lenders(lines[key], stop))) for key, stop in wanted]
        groups = in_parallel(partial(_learn, self._options), tasks, progress)
        for ((key, _), borrowers), group in zip(wanted.items(), groups, strict=True):
            longest = max((self._entries[at].n for at in lines[key]), default=0)
            for at, origin in borrowers if group else ():
                entry, share = self._entries[at], found[at][origin]
                uneven = not entry.calendar and 0 < entry.n < longest
                own = group and group.for_one(entry.id)
                found[at][origin] = share._replace(
                    group=own, after=self._ends.get(key.steps), uneven=uneven
                )
        return found

    def _alone(self, at: int) -> Share:
        kinship = at in self._entries and self._entries[at].kinship
        unknown = tuple(name for name in kinship.like if name not in self._by_id) if kinship else ()
        return Share(freq=self._freqs.get(at), unknown=unknown)

    def _enter(self, at: int) -> None:
        self._entries.pop(at, None)
        with suppress(InvalidInput):
            name, tags, request = single_of(self._options, self._raws[at], ForecastRequest)
            grid, spec = request.with_freq(self._freqs.get(at)).grid, request.model
            guessed = not len(grid.y) or any(w["code"] == "freq_assumed" for w in grid.warnings)
            steps = None if guessed else (grid.calendar is not None, grid.freq)
            kinship = kinship_of(spec, tags) if isinstance(spec, Auto) else None
            begins = int(np.append(~np.isnan(grid.y), True).argmax())
            self._entries[at] = _Entry(
                str(name), tags, kinship, grid.calendar, steps, len(grid.y), begins
            )

    def _places_of(self, kinship: Kinship) -> list[int]:
        if kinship.like:
            places = {at for name in kinship.like for at in self._by_id.get(name, ())}
        else:
            sets = sorted((self._by_tag[tag] for tag in kinship.tags), key=len)
            places = set.intersection(*sets) if sets else set(self._entries)
        return sorted(places, key=lambda at: self._entries[at].id)

    def _line_up(self, key: _Key) -> dict[int, int]:
        """Return the group's series that have values, each with the steps before it on one line."""
        line: dict[int, int] = {}
        for at in self._kin[key.kinship]:
            if (
                (entry := self._entries.get(at))
                and entry.steps == key.steps
                and entry.begins < entry.n
            ):
                with suppress(InvalidInput):
                    line[at] = steps_before(
                        entry.calendar, self._entries[next(iter(line), at)].calendar
                    )
        return line

    def _lenders(
        self, line: Mapping[int, int], stop: int | None
    ) -> Iterator[tuple[Any, str | None, int]]:
        """Yield each lender as it was sent, its frequency if that is another's, and its steps."""
        ends = {
            at: self._entries[at].n if stop is None else min(self._entries[at].n, stop - start)
            for at, start in line.items()
        }
        places = {self._entries[at].id: at for at in line}
        for name in chosen_lenders(
            {k: ends[at] - self._entries[at].begins for k, at in places.items()}
        ):
            yield self._raws[at := places[name]], self._freqs.get(at), ends[at]

    @cached_property
    def _ends(self) -> dict[Steps, Grid]:
        """By kind of steps, a grid with no values whose next step follows all the request's."""
        ends: dict[Steps, Grid] = {}
        for entry in sorted(self._entries.values(), key=_ending):
            if entry.steps and entry.calendar:
                after = entry.calendar.shifted(entry.n)
                ends[entry.steps] = Grid(np.empty(0), {}, after, freq=entry.steps[1])
            elif entry.steps:
                ends[entry.steps] = Grid(np.full(entry.n, np.nan), freq=entry.steps[1])
        return ends


def _ending(entry: _Entry) -> tuple[int, str]:
    calendar = entry.calendar
    return int(calendar.clock(np.array([entry.n]))[0]) if calendar else entry.n, entry.id


def seeks_peers(request: Batch) -> bool:
    """Return whether any series may. Their own models are yet to be validated."""
    owns = (
        raw.get("model") if isinstance(raw, dict) else getattr(raw, "model", None)
        for raw in request.series
    )
    specs = (
        each if isinstance(each, dict) else getattr(each, "__dict__", {})
        for each in (request.model, *owns)
    )
    return any(spec.get("related") is not None or spec.get("like") is not None for spec in specs)


def _learn(
    options: Batch, task: tuple[Kinship, Sequence[tuple[Any, str | None, int]]], progress: Progress
) -> Group | None:
    lenders = {}
    for raw, freq, steps in task[1]:
        name, _, request = single_of(options, raw, ForecastRequest)
        lenders[str(name)] = Lender(request.with_freq(freq).grid.head(steps), request.interventions)
    return group_of(task[0], lenders, progress)
