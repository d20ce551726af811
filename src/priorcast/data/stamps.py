"""ISO 8601 text to microseconds, and the pattern in which it was written."""

import math
import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Ints
from priorcast.data.frequency import DAY, MINUTE, SECOND
from priorcast.data.labels import days_of
from priorcast.errors import InvalidInput

EPOCH = datetime(1970, 1, 1)
MICROSECOND = timedelta(microseconds=1)
EARLIEST = (datetime.min - EPOCH) // MICROSECOND
LATEST = (datetime.max - EPOCH) // MICROSECOND
NO_OFFSET = 1 << 40  # stands for the offset of a stamp that has none

_PIECE = 100_000
_UNITS = {4: "Y", 7: "M", 10: "D", 16: "m", 19: "s", 23: "ms"}  # by the width of a pattern
_ZEROS = bytes.maketrans(b"123456789", b"000000000")
_SHAPE = re.compile(rb"(0000(?:-00(?:-00(?:[T ]00(?::00(?::00(?:\.0{1,9})?)?)?)?)?)?)(.*)", re.S)
_CLOCK = re.compile(r"[T ]([0-9]{2})(:?[0-9]{2})?(:?[0-9]{2})?([.,][0-9]+)?")


class Stamps(NamedTuple):
    """Clock readings as written, with their offsets from UTC if any stamp has one."""

    clock: Ints
    offset: Ints | None


def parse_stamps(ds: Sequence[str]) -> Stamps:
    """Parse stamps, a piece at a time if they are many, which bounds the copies."""
    if len(ds) > _PIECE:
        pieces = [_parse_alike(ds[at : at + _PIECE]) for at in range(0, len(ds), _PIECE)]
        clocks = [piece.clock for piece in pieces if piece]
        offsets = [piece.offset for piece in pieces if piece and piece.offset is not None]
        if len(clocks) == len(pieces) and len(offsets) in (0, len(pieces)):
            return Stamps(np.concatenate(clocks), np.concatenate(offsets) if offsets else None)
    elif len(ds) > 4 and (stamps := _parse_alike(ds)):
        return stamps
    pairs = np.array([parse_stamp(text, row) for row, text in enumerate(ds)], np.int64)
    clock, offset = pairs.reshape(-1, 2).T
    return Stamps(clock, None if (offset == NO_OFFSET).all() else offset)


def parse_stamp(text: str, row: int = 0) -> tuple[int, int]:
    """Return one stamp's clock reading and offset."""
    try:
        full = text.strip().upper()
        if len(full) == 4 or (len(full) == 7 and full[4] == "-"):
            full += "-01-01"[len(full) - 4 :]
        elif len(full) > 10 and full[4] == full[7] == "-" and full[10] not in "T ":
            raise ValueError  # Python takes any separator, and would read an offset as a time
        moment = datetime.fromisoformat(full)
    except (ValueError, AttributeError):
        if days := days_of(str(text), None, row):  # of a series that has no calendar yet
            return days[0] * DAY, NO_OFFSET
        raise InvalidInput(
            "invalid_timestamp",
            f"ds[{row}] is {str(text)[:40]!r}, which is not an ISO 8601 date or time. Write it "
            "like 2024-01-31, 2024-01-31T09:30:00 or 2024-01-31T09:30:00+01:00.",
            ("ds", row),
        ) from None
    offset = moment.utcoffset()
    if offset is None:
        return (moment - EPOCH) // MICROSECOND, NO_OFFSET
    return (moment.replace(tzinfo=None) - EPOCH) // MICROSECOND, offset // MICROSECOND


def seconds_of(text: str) -> float:
    """Return a stamp as seconds since 1970. One with no offset is read as UTC."""
    clock, offset = parse_stamp(text)
    return (clock - (0 if offset == NO_OFFSET else offset)) / SECOND


def seconds_after(text: str) -> float:
    """Return the first time after all that a stamp names, which may be a year, month or day."""
    seconds = seconds_of(text)
    if unit := {"YYYY": "Y", "YYYY-MM": "M", "YYYY-MM-DD": "D"}.get(pattern_of(text)):
        following = np.datetime64(round(seconds), "s").astype(f"M8[{unit}]") + 1
        return float(following.astype("M8[s]").astype(np.int64))
    return math.nextafter(seconds, math.inf)


def _parse_alike(ds: Sequence[str]) -> Stamps | None:
    """Parse at once stamps that differ only in their digits; None leaves them to `parse_stamp`.

    The shape is checked first because numpy also reads "today", "NaT" and eight-digit years.
    """
    try:
        shapes = ("\n".join(ds) + "\n").encode().translate(_ZEROS)
        shape = shapes[: len(ds[0])]
        match = _SHAPE.fullmatch(shape)
        if not match or shapes != (shape + b"\n") * len(ds):
            return None
        width, offset = len(match[1]), None
        if match[2]:
            if width < 13 or match[2] not in (b"Z", b"+00:00", b"-00:00", b"+0000", b"-0000"):
                return None
            tails = [text[width:] for text in ds]
            known = {tail: parse_stamp(f"2000-01-01T00:00{tail}")[1] for tail in set(tails)}
            offset = np.array([known[tail] for tail in tails], np.int64)
            ds = [text[:width] for text in ds]
        clock = np.array(ds, "M8[us]").view(np.int64)
    except (ValueError, TypeError, InvalidInput):
        return None
    return Stamps(clock, offset) if clock.min() >= EARLIEST else None


def pattern_of(text: str) -> str:
    """Say how a stamp is written, less its offset: from "YYYY" to "YYYY-MM-DDThh:mm:ss.ffffff"."""
    text = text.strip().upper()
    if clock := _CLOCK.search(text):
        fraction = "." + "f" * min(len(clock[4]) - 1, 6) if clock[4] else ""
        return f"YYYY-MM-DD{clock[0][0]}hh:mm{':ss' if clock[3] else ''}{fraction}"
    if len(text) == 4 or (len(text) == 7 and text[4] == "-"):
        return "YYYY-MM"[: len(text)]
    return "YYYY-MM-DD"


def write_stamps(clock: Ints, pattern: str) -> list[str]:
    width = len(pattern)
    times = clock.view("M8[us]").astype(f"M8[{_UNITS.get(width, 'us')}]")
    texts: list[str] = times.astype("U27").tolist()
    if width in _UNITS and " " not in pattern:
        return texts
    return [f"{text[:10]}{pattern[10]}{text[11:width]}" for text in texts]


def write_stamp(clock: int, pattern: str = "YYYY-MM-DDThh:mm:ss") -> str:
    moment = EPOCH + timedelta(microseconds=clock)
    return moment.isoformat(pattern[10:11] or "T", "microseconds")[: len(pattern)]


@lru_cache(maxsize=256)
def write_offset(offset: int) -> str:
    minutes, rest = divmod(abs(offset), MINUTE)
    seconds = f":{rest * 60 // MINUTE:02}" if rest else ""
    return f"{'-' if offset < 0 else '+'}{minutes // 60:02}:{minutes % 60:02}{seconds}"
