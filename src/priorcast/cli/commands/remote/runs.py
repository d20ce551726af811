"""Saved runs, and their accuracy."""

from functools import partial
from typing import Annotated, Any

import typer

from priorcast.cli.commands import flags
from priorcast.cli.commands.remote.shared import (
    LOCAL,
    Future,
    Horizon,
    Ids,
    Tags,
    Url,
    check_failures,
    connected,
    future_in,
    show,
    step_of,
)
from priorcast.errors import InvalidInput

Name = Annotated[str, typer.Argument(help="The run's name.")]


def save(
    context: typer.Context,
    name: Name,
    url: Url = LOCAL,
    h: Horizon = None,
    ids: Ids = None,
    tags: Tags = None,
    future: Future = None,
) -> None:
    """Save stored series' forecasts for good. Any other option goes after the name."""
    from priorcast.library.notices import printable

    if name.startswith("--"):
        raise InvalidInput("invalid_option", f"{name!r} is no run's name. Put the name first.")
    with connected(url, context) as (client, options):
        asked = {"h": h, "ids": ids, "tags": tags, "x_future": future_in(future)} | options
        run = client.save_run(name, **asked).iloc[0]
        print(printable(f"Run {run['name']}: {run['saved']:,} series saved"))
        check_failures(run["failed"], run["saved"] + run["failed"], "series")


def list_runs(url: Url = LOCAL, output: flags.Output = None, form: flags.Form = None) -> None:
    """List the saved runs, newest first."""
    with connected(url) as (client, _):
        from priorcast.cli import listings

        show(partial(client.runs, details=True), listings.runs, output, form)


def show_run(
    name: Name,
    url: Url = LOCAL,
    ids: Ids = None,
    tags: Tags = None,
    output: flags.Output = None,
    form: flags.Form = None,
) -> None:
    """Show a run's forecasts as they were saved."""
    with connected(url) as (client, _):
        from priorcast.cli import tables

        show(
            partial(client.run, name, ids=ids, tags=tags, details=True), tables.fleet, output, form
        )


def changes(
    name: Name,
    url: Url = LOCAL,
    since: Annotated[str | None, typer.Option(help="By default, the run before it.")] = None,
    ids: Ids = None,
    tags: Tags = None,
    limit: Annotated[int, typer.Option(help="How many series to list.")] = 100,
    output: flags.Output = None,
    form: flags.Form = None,
) -> None:
    """Show the series whose forecasts moved most since another run, and why."""
    with connected(url) as (client, _):
        from priorcast.cli import listings

        fetch = partial(client.changes, name, since, ids=ids, tags=tags, limit=limit, details=True)
        show(fetch, listings.changes, output, form)


def delete(name: Name, url: Url = LOCAL) -> None:
    """Delete a run."""
    from priorcast.library.notices import printable

    with connected(url) as (client, _):
        client.delete_run(name)
        print(printable(f"Run {name}: deleted"))


def accuracy(
    context: typer.Context,
    url: Url = LOCAL,
    runs: Annotated[
        list[str] | None, typer.Option("--run", help="By default all. May be repeated.")
    ] = None,
    ids: Ids = None,
    tags: Tags = None,
    start: Annotated[
        str | None, typer.Option("--from", help="The first step to score: a date or a number.")
    ] = None,
    until: Annotated[str | None, typer.Option(help="The last.")] = None,
    output: flags.Output = None,
    form: flags.Form = None,
) -> None:
    """Score saved runs against what happened. Any other option works too, as in --limit 20."""
    with connected(url, context) as (client, options):
        from priorcast.cli import listings

        asked: dict[str, Any] = {"runs": runs, "ids": ids, "tags": tags}
        asked |= {"start": step_of(start), "until": step_of(until)} | options
        show(partial(client.accuracy, details=True, **asked), listings.accuracy, output, form)
