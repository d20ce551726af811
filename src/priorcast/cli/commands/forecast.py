"""`priorcast forecast`."""

from typing import Annotated

import typer

from priorcast.cli.commands import flags
from priorcast.collector import lasting_imports


def forecast(
    context: typer.Context,
    file: flags.File,
    h: Annotated[
        str | None,
        typer.Option(
            "--horizon", "--h", "-h", help="Steps ahead. By default the future rows, or 1."
        ),
    ] = None,
    level: flags.Level = None,
    quantiles: Annotated[list[str] | None, typer.Option(help="Such as 0.1,0.9.")] = None,
    point: Annotated[str | None, typer.Option(help="What yhat is: median or mean.")] = None,
    total: Annotated[bool, typer.Option("--total", help="Also the sum over the horizon.")] = False,
    rollup: Annotated[
        str | None, typer.Option(help="Totals for longer periods, such as MS for months.")
    ] = None,
    threshold: Annotated[
        str | None, typer.Option(help="Also the chance of reaching this value by each step.")
    ] = None,
    direction: Annotated[str | None, typer.Option(help="Of reaching it: up or down.")] = None,
    components: Annotated[
        bool, typer.Option("--components", help="Also what each component adds to yhat.")
    ] = False,
    aggregate: Annotated[
        list[str] | None,
        typer.Option(
            help="Also totals by these columns, with commas; `total` for all. Repeatable."
        ),
    ] = None,
    related: Annotated[
        str | None,
        typer.Option(
            help="Series learn from those with the same values in these columns; or `all`."
        ),
    ] = None,
    like: Annotated[
        list[str] | None,
        typer.Option(help="NEW=OLD1,OLD2: a series, and those that it resembles. Repeatable."),
    ] = None,
    scale: Annotated[
        list[str] | None,
        typer.Option(help="Its expected size over theirs: 0.5, or NEW=0.5. Repeatable."),
    ] = None,
    model: flags.Model = None,
    monitor: Annotated[str | None, typer.Option(help="off, alert or adapt.")] = None,
    seed: flags.Seed = None,
    output: flags.Output = None,
    form: flags.Form = None,
    plot: flags.Plot = None,
    id_col: flags.IdCol = None,
    time_col: flags.TimeCol = None,
    target_col: flags.TargetCol = None,
    x_cols: flags.XCols = None,
    censored_col: flags.CensoredCol = None,
    series_id: flags.SeriesId = None,
    date_order: flags.DateOrder = None,
    decimal: flags.Decimal = None,
    sheet: flags.Sheet = None,
    table: flags.Table = None,
    encoding: flags.Encoding = None,
    freq: flags.Freq = None,
    timezone: flags.Timezone = None,
    duplicates: flags.Duplicates = None,
    absent: flags.Absent = None,
) -> None:
    """Forecast the series in a file, with no server."""
    with lasting_imports():
        from priorcast.cli.configuration import configure
        from priorcast.cli.forecast_file import forecast_file

    configure(None)
    forecast_file(file, flags.options_in(context), output=output, form=form, plot=plot)


def register(app: typer.Typer) -> None:
    app.command("forecast")(forecast)
