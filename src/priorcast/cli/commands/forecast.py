"""`priorcast forecast`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


def _reading(text: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(help=text, rich_help_panel="Reading the file")
    return option


def forecast(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(help="CSV, TSV, xlsx or a JSON request; - reads stdin.")],
    h: Annotated[
        str | None,
        typer.Option(
            "--horizon", "--h", "-h", help="Steps ahead. By default the future rows, or 1."
        ),
    ] = None,
    level: Annotated[
        list[str] | None, typer.Option(help="Intervals, in percent. By default 80,95.")
    ] = None,
    quantiles: Annotated[list[str] | None, typer.Option(help="Such as 0.1,0.9.")] = None,
    point: Annotated[str | None, typer.Option(help="What yhat is: median or mean.")] = None,
    total: Annotated[bool, typer.Option("--total", help="Also the sum over the horizon.")] = False,
    model: Annotated[str | None, typer.Option(help="A model spec as JSON, or its file.")] = None,
    monitor: Annotated[str | None, typer.Option(help="off, alert or adapt.")] = None,
    seed: Annotated[str | None, typer.Option(help="For whatever is random.")] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write to this .csv or .json file.")
    ] = None,
    form: Annotated[
        Format | None, typer.Option("--format", help="By default a table, or as --output ends.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw a chart in this .png, .svg or .pdf.")
    ] = None,
    id_col: Annotated[str | None, _reading("The column that names each row's series.")] = None,
    time_col: Annotated[str | None, _reading("The column of dates.")] = None,
    target_col: Annotated[str | None, _reading("The column to forecast.")] = None,
    x_cols: Annotated[str | None, _reading("The regressors, with commas, or none.")] = None,
    series_id: Annotated[str | None, _reading("Forecast only this series.")] = None,
    date_order: Annotated[str | None, _reading("dmy, mdy or ymd.")] = None,
    decimal: Annotated[str | None, _reading("The decimal mark: point or comma.")] = None,
    sheet: Annotated[str | None, _reading("A workbook's sheet, by name or number.")] = None,
    encoding: Annotated[str | None, _reading("Such as cp1250.")] = None,
    freq: Annotated[str | None, _reading("A pandas alias, such as D or MS.")] = None,
    timezone: Annotated[str | None, _reading("An IANA zone.")] = None,
    duplicates: Annotated[str | None, _reading("For rows in one step: sum, mean or last.")] = None,
    absent: Annotated[str | None, _reading("A step with no row is: missing or zero.")] = None,
) -> None:
    """Forecast the series in a file, with no server."""
    from priorcast.cli.configuration import configure
    from priorcast.cli.forecast_file import forecast_file

    configure(None)
    options = [
        (name, str(value))
        for name, given in context.params.items()
        if name not in ("file", "output", "form", "plot")
        and given is not None
        and given is not False
        for value in (given if isinstance(given, list | tuple) else [given])
    ]
    forecast_file(file, options, output=output, form=form, plot=plot)


def register(app: typer.Typer) -> None:
    app.command("forecast")(forecast)
