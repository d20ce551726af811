"""Reading a table, and what it was found to hold."""

from typing import Literal, NotRequired

from pydantic import Field
from typing_extensions import TypedDict

from priorcast.data.grid import Absent, Duplicates
from priorcast.data.relations import Related
from priorcast.data.series import AbsentOption
from priorcast.data.tables.cast import Preview
from priorcast.data.tables.options import TableOptions
from priorcast.errors import Caveat, Failure
from priorcast.schema import Gappy, Strict


class TableRequest(Strict, TableOptions):
    freq: str | None = Field(None, max_length=40, description="A pandas alias, such as D or MS.")
    timezone: str | None = Field(None, max_length=100, description="An IANA zone.")
    duplicates: Duplicates = Field("error", description="What to do with rows in one step.")
    absent: AbsentOption = "missing"
    related: Related = None


class PreviewRequest(TableRequest):
    preview: Literal["only"] | None = Field(
        None, description="With `only`, no series are sent, and a failure comes as `error`."
    )


class TableSeries(TypedDict):
    id: str
    tags: NotRequired[dict[str, str]]
    ds: NotRequired[list[str]]
    y: Gappy
    freq: NotRequired[str]
    timezone: NotRequired[str]
    duplicates: NotRequired[Duplicates]
    absent: NotRequired[Absent]
    censored: NotRequired[list[bool]]
    x: NotRequired[dict[str, Gappy | list[str | None]]]
    x_future: NotRequired[dict[str, Gappy | list[str | None]]]


class TableResult(TypedDict):
    """`h` is the number of future rows, if there are any, and `columns` are all the headings.

    `groupings` are the columns by which its series could be related or added up, if any.
    `error` is why the table cannot be read, if only a preview was asked for.
    """

    series: list[TableSeries]
    h: int | None
    columns: list[str]
    groupings: NotRequired[list[str]]
    warnings: list[Caveat]
    preview: Preview
    error: NotRequired[Failure]
