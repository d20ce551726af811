"""Results as frames that can be joined to the caller's: of the same kind, with the same types."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from priorcast.data.stamps import NO_OFFSET, parse_stamps
from priorcast.data.tables.reader import Table
from priorcast.data.tabular import Block, headings, length_of
from priorcast.data.zones import zone_name
from priorcast.library.frames import Frame, cell_of, is_polars, make_frame


@dataclass(frozen=True)
class Style:
    """How the caller's data were written."""

    polars: bool = False
    ids: Mapping[str, Any] = field(default_factory=dict)  # as the caller had them, by their text
    first_steps: Mapping[str, int] = field(default_factory=dict)  # of series with numbered rows
    time_type: Any = None  # the dtype of the column of times
    timezone: str | None = None

    @classmethod
    def of(
        cls, data: Any, frame: pd.DataFrame | None, table: Table | None, options: Mapping[str, Any]
    ) -> Self:
        """Take the style of the data, which were read as this frame and this table, if any."""
        series = [one for one in table.series if one.has_values] if table else []
        first_steps = {one.id: int(one.t[0]) for one in series if one.t is not None}
        ids, time_type = {}, None
        if frame is not None:
            if (id_col := options.get("id_col", "unique_id")) in frame:
                ids = {cell_of(value): value for value in frame[id_col].unique().tolist()}
                if frame[id_col].dtype.kind in "iu" and isinstance(options.get("like"), dict):
                    ids = {id: int(id) for id in options["like"] if id.isdecimal()} | ids
            if (name := time_column(frame, options)) is not None:
                time_type = data.collect_schema()[name] if is_polars(data) else frame[name].dtype
        return cls(is_polars(data), ids, first_steps, time_type, options.get("timezone"))

    def frame(self, blocks: list[Block]) -> Frame:
        """Return the rows that the CSV of these blocks would have."""
        columns: dict[str, Any] = {name: [] for name in headings(blocks)}
        for block in blocks:
            blank = [None] * length_of(block)
            for name, values in columns.items():
                values += self._steps(block) if name == "ds" else block.get(name, blank)
        if "unique_id" in columns:
            columns["unique_id"] = [self.id_of(each) for each in columns["unique_id"]]
        dated = any(isinstance(each, str) for each in columns.get("ds", ()))
        if dated:
            columns["ds"] = self._times(columns["ds"])
        frame = make_frame(columns, polars=self.polars)
        if dated and self.polars and self.time_type is not None and self.time_type.is_temporal():
            return frame.with_columns(frame["ds"].cast(self.time_type))
        return frame

    def naming(self, label: str, name: Any) -> Self:
        return replace(self, ids={label: name})

    def id_of(self, label: Any) -> Any:
        return self.ids.get(label, label)

    @cached_property
    def _earliest(self) -> int:
        """The first step of a total, which is none of the caller's own series."""
        return min(self.first_steps.values(), default=1)

    def _steps(self, block: Block) -> Sequence[Any]:
        """Results count steps from 1, but a frame carries on the caller's own numbers."""
        times = block.get("ds", [None] * len(block["unique_id"]))
        shift = self.first_steps.get(block["unique_id"][0], self._earliest) - 1 if len(times) else 0
        return [t + shift if isinstance(t, int) else t for t in times] if shift else times

    def _times(self, stamps: list[Any]) -> Any:
        if any(isinstance(each, int) for each in stamps):  # only some of the series have dates
            return stamps
        codes, distinct = pd.factorize(np.array(stamps, object))
        clock, offset = parse_stamps(distinct.tolist())
        zone = zone_name(self.timezone) if self.timezone else None
        if offset is None or (offset == NO_OFFSET).any():
            times: Any = pd.DatetimeIndex(clock.view("M8[us]"))
        else:
            zone = getattr(self.time_type, "tz", None) or zone or "UTC"
            times = pd.DatetimeIndex((clock - offset).view("M8[us]"), tz="UTC").tz_convert(zone)
        if isinstance(self.time_type, pd.PeriodDtype):
            times = times.to_period(self.time_type.freq)
        return times.take(codes, allow_fill=True, fill_value=pd.NaT)


def time_column(frame: pd.DataFrame, options: Mapping[str, Any]) -> str | None:
    """Return the heading of the frame's times, where its name or its type tells."""
    if (name := options.get("time_col", "ds")) in frame:
        return str(name)
    kinds = ("datetime64", "datetime", "date", "period")
    dated = (name for name, values in frame.items() if pd.api.types.infer_dtype(values) in kinds)
    return next(map(str, dated), None)
