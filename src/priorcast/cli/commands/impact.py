"""`priorcast impact`."""

from typing import Annotated

import typer

from priorcast.cli.commands import flags
from priorcast.collector import lasting_imports


def impact(
    context: typer.Context,
    file: flags.File,
    start: Annotated[str, typer.Option(help="The event's first date, or its step.")],
    until: Annotated[str | None, typer.Option(help="The last date or step to count.")] = None,
    level: flags.Level = None,
    model: flags.Model = None,
    periods: Annotated[str | None, typer.Option(help="Seasons in steps, such as [7].")] = None,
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
    """Measure what an event did to the series in a file. Other columns are its controls."""
    with lasting_imports():
        from priorcast.cli.configuration import configure
        from priorcast.cli.impact_file import impact_file

    configure(None)
    impact_file(file, flags.options_in(context), output=output, form=form, plot=plot)


def register(app: typer.Typer) -> None:
    app.command("impact")(impact)
