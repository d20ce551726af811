"""The service's answers about many things, as frames, warnings and errors."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

from priorcast.data.listings import listed_rows
from priorcast.data.tabular import Block, Listing, warnings_in
from priorcast.errors import Caveat, Conflict, InvalidInput, NotFound
from priorcast.library.frames import Frame, make_frame
from priorcast.library.inputs import Input
from priorcast.library.notices import warn
from priorcast.library.results import Result
from priorcast.library.style import Style
from priorcast.library.verbs import conclude

Rows = Sequence[Mapping[str, Any]]


class ListResult(Result):
    """An answer that lists things. Its frame has these `columns` even when it has no rows."""

    def __init__(self, answer: Mapping[str, Any], style: Style, columns: Sequence[str]) -> None:
        super().__init__(answer, "", style)
        self._columns = columns

    @cached_property
    def frame(self) -> Frame:
        """The rows that the API gives as CSV."""
        return listing_of(listed_rows(self) or [], self._columns, self._style)


def listing_of(rows: Rows, columns: Sequence[str], style: Style) -> Frame:
    """Return these columns of the rows and then any others, with `until` of the type of `ds`."""
    names = dict.fromkeys([*columns, *(name for row in rows for name in row)])
    block = Listing({name: [row.get(name) for row in rows] for name in names})
    frame = style.frame([block])
    if "until" not in block:
        return frame
    until = style.frame([Listing(unique_id=block["unique_id"], ds=block["until"])])["ds"]
    return frame.with_columns(until=until) if style.polars else frame.assign(until=until)


def joined(answers: Sequence[Any]) -> dict[str, list[Any]]:
    return {
        name: [each for one in answers for each in one[name]] for name in ("results", "warnings")
    }


def conclude_stored(answer: Mapping[str, Any], style: Style) -> Result:
    """Conclude an answer about stored series, of which there has to be one at least."""
    if not answer["results"]:
        raise NotFound("series_not_found", "No stored series matches. Store some, or see series().")
    return conclude(answer, Input(None, [], "y", True, style))


def report(answer: Mapping[str, Any], given: Input) -> None:
    """Issue the warnings of an answer about many rows, and raise the first error if all failed."""
    rows = answer["results"]
    failed = {at: row for at, row in enumerate(rows, 1) if "error" in row}
    if failed and len(failed) == len(rows):
        code, detail = rows[0]["error"]["code"], rows[0]["error"]["detail"]
        kinds = {"series_not_found": NotFound, "series_exists": Conflict}
        raise kinds.get(code, InvalidInput)(code, detail)
    warn([*given.warnings, *warnings_in(answer)])
    for at, row in failed.items():
        which = f"Row {at:,} of {len(rows):,}" if row["id"] is None else f"Series {row['id']!r}"
        warn([Caveat(code="series_failed", message=f"{which}: {row['error']['detail']}")])


def outcomes(answers: Sequence[Any], given: Input) -> list[dict[str, Any]]:
    """Report on writes to many series, and return their rows, with each error as its message."""
    report(answer := joined(answers), given)
    rows = answer["results"]
    return [row | {"error": row["error"]["detail"]} if "error" in row else row for row in rows]


def frame_of(
    rows: Rows,
    fields: Sequence[str],
    style: Style,
    *,
    name: str = "id",
    timed: bool = True,
) -> Frame:
    """Return these fields of the rows as a frame, after each one's series and time."""
    fields = [*fields, *["error"] * any("error" in row for row in rows)]
    block: Block = {"unique_id": [row[name] for row in rows]}
    columns = {field: [row.get(field) for row in rows] for field in fields}
    if timed:
        times = {"ds": [row.get("ds") or row.get("t") for row in rows]}
        return style.frame([block | times | columns])
    return make_frame(
        {"unique_id": [*map(style.id_of, block["unique_id"])]} | columns, polars=style.polars
    )
