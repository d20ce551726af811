"""Which of a request's series are in which group, and where in time each one lies."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from priorcast.data.calendar import Calendar
from priorcast.data.grid import Grid
from priorcast.errors import InvalidInput
from priorcast.forecasting.related.groups import Kinship, chosen_lenders, kinship_of, steps_before
from priorcast.forecasting.schemas.requests import BatchRequest, ForecastRequest
from priorcast.forecasting.schemas.totals import BatchBacktestRequest
from priorcast.forecasting.singles import single_of
from priorcast.models.auto.spec import Auto

Batch = BatchRequest | BatchBacktestRequest
Steps = tuple[bool, str | None]  # whether a series has dates, and its frequency


class Entry(NamedTuple):
    id: str
    tags: Sequence[str]
    kinship: Kinship | None
    calendar: Calendar | None
    steps: Steps | None  # None where the series is too short to say
    n: int
    begins: int  # the steps before its first value

    @property
    def ending(self) -> int:
        return int(self.calendar.clock(np.array([self.n]))[0]) if self.calendar else self.n


class GroupKey(NamedTuple):
    kinship: Kinship
    steps: Steps


class Census:
    """Series go by their places. One that is not valid is in no group, and fails in its turn."""

    def __init__(self, request: Batch) -> None:
        self._request = request
        self.entries: dict[int, Entry] = {}
        self.freqs: dict[int, str | None] = {}  # their groups', where their own are only guesses
        self.keys: dict[int, GroupKey] = {}  # of those that borrow
        self._by_tag, self._by_id = defaultdict[str, set[int]](set), defaultdict[str, set[int]](set)
        self._lines: dict[GroupKey, dict[int, int]] = {}
        for at in range(len(request.series) * seeks_peers(request)):
            self._enter(at)
        kinships = {entry.kinship for entry in self.entries.values() if entry.kinship}
        usual = {kinship: self._usual_steps(kinship) for kinship in kinships}
        for at, entry in list(self.entries.items()):
            if entry.kinship and (steps := entry.steps or usual[entry.kinship]):
                self.keys[at] = GroupKey(entry.kinship, steps)
                if entry.steps is None and entry.n:
                    self.freqs[at] = steps[1]
                    self._enter(at)

    def unknown(self, at: int) -> tuple[str, ...]:
        """Return the ids that a series is to be like, and that the request lacks."""
        kinship = self.entries[at].kinship if at in self.entries else None
        return tuple(name for name in kinship.like if name not in self._by_id) if kinship else ()

    def line(self, key: GroupKey) -> dict[int, int]:
        """Return the group's series that have values, each with its steps after the first's."""
        if key not in self._lines:
            line = self._lines[key] = {}
            for at in self._members(key.kinship):
                if (entry := self.entries[at]).steps == key.steps and entry.begins < entry.n:
                    with suppress(InvalidInput):
                        line[at] = self.start(at, key)
        return self._lines[key]

    def start(self, at: int, key: GroupKey) -> int:
        """Return how many steps after the first on its group's line a series begins."""
        first = next(iter(self.line(key)), at)
        return steps_before(self.entries[at].calendar, self.entries[first].calendar)

    def lenders(self, key: GroupKey, stop: int | None) -> dict[int, int]:
        """Return those to learn from, each with how many of its steps lie before `stop`."""
        ends, lengths, places = {}, {}, {}
        for at, start in self.line(key).items():
            entry = self.entries[at]
            ends[at] = entry.n if stop is None else min(entry.n, stop - start)
            lengths[entry.id], places[entry.id] = ends[at] - entry.begins, at
        return {places[name]: ends[places[name]] for name in chosen_lenders(lengths)}

    @cached_property
    def ends(self) -> dict[Steps, Grid]:
        """By kind of steps, a grid with no values whose next step follows all the request's."""
        entries = sorted(self.entries.values(), key=lambda entry: (entry.ending, entry.id))
        latest = {entry.steps: entry for entry in entries if entry.steps}
        return {
            steps: Grid(np.empty(0), {}, entry.calendar.shifted(entry.n), freq=steps[1])
            if entry.calendar
            else Grid(np.full(entry.n, np.nan), freq=steps[1])
            for steps, entry in latest.items()
        }

    def _enter(self, at: int) -> None:
        """A series that will not take its group's frequency stays as it was first read."""
        with suppress(InvalidInput):
            name, tags, single = single_of(self._request, self._request.series[at], ForecastRequest)
            grid, spec = single.with_freq(self.freqs.get(at)).grid, single.model
            guessed = not len(grid.y) or any(w["code"] == "freq_assumed" for w in grid.warnings)
            self.entries[at] = Entry(
                id=str(name),
                tags=tags,
                kinship=kinship_of(spec, tags) if isinstance(spec, Auto) else None,
                calendar=grid.calendar,
                steps=None if guessed else (grid.calendar is not None, grid.freq),
                n=len(grid.y),
                begins=int(np.append(~np.isnan(grid.y), True).argmax()),
            )
            self._by_id[str(name)].add(at)
            for tag in tags:
                self._by_tag[tag].add(at)

    def _members(self, kinship: Kinship) -> list[int]:
        if kinship.like:
            places = {at for name in kinship.like for at in self._by_id.get(name, ())}
        else:
            sets = sorted((self._by_tag[tag] for tag in kinship.tags), key=len)
            places = set.intersection(*sets) if sets else set(self.entries)
        return sorted(places, key=lambda at: self.entries[at].id)

    def _usual_steps(self, kinship: Kinship) -> Steps | None:
        kinds = Counter(self.entries[at].steps for at in self._members(kinship))
        return max(filter(None, kinds), key=lambda kind: (kinds[kind], str(kind)), default=None)


def seeks_peers(request: Batch) -> bool:
    """Return whether any series may. Their own models are yet to be validated."""
    specs = [request.model, *(_field(raw, "model") for raw in request.series)]
    return any(_field(spec, name) is not None for spec in specs for name in ("related", "like"))


def _field(raw: Any, name: str) -> Any:
    return raw.get(name) if isinstance(raw, dict) else getattr(raw, name, None)
