"""One numbering of steps for series that begin and end at different times."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from priorcast.data.calendar import Calendar
from priorcast.errors import Caveat, InvalidInput
from priorcast.forecasting.totals.grouping import Entry, named


class Timeline(NamedTuple):
    """Step 1 is the earliest of any series, and `n` the latest. Forecasts begin after it."""

    calendar: Calendar | None
    freq: str | None
    n: int

    def offset(self, calendar: Calendar | None) -> int:
        """Return how many of these steps come before a series' first."""
        if self.calendar is None or calendar is None:
            return 0
        return int(self.calendar.steps(calendar.stamps(np.array([1])))[0]) - 1

    def name_of(self, t: int) -> str:
        return self.calendar.stamps(np.array([t]))[0] if self.calendar else f"step {t}"


def timeline_of(entries: Sequence[Entry]) -> Timeline:
    """Line the series up by their dates, or by their steps if none has dates."""
    kinds = [(each.calendar is not None, each.freq) for each in entries]
    stated = [kind for kind in kinds if kind != (False, None)] or kinds
    (dated, freq), _ = Counter(stated).most_common(1)[0]
    fitting = {(dated, freq), (dated, None)}
    if odd := [each for each, kind in zip(entries, kinds, strict=True) if kind not in fitting]:
        usual = entries[kinds.index((dated, freq))]
        raise InvalidInput(
            "mixed_frequencies",
            f"Series {named([each.id for each in odd])} cannot be added to the others: the first "
            f"has {_steps_of(odd[0])}, but {usual.id!r} has {_steps_of(usual)}. Give all one freq, "
            "with duplicates=sum to gather finer steps, or leave these out.",
            ("aggregate",),
        )
    rough, offsets = Timeline(entries[0].calendar, freq, 0), []
    for each in entries:
        try:
            offsets.append(rough.offset(each.calendar))
        except InvalidInput:
            raise InvalidInput(
                "mixed_frequencies",
                f"The steps of series {each.id!r} fall at other times than those of "
                f"{entries[0].id!r}, so they cannot be added. Stamp them alike, in one timezone.",
                ("aggregate",),
            ) from None
    start = min(offsets)
    n = max(offset + each.n for offset, each in zip(offsets, entries, strict=True)) - start
    return Timeline(rough.calendar.shifted(start) if rough.calendar else None, freq, n)


def lag_warnings(timeline: Timeline, lags: dict[str | int, int]) -> list[Caveat]:
    """Name the series that end before the latest one, given how many steps each is behind."""
    if not (behind := sorted((name for name in lags if lags[name]), key=lambda name: -lags[name])):
        return []
    level = [name for name in lags if not lags[name]]
    message = (
        f"Series {named(behind)} ends up to {lags[behind[0]]:,} steps before "
        f"{timeline.name_of(timeline.n)}, where {named(level)} ends. All forecasts begin after "
        "that, so those behind are forecast through the steps that they lack."
    )
    if timeline.calendar is None:
        message += " If they began later instead, give dates, or begin them with nulls."
    return [{"code": "series_behind", "message": message}]


def _steps_of(entry: Entry) -> str:
    dates = "dates" if entry.calendar else "no dates"
    return f"{dates}, at freq {entry.freq!r}" if entry.freq else dates
