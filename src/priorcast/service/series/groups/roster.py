"""A kinship's members in one snapshot, and which of them lend. This reads none of their values."""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from typing import NamedTuple, Self

import numpy as np
import orjson
from sqlalchemy import Connection

from priorcast.data.calendar import Calendar
from priorcast.data.grid import to_grid
from priorcast.errors import InvalidInput
from priorcast.forecasting.related.groups import Kinship, chosen_lenders, steps_before
from priorcast.service.series.state.borrowing import steps_kind, stored_as
from priorcast.service.series.state.series import Series, bare
from priorcast.service.storage import groups

_GUESSED_STEPS = 2  # a calendar is a guess until there is a third stamp


class Ending(NamedTuple):
    """Where a group's steps end, and so where a member with none of its own begins."""

    after: Calendar | None  # whose step 1 is the next
    steps: int  # of the member that ends last

    def to_text(self) -> str:
        return orjson.dumps([self.after and self.after.to_json(), self.steps]).decode()

    @classmethod
    def from_text(cls, text: str) -> Self:
        after, steps = orjson.loads(text)
        return cls(after and Calendar.from_json(after), steps)


class Member(NamedTuple):
    series: Series  # without its model
    length: int  # its steps from its first value on


class Lineup(NamedTuple):
    """The members that have values and one kind of steps."""

    members: dict[str, Member]
    lenders: list[str]
    ending: Ending | None


class Roster:
    """It chooses as `forecasting.related.census` does among the series of a request."""

    def __init__(self, connection: Connection, kinship: Kinship, limit: int | None = None) -> None:
        self.like = stored_as(connection, kinship.like)
        ids = [name for name in self.like.values() if name] if kinship.like else None
        rows = groups.members(connection, kinship.tags, ids, limit)
        self._rows = sorted(rows, key=lambda each: each.row.id)
        self._series = [bare(each.row) for each in self._rows]
        self._kinds = [steps_kind(each) for each in self._series]
        counts = Counter(filter(None, self._kinds))
        self.usual_steps = max(
            counts, key=lambda kind: (counts[kind], str(tuple(orjson.loads(kind)))), default=None
        )

    def __len__(self) -> int:
        return len(self._rows)

    def kinds_for(self, borrowers: Iterable[Series]) -> set[str]:
        """Return the kinds of steps for which these series need a group."""
        return {kind for each in borrowers if (kind := steps_kind(each) or self.usual_steps)}

    def line_up(self, kind: str) -> Lineup:
        members: dict[str, Member] = {}
        ends: dict[str, int] = {}
        reference, offset = None, cache(steps_before)
        for found, series, own in zip(self._rows, self._series, self._kinds, strict=True):
            if found.first_value is None or found.first_value > series.row.n:
                continue
            if own is None and found.borrows and kind == self.usual_steps:
                if (adopted := at_frequency(series, orjson.loads(kind))) is None:
                    continue
                series, own = adopted, kind
            if own == kind:
                with suppress(InvalidInput):  # its stamps cannot be compared with the others'
                    name, calendar = series.row.id, series.config.calendar
                    reference = reference or calendar
                    ends[name] = offset(calendar, reference) + series.row.n
                    length = series.row.n - max(found.first_value, series.first) + 1
                    members[name] = Member(series, length)
        if not members:
            return Lineup({}, [], None)
        row, config, _ = members[max(ends, key=ends.__getitem__)].series
        ending = Ending(None, row.n)
        with suppress(InvalidInput):  # the next step may be past the year 9999
            ending = Ending(config.calendar and config.calendar.shifted(row.n), row.n)
        lenders = chosen_lenders({name: each.length for name, each in members.items()})
        return Lineup(members, sorted(lenders), ending)


def at_frequency(series: Series, kind: tuple[bool, str | None]) -> Series | None:
    """Return a series with a group's frequency for its guess, if its steps keep their numbers."""
    (dated, freq), (row, config, _) = kind, series
    if not (dated and config.calendar):
        return None
    if config.calendar.freq == freq:
        return series
    if series.last > _GUESSED_STEPS or row.intervened_until:
        return None
    ds = config.calendar.stamps(np.arange(1, series.last + 1))
    try:
        grid = to_grid(
            np.zeros(len(ds)), ds=ds, freq=freq, timezone=config.timezone, max_steps=len(ds)
        )
    except InvalidInput:
        return None
    return series.configured(calendar=grid.calendar)
