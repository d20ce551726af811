"""Storing, updating, forecasting and backtesting series."""

from functools import partial
from typing import Annotated, Any

import typer

from priorcast.cli.commands import flags
from priorcast.cli.commands.remote.shared import (
    LOCAL,
    Future,
    Horizon,
    Id,
    Ids,
    Tags,
    Url,
    connected,
    future_in,
    show,
    summarise,
)


def store(
    context: typer.Context,
    file: flags.File,
    url: Url = LOCAL,
    id: Id = None,
    tags: Tags = None,
    replace: Annotated[bool, typer.Option("--replace", help="Overwrite what exists.")] = False,
) -> None:
    """Store the series in a file. Any other option goes after it, as in --model spec.json."""
    with connected(url, context) as (client, options):
        options.setdefault("tags", tags)
        summarise(client.store(file, id=id, replace=replace, **options), "series")


def observe(context: typer.Context, file: flags.File, url: Url = LOCAL, id: Id = None) -> None:
    """Add a file's rows to stored series. Any other option goes after it, as in --merge add."""
    from priorcast.library.notices import printable

    with connected(url, context) as (client, options):
        rows = client.observe(file, id=id, **options)
        for row in rows[rows["alert"].notna()].itertuples():
            print(printable(f"{row.unique_id} at {row.ds}: {row.message}"))
        summarise(rows, "rows")


def forecast(
    context: typer.Context,
    url: Url = LOCAL,
    h: Horizon = None,
    ids: Ids = None,
    tags: Tags = None,
    future: Future = None,
    output: flags.Output = None,
    form: flags.Form = None,
) -> None:
    """Forecast stored series, by default all. Any other option works too, as in --level 90."""
    with connected(url, context) as (client, options):
        from priorcast.cli import tables

        asked = {"h": h, "ids": ids, "tags": tags, "x_future": future_in(future)} | options
        fetch = partial(client.forecast_stored, details=True, **asked)
        show(fetch, tables.fleet, output, form, future)


def backtest(
    context: typer.Context,
    url: Url = LOCAL,
    h: Horizon = None,
    ids: Ids = None,
    tags: Tags = None,
    output: flags.Output = None,
    form: flags.Form = None,
) -> None:
    """Backtest stored series, by default all. Any other option works too, as in --n-windows 3."""
    with connected(url, context) as (client, options):
        from priorcast.cli import listings

        asked: dict[str, Any] = {"h": h, "ids": ids, "tags": tags} | options
        show(partial(client.backtest_stored, details=True, **asked), listings.scores, output, form)
