"""The role that each of a table's columns was given, and a preview that shows them."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Literal, NotRequired

from typing_extensions import TypedDict

from priorcast.core.arrays import Ints
from priorcast.data.tables.cells import Column, number_distinct
from priorcast.data.tables.dates import Times
from priorcast.data.tables.roles import Roles
from priorcast.errors import InvalidInput

Role = Literal["time", "id", "target", "regressor", "tag", "censored", "unused"]

_ROWS = 10
_LONGEST_CELL = 200


class PreviewColumn(TypedDict):
    """`also` marks a tag that names the series too."""

    heading: str
    role: Role
    also: NotRequired[Literal["id"]]


class Preview(TypedDict):
    """The table's first rows as text. `across` is true where each period has a column."""

    columns: list[PreviewColumn]
    rows: list[list[str]]
    row_count: int
    across: bool


@dataclass
class Cast:
    """What a reading has found so far. `columns` are as the file has them."""

    columns: list[Column] = field(default_factory=list)
    across: bool = False
    roles: Roles | None = None
    times: Times | None = None
    series_rows: list[Ints] = field(default_factory=list)
    given: dict[Role, list[Column]] = field(default_factory=dict)

    def give(self, role: Role, columns: list[Column]) -> list[Column]:
        self.given[role] = columns
        return columns

    def without_role(self) -> list[Column]:
        taken = self._by_column()
        return [column for column in self.columns if column not in taken]

    def preview(self) -> Preview:
        if self.roles and "regressor" not in self.given:
            self._finish(self.roles)
        roles, ids = self._by_column(), _in_file(self.given.get("id", []))
        columns = [PreviewColumn(heading=c.name, role=roles.get(c, "unused")) for c in self.columns]
        for column, shown in zip(self.columns, columns, strict=True):
            if shown["role"] == "tag" and column in ids:
                shown["also"] = "id"
        rows = zip(*(column.cells[:_ROWS] for column in self.columns), strict=True)
        return Preview(
            columns=columns,
            rows=[[text[:_LONGEST_CELL] for text in row] for row in rows],
            row_count=len(self.columns[0]),
            across=self.across,
        )

    def _by_column(self) -> dict[Column, Role]:
        given = dict(self.given)
        given["tag"] = list(self.roles.tags.values()) if self.roles else []
        return {column: role for role, columns in given.items() for column in _in_file(columns)}

    def _finish(self, roles: Roles) -> None:
        """Hand out the roles that a failed reading did not come to, where they are in no doubt."""
        times = list(zip(*(column.cells for column in self.given.get("time", [])), strict=True))
        if "censored" not in self.given:
            self.give("censored", [marks.column for marks in roles.stock(())])
        with suppress(InvalidInput):
            if "id" not in self.given:
                position = number_distinct(times)[1] if times else None
                self.give("id", roles.ids(position, expected=False))
        with suppress(InvalidInput):
            if "target" not in self.given:
                self.give("target", roles.targets(long_form=bool(self.given.get("id"))))
        if (chosen := roles.given["x_cols"]) is not None or "target" in self.given:
            self.give("regressor", roles.spare()[0] if chosen is None else chosen)


def _in_file(columns: list[Column]) -> list[Column]:
    return [each for c in columns for each in ([c] if c.sources is None else c.sources)]
