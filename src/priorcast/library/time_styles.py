"""The times of a result, in the type and the spelling that the caller's own times have."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any, Self

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from priorcast.data.frequency import MINUTE
from priorcast.data.stamps import NO_OFFSET, parse_stamps
from priorcast.data.tables.cells import Texts
from priorcast.data.zones import zone_name
from priorcast.library.frames import cell_of, first_value

_AS_SENT = "ISO 8601"  # in place of a format, where the caller's texts are already stamps
_PERIODS = ("%Y", "%Y%m", "%Y-%m", "%b %Y", "%G-W%V", "%GW%V", "%G-%V", "%G%V", "%V.%G", "%V/%G")
_SAMPLE = 50


@dataclass(frozen=True)
class TimeStyle:
    dtype: Any = None  # of the pandas column, or of its categories
    example: Any = None
    format: str | None = None  # for strftime, if the times are texts or numbers
    categorical: bool = False

    @classmethod
    def of(cls, values: "pd.Series[Any]", stamps: Texts | None) -> Self:
        """`stamps` are what the first values were read as."""
        dtype: Any = values.dtype
        if categorical := isinstance(dtype, pd.CategoricalDtype):
            dtype = dtype.categories.dtype
        elif isinstance(dtype, pd.ArrowDtype):  # which may be a dictionary of times
            dtype = pd.ArrowDtype(getattr(dtype.pyarrow_dtype, "value_type", dtype.pyarrow_dtype))
        example, format = first_value(values), None
        if stamps is not None and isinstance(example, str | int | np.integer):
            rows = np.unique(np.linspace(0, min(len(values), len(stamps)) - 1, _SAMPLE).astype(int))
            texts = [str(cell_of(value)) for value in values.iloc[rows]]
            format = _format_of(texts, stamps[rows].tolist())
        return cls(dtype, example, format, categorical)

    def written(self, stamps: list[Any], timezone: str | None) -> Any:
        """Return the stamps, of which some may be None, as a column."""
        codes, distinct = pd.factorize(np.array(stamps, object))
        times = pd.Series(self._converted(distinct.tolist(), timezone))
        times = times.astype("category") if self.categorical else times
        return times.reindex(codes).reset_index(drop=True)

    def _converted(self, stamps: list[str], timezone: str | None) -> Any:
        if self.format not in (None, _AS_SENT):
            texts = pd.Series(_spelled(stamps, str(self.format)))
            if len(set(texts)) == len(texts):  # or else the steps are finer than it can show
                return (texts if isinstance(self.example, str) else texts.map(int)).astype(
                    self.dtype
                )
        elif self.format:
            return pd.Series(stamps, dtype=self.dtype)
        clock, offset = parse_stamps(stamps)
        times: Any = pd.DatetimeIndex(clock.view("M8[us]"))
        if offset is not None and (offset != NO_OFFSET).all():
            zone = getattr(self.example, "tzinfo", None) if self.dtype != object else None
            zone = zone or (zone_name(timezone) if timezone else "UTC")
            times = pd.DatetimeIndex((clock - offset).view("M8[us]"), tz="UTC").tz_convert(zone)
        if isinstance(self.example, pd.Period):
            return times.to_period(self.example.freq)
        if isinstance(self.example, date) and not isinstance(self.example, datetime):
            return pd.Series(times.date, dtype=self.dtype)
        if isinstance(self.example, datetime) and isinstance(self.dtype, pd.ArrowDtype):
            return times.astype(self.dtype)
        return (
            times.astype(object)
            if isinstance(self.example, datetime) and self.dtype == object
            else times
        )


def _spelled(stamps: Sequence[str], format: str) -> list[str]:
    """As strftime, but each stamp keeps its own offset: +0100 for %z, and +01:00 for %:z."""
    clock, offset = parse_stamps(stamps)
    texts = list(pd.DatetimeIndex(clock.view("M8[us]")).strftime(re.sub("%:?z", "{}", format)))
    if offset is None or (offset == NO_OFFSET).any():
        return [text.format("") for text in texts]
    mark = ":" * ("%:z" in format)
    return [
        text.format(f"{'-' if ahead < 0 else '+'}{abs(ahead) // 60:02}{mark}{abs(ahead) % 60:02}")
        for text, ahead in zip(texts, (offset // MINUTE).tolist(), strict=True)
    ]


def _format_of(texts: list[str], stamps: list[str]) -> str | None:
    """Return a format that gives these texts from the stamps that they were read as."""
    if texts == stamps:
        return _AS_SENT
    with warnings.catch_warnings(action="ignore"):  # of a day that comes first, or does not
        guessed = [guess_datetime_format(texts[-1], dayfirst=first) for first in (False, True)]
    formats = [f.replace("%z", z) for f in guessed if f and "{" not in f for z in ("%z", "%:z")]
    return next((f for f in (*_PERIODS, *formats) if _spelled(stamps, f) == texts), None)
