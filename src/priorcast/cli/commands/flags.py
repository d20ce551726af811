"""The arguments and flags that the commands on files share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"
    parquet = "parquet"


def _reading(text: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(help=text, rich_help_panel="Reading the file")
    return option


def options_in(context: typer.Context) -> list[tuple[str, str]]:
    """Return the flags that are options of the request, as a query would have them."""
    return [
        (name, str(value))
        for name, given in context.params.items()
        if name not in ("file", "output", "form", "plot")
        and given is not None
        and given is not False
        for value in (given if isinstance(given, list | tuple) else [given])
    ]


File = Annotated[Path, typer.Argument(help="CSV, a workbook, Parquet or JSON; - reads stdin.")]
Level = Annotated[list[str] | None, typer.Option(help="Intervals, in percent. By default 80,95.")]
Model = Annotated[str | None, typer.Option(help="A model spec as JSON, or its file.")]
Seed = Annotated[str | None, typer.Option(help="For whatever is random.")]
Output = Annotated[
    Path | None, typer.Option("--output", "-o", help="Write to this .csv, .json or .parquet file.")
]
Form = Annotated[
    Format | None, typer.Option("--format", help="By default a table, or as --output ends.")
]
Plot = Annotated[Path | None, typer.Option(help="Draw a chart in this .png, .svg or .pdf.")]
IdCol = Annotated[str | None, _reading("The column that names each row's series.")]
TimeCol = Annotated[str | None, _reading("The column of dates.")]
TargetCol = Annotated[str | None, _reading("The column to forecast.")]
XCols = Annotated[str | None, _reading("The regressors, with commas, or none.")]
CensoredCol = Annotated[
    str | None, _reading("The column that is true where stock ran out, or none.")
]
SeriesId = Annotated[str | None, _reading("Forecast only this series.")]
DateOrder = Annotated[str | None, _reading("dmy, mdy or ymd.")]
Decimal = Annotated[str | None, _reading("The decimal mark: point or comma.")]
Sheet = Annotated[str | None, _reading("A workbook's sheet, by name or number.")]
Table = Annotated[str | None, _reading("Of tables one under the other, which to read.")]
Encoding = Annotated[str | None, _reading("Such as cp1250.")]
Freq = Annotated[str | None, _reading("A pandas alias, such as D or MS.")]
Timezone = Annotated[str | None, _reading("An IANA zone.")]
Duplicates = Annotated[str | None, _reading("For rows in one step: sum, mean or last.")]
Absent = Annotated[str | None, _reading("A step with no row is: missing or zero.")]
