"""The map between a series' steps and its timestamps."""

from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, fields, replace
from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import NDArray

from priorcast.core.arrays import Ints
from priorcast.data import zones
from priorcast.data.fiscal import Fiscal, fiscal_of
from priorcast.data.frequency import DAY, HOUR, SECOND, YEAR, Frequency, parse_frequency
from priorcast.data.labels import dated, labels_of
from priorcast.data.rules import Whole, month_of, number_of, time_of
from priorcast.data.stamps import (
    EARLIEST,
    LATEST,
    NO_OFFSET,
    Stamps,
    parse_stamp,
    parse_stamps,
    write_offset,
    write_stamp,
    write_stamps,
)
from priorcast.errors import InvalidInput, remedies

_FAR_YEAR = 2500  # no one means a step that lies beyond it


@dataclass(frozen=True)
class Calendar:
    """A regular grid of times, whose step 1 is `origin`, and the way to write them."""

    freq: str
    origin: int  # microseconds since 1970, in UTC if `utc` and otherwise on the local clock
    pattern: str = "YYYY-MM-DD"
    suffix: str = ""  # "", "Z", a fixed offset, or "local" for the offset of `timezone`
    timezone: str | None = None
    utc: bool = False  # steps are even in UTC (hours), not on the local clock (days)
    day: int = 1  # the day of the month, for "MS" and its multiples
    lead: int = 0  # a step gathers from this many of its rule's points before its own
    labelled: str = ""  # the business calendar that `freq` is the usual name for, if it has labels

    @property
    def alias(self) -> str:
        """The frequency that would give this calendar again, with its labels."""
        return self.labelled or self.freq

    @cached_property
    def fiscal(self) -> Fiscal | None:
        return fiscal_of(self.alias)

    @property
    def step_seconds(self) -> float:
        return self._frequency.length / SECOND

    @cached_property
    def periods(self) -> tuple[float, ...]:
        """The natural seasonal periods in steps, shortest first."""
        return self._frequency.periods

    def stamps(self, t: Ints) -> list[str]:
        """Return the stamps of steps, written as the series' own were."""
        if len(t) <= 2 and (self.timezone is None or not (self.utc or self.suffix)):
            shift = self._offset if self.utc else 0
            return [
                write_stamp(self._time(self._checked(int(step))) + shift, self.pattern)
                + self.suffix
                for step in t
            ]
        times = self._times(t)
        if self.timezone is None or self.suffix not in ("", "local"):
            if self.utc or self.timezone:
                times = self._to_utc(times) + self._offset
            texts = write_stamps(times, self.pattern)
            return [text + self.suffix for text in texts] if self.suffix else texts
        if not self.suffix:
            return write_stamps(self._to_local(times), self.pattern)
        utc = self._to_utc(times)
        offsets = zones.offsets_at_utc(utc, self.timezone)
        texts = write_stamps(utc + offsets, self.pattern)
        return [a + write_offset(b) for a, b in zip(texts, offsets.tolist(), strict=True)]

    def labels(self, steps: range) -> list[str] | None:
        """Return the labels of steps, such as 2024-P03, if this is a business calendar."""
        return labels_of(self.fiscal, self.clock(np.array(steps)) // DAY) if self.fiscal else None

    def step_of_year(self, number: int) -> int | None:
        """Return the step of that year, if steps are years and it can be no step's number."""
        years = round(self._frequency.length / YEAR)
        if self._frequency.length < YEAR or number > _FAR_YEAR:
            return None
        day = self.origin // DAY
        first = int(self.fiscal.year_of(np.array(day))) if self.fiscal else month_of(day) // 12
        is_year = number >= 1000 and first + number * years > _FAR_YEAR
        return (number - first) // years + 1 if is_year else None

    def steps(self, ds: Sequence[str], *, snap: bool = False) -> Ints:
        """Return the steps of stamps or labels. One between steps is refused unless `snap`."""
        ds = dated(ds, self.alias)
        if len(ds) == 1:
            clock, offset = parse_stamp(ds[0])
            if offset == NO_OFFSET:
                plain = not self.utc
            else:
                plain = bool(self.suffix) and (
                    self.utc or (self.timezone is None and offset == self._offset)
                )
            time = clock - offset if self.utc else clock
            if plain and self._time(step := self._step(time)) == time:
                return np.array([step], np.int64)
        return self.place(parse_stamps(ds), ds, snap=snap)[0]

    def place(self, stamps: Stamps, ds: Sequence[str], *, snap: bool) -> tuple[Ints, int]:
        """Return the steps of parsed stamps, and how many of them had to be gathered."""
        times = self._read(stamps, ds)
        t = self._step(times)
        off = self._time(t) != times
        if not off.any():
            return t, 0
        if stamps.offset is not None and self._frequency.length >= DAY:
            # Daylight saving moves a local midnight by an hour in UTC.
            for moved in (times - HOUR, times + HOUR):
                near = off & (self._time(self._step(moved)) == moved)
                t[near], off[near] = self._step(moved[near]), False
        if off.any() and not snap:
            self._refuse_off_grid(ds, np.flatnonzero(off), t)
        return t, int(off.sum())

    def times_of(self, ds: Sequence[str]) -> Ints:
        """Return stamps as microseconds on the grid's own clock."""
        return self._read(parse_stamps(dated(ds, self.alias)), ds)

    def openings(self, t: Ints) -> Ints:
        """Return a time on that clock in each step: its first, if the steps are of one length."""
        return self._time(t) - self.lead * (self._frequency.rule == "fixed")

    def dates(self, t: Ints) -> NDArray[np.datetime64]:
        """Return the local date of each step."""
        return (self.clock(t) // DAY).view("M8[D]")

    def clock(self, t: Ints) -> Ints:
        """Return the local time of each step, in microseconds since 1970."""
        return self._to_local(self._times(t))

    def shifted(self, k: int) -> Self:
        """Return the calendar whose step 1 is this one's step 1 + k."""
        return replace(self, origin=self._time(self._checked(1 + int(k))))

    def to_json(self) -> dict[str, Any]:
        """Return the stored form: `freq`, `origin` in ISO 8601, and fields not at a default."""
        stored = {
            field.name: getattr(self, field.name)
            for field in fields(self)
            if field.default is MISSING or getattr(self, field.name) != field.default
        }
        origin = write_stamp(self.origin, "YYYY-MM-DDThh:mm:ss.ffffff").removesuffix(".000000")
        return stored | {"origin": origin}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        return cls(**{**stored, "origin": parse_stamp(stored["origin"])[0]})

    @cached_property
    def _frequency(self) -> Frequency:
        return parse_frequency(self.freq)

    @cached_property
    def _start(self) -> tuple[int, int]:
        """The origin's number under the rule, and its time of day."""
        rule = self._frequency.rule
        return number_of(rule, self.origin), 0 if rule == "fixed" else self.origin % DAY

    @cached_property
    def _offset(self) -> int:
        fixed = self.suffix not in ("", "Z", "local")
        return parse_stamp(f"2000-01-01T00:00{self.suffix}")[1] if fixed else 0

    @cached_property
    def _limits(self) -> tuple[int, int]:
        """The first and last steps that can be written, whatever the offset."""
        margin = DAY if self.suffix or self.utc else 0
        first, last = self._step(EARLIEST + margin), self._step(LATEST - margin)
        return first + (self._time(first) < EARLIEST + margin), last - (
            self._time(last) > LATEST - margin
        )

    def _time(self, t: Whole) -> Whole:
        (rule, stride, _), (number, time_of_day) = self._frequency, self._start
        return time_of(rule, t * stride + (number - stride), self.day) + time_of_day

    def _step(self, time: Whole) -> Whole:
        rule, stride, _ = self._frequency
        return (number_of(rule, time) + (self.lead + stride - self._start[0])) // stride

    def _checked(self, t: int) -> int:
        first, last = self._limits
        if not first <= t <= last:
            raise InvalidInput(
                "date_out_of_range",
                f"Step {t} at freq {self.freq!r} falls outside the years 1 to 9999. Ask for "
                "fewer steps, or leave ds out to count steps instead.",
                ("h",),
            )
        return t

    def _times(self, t: Ints) -> Ints:
        t = np.asarray(t, np.int64)
        if len(t):
            self._checked(int(t.min()))
            self._checked(int(t.max()))
        return self._time(t)

    def _to_utc(self, times: Ints) -> Ints:
        if self.utc or self.timezone is None:
            return times
        return times - zones.offsets_at_clock(times, self.timezone)[0]

    def _to_local(self, times: Ints) -> Ints:
        if not self.utc:
            return times
        if self.timezone is None:
            return times + self._offset
        return times + zones.offsets_at_utc(times, self.timezone)

    def _read(self, stamps: Stamps, ds: Sequence[str]) -> Ints:
        """Stamps as times on the grid's own clock."""
        clock, offset = stamps
        if self.timezone is not None:
            if not self.utc:
                return stamps_to_local(stamps, self.timezone)
            refuse_skipped(stamps, ds, self.timezone)
            return stamps_to_utc(stamps, self.timezone)
        if offset is None:
            return clock - self._offset if self.utc else clock
        if not self.suffix:
            row = int(np.argmax(offset != NO_OFFSET))
            raise InvalidInput(
                "mixed_timezones",
                f"ds[{row}] is {ds[row]!r}, with an offset from UTC, but other stamps of the "
                "series have none. Write them all alike, or give the series a timezone.",
                ("ds", row),
            )
        offset = np.where(offset == NO_OFFSET, self._offset, offset)
        if self.utc:
            return clock - offset
        # An offset within an hour of ours is the same place in another season.
        return np.where(abs(offset - self._offset) <= HOUR, clock, clock - offset + self._offset)

    def _refuse_off_grid(self, ds: Sequence[str], rows: Ints, t: Ints) -> NoReturn:
        row = int(rows[0])
        others = f", as do {len(rows) - 1} more" if len(rows) > 1 else ""
        step = np.clip(t[row : row + 1], *self._limits)
        raise InvalidInput(
            "off_grid",
            f"ds[{row}] is {ds[row]!r}, which falls between the steps of freq {self.freq!r} "
            f"(such as {self.stamps(step)[0]}){others}. Correct it, give another freq, or gather "
            "stamps into steps with duplicates=mean, duplicates=sum or duplicates=last.",
            ("ds", row),
            remedies("duplicates", "mean", "sum", "last"),
        )


def stamps_to_utc(stamps: Stamps, timezone: str | None) -> Ints:
    """Stamps with no offset of their own are in `timezone`."""
    clock, offset = stamps
    if offset is None:
        return zones.local_to_utc(clock, timezone) if timezone and len(clock) else clock
    utc, bare = clock - offset, offset == NO_OFFSET
    utc[bare] = stamps_to_utc(Stamps(clock[bare], None), timezone)
    return utc


def stamps_to_local(stamps: Stamps, timezone: str | None) -> Ints:
    clock, offset = stamps
    if offset is None or timezone is None:
        return clock
    utc = clock - offset
    return np.where(offset == NO_OFFSET, clock, utc + zones.offsets_at_utc(utc, timezone))


def refuse_skipped(stamps: Stamps, ds: Sequence[str], timezone: str) -> None:
    bare = np.arange(len(ds)) if stamps.offset is None else np.where(stamps.offset == NO_OFFSET)[0]
    before, after = zones.offsets_at_clock(stamps.clock[bare], timezone)
    if (before < after).any():
        row = int(bare[np.argmax(before < after)])
        raise InvalidInput(
            "invalid_timestamp",
            f"ds[{row}] is {ds[row]!r}, a time that clocks in {timezone} skipped. Correct it, or "
            "leave timezone out if the stamps ignore daylight saving.",
            ("ds", row),
        )
