"""Plans, overrides and orders."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from priorcast.cli.commands import flags
from priorcast.cli.commands.remote.shared import (
    LOCAL,
    Id,
    Ids,
    Tags,
    Url,
    connected,
    show,
    step_of,
    summarise,
)
from priorcast.errors import InvalidInput


def plan(context: typer.Context, file: flags.File, url: Url = LOCAL, id: Id = None) -> None:
    """Store a file of regressors' future values, for forecasts and updates to use."""
    with connected(url, context) as (client, options):
        summarise(client.plan(file, id=id, **options), "rows")


def override(
    context: typer.Context,
    file: Annotated[
        Path | None, typer.Argument(help="A table of overrides, whose defaults the flags are.")
    ] = None,
    url: Url = LOCAL,
    ids: Ids = None,
    tags: Tags = None,
    ds: Annotated[
        str | None, typer.Option("--from", "--ds", help="The first step: a date or a number.")
    ] = None,
    until: Annotated[str | None, typer.Option(help="The last. By default, the first.")] = None,
    value: Annotated[
        float | None, typer.Option(help="Each step's forecast; with --tag, the group's total.")
    ] = None,
    percent: Annotated[float | None, typer.Option(help="A change, in place of --value.")] = None,
    note: Annotated[str | None, typer.Option(help="The reason.")] = None,
) -> None:
    """Put your own figures in place of forecasts: one from the flags, or a file of them."""
    if not (file or (ds and (ids or tags))):
        detail = "Give a file, or else --id or --tag, --from, and --value or --percent."
        raise InvalidInput("invalid_option", detail)
    with connected(url, context) as (client, options):
        asked: dict[str, Any] = {"ds": step_of(ds), "until": step_of(until), "note": note}
        asked |= {"ids": ids, "tags": tags, "value": value, "percent": percent}
        rows = client.override(file, **asked | options)
        if file:  # an override of several series has a row for each
            summarise(
                rows[rows["override_id"].isna() | ~rows.duplicated("override_id")], "overrides"
            )
        else:
            print(f"Override {rows['override_id'][0]}: {rows['series_count'][0]:,} series")


def overrides(
    url: Url = LOCAL,
    ids: Ids = None,
    tags: Tags = None,
    output: flags.Output = None,
    form: flags.Form = None,
) -> None:
    """List the overrides of stored series, oldest first."""
    with connected(url) as (client, _):
        from priorcast.cli import listings

        fetch = partial(client.overrides, ids=ids, tags=tags, details=True)
        show(fetch, listings.overrides, output, form)


def delete_override(
    override_id: Annotated[int, typer.Argument(help="As `overrides` lists it.")], url: Url = LOCAL
) -> None:
    """Delete an override, from all of its series."""
    with connected(url) as (client, _):
        client.delete_override(override_id)
        print(f"Override {override_id}: deleted")


def orders(
    context: typer.Context,
    file: flags.File,
    url: Url = LOCAL,
    output: flags.Output = None,
    form: flags.Form = None,
) -> None:
    """Work out what to order of a stock file's items. Defaults go after it: --lead-time 2."""
    with connected(url, context) as (client, options):
        from priorcast.cli import listings

        fetch = partial(client.orders, file, details=True, **options)
        show(fetch, listings.orders, output, form, file)
