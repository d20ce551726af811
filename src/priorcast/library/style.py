"""Results as frames that can be joined to the caller's: of the same kind, with the same types."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from priorcast.data.tables.cast import Role
from priorcast.data.tables.reader import Table
from priorcast.data.tabular import Block, headings, length_of
from priorcast.library.frames import Frame, cell_of, first_value, is_polars, make_frame, with_types
from priorcast.library.time_styles import TimeStyle


@dataclass(frozen=True)
class Style:
    """How the caller's data were written."""

    polars: bool = False
    ids: Mapping[str, Any] = field(default_factory=dict)  # as the caller had them, by their text
    first_steps: Mapping[str, int] = field(default_factory=dict)  # of series with numbered rows
    times: TimeStyle = field(default_factory=TimeStyle)
    timezone: str | None = None
    polars_types: Mapping[str, Any] = field(default_factory=dict)  # of unique_id and ds

    @classmethod
    def of(
        cls, data: Any, frame: pd.DataFrame | None, table: Table | None, options: Mapping[str, Any]
    ) -> Self:
        """Take the style of the data, which were read as this frame and this table, if any."""
        series = [one for one in table.series if one.has_values] if table else []
        first_steps = {one.id: int(one.t[0]) for one in series if one.t is not None}
        timezone = options.get("timezone") or (table.placing.get("timezone") if table else None)
        ids, times, own = {}, TimeStyle(), {}
        if frame is not None:
            id_col = _heading(table, "id", frame) or options.get("id_col", "unique_id")
            if id_col in frame:
                own["unique_id"] = id_col
                ids = {cell_of(value): value for value in frame[id_col].unique().tolist()}
                if frame[id_col].dtype.kind in "iu" and isinstance(options.get("like"), dict):
                    ids = {id: int(id) for id in options["like"] if id.isdecimal()} | ids
            read = table.cast.times if table and _heading(table, "time", frame) else None
            if (name := _heading(table, "time", frame) or time_column(frame, options)) is not None:
                own["ds"], times = name, TimeStyle.of(frame[name], read.ds if read else None)
        schema = data.collect_schema() if own and is_polars(data) else {}
        types = {name: schema[heading] for name, heading in own.items() if heading in schema}
        return cls(is_polars(data), ids, first_steps, times, timezone, types)

    def frame(self, blocks: list[Block]) -> Frame:
        """Return the rows that the CSV of these blocks would have."""
        columns: dict[str, Any] = {name: [] for name in headings(blocks)}
        for block in blocks:
            blank = [None] * length_of(block)
            for name, values in columns.items():
                values += self._steps(block) if name == "ds" else block.get(name, blank)
        if "unique_id" in columns:
            columns["unique_id"] = [self.id_of(each) for each in columns["unique_id"]]
        kinds = set(map(type, columns.get("ds", ())))
        if str in kinds and int not in kinds:  # or else only some of the series have dates
            columns["ds"] = self.times.written(columns["ds"], self.timezone)
        return self.table(columns)

    def table(self, columns: Mapping[str, Any]) -> Frame:
        """Return a frame of the caller's kind, whose ids and times have the caller's types."""
        frame = make_frame(columns, polars=self.polars)
        return with_types(frame, self.polars_types) if self.polars else frame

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


def time_column(frame: pd.DataFrame, options: Mapping[str, Any]) -> str | None:
    """Return the heading of the frame's times, where its name or its type tells."""
    if (name := options.get("time_col", "ds")) in frame:
        return str(name)
    kinds = (date, np.datetime64, pd.Period)
    dated = (name for name, values in frame.items() if isinstance(first_value(values), kinds))
    return next(map(str, dated), None)


def _heading(table: Table | None, role: Role, frame: pd.DataFrame) -> str | None:
    """Return the frame's column that had this role, if just one had."""
    columns = table.cast.given.get(role, []) if table and not table.cast.across else []
    return columns[0].name if len(columns) == 1 and columns[0].name in frame else None
