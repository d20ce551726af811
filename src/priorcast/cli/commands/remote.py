"""`priorcast remote`: storing, observing, planning and forecasting against a running service."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from priorcast.cli.commands import flags
from priorcast.collector import lasting_imports
from priorcast.errors import Caveat, InvalidInput, PriorcastError

if TYPE_CHECKING:
    from priorcast.client import Client

Url = Annotated[str, typer.Option(envvar="PRIORCAST_URL", help="Its key is in PRIORCAST_KEY.")]
Id = Annotated[
    str | None, typer.Option("--id", help="Of a lone series that the file does not name.")
]
Tags = Annotated[list[str] | None, typer.Option("--tag", help="May be repeated.")]
_LOCAL = "http://127.0.0.1:8000"
_ANY_OPTION = {"allow_extra_args": True, "ignore_unknown_options": True}


def store(
    context: typer.Context,
    file: flags.File,
    url: Url = _LOCAL,
    id: Id = None,
    tags: Tags = None,
    replace: Annotated[bool, typer.Option("--replace", help="Overwrite what exists.")] = False,
) -> None:
    """Store the series in a file. Any other option goes after it, as in --model spec.json."""
    with _connected(url, context) as (client, options):
        options.setdefault("tags", tags)
        _summarise(client.store(file, id=id, replace=replace, **options), "series")


def observe(context: typer.Context, file: flags.File, url: Url = _LOCAL, id: Id = None) -> None:
    """Add a file's rows to stored series. Any other option goes after it, as in --merge add."""
    from priorcast.library.notices import printable

    with _connected(url, context) as (client, options):
        rows = client.observe(file, id=id, **options)
        for row in rows[rows["alert"].notna()].itertuples():
            print(printable(f"{row.unique_id} at {row.ds}: {row.message}"))
        _summarise(rows, "rows")


def plan(context: typer.Context, file: flags.File, url: Url = _LOCAL, id: Id = None) -> None:
    """Store a file of regressors' future values, for forecasts and updates to use."""
    with _connected(url, context) as (client, options):
        _summarise(client.plan(file, id=id, **options), "rows")


def forecast(
    context: typer.Context,
    url: Url = _LOCAL,
    h: Annotated[int | None, typer.Option("--horizon", "--h", "-h", help="Steps ahead.")] = None,
    ids: Annotated[list[str] | None, typer.Option("--id", help="May be repeated.")] = None,
    tags: Tags = None,
    future: Annotated[
        Path | None, typer.Option(exists=True, help="A CSV of unique_id, ds and the regressors.")
    ] = None,
    output: flags.Output = None,
    form: flags.Form = None,
) -> None:
    """Forecast stored series, by default all. Any other option works too, as in --level 90."""
    with lasting_imports():
        import pandas as pd

        from priorcast.cli import terminal
        from priorcast.cli.files import check_destinations, form_of, write

    with _connected(url, context) as (client, options):
        check_destinations(future or Path(), output, None)
        rows = future and pd.read_csv(future, dtype={"unique_id": str}, keep_default_na=False)
        asked: dict[str, Any] = {"ids": ids, "tags": tags, "x_future": rows} | options
        result = dict(client.forecast_stored(h, details=True, **asked))
        parts = result["results"]
        shown = [*parts, *result.get("aggregates", ())]
        write(result, "", form_of(form, output), output, lambda: terminal.as_table(shown))
        _check_failures(sum("error" in part for part in parts), len(parts), "series")


@contextmanager
def _connected(url: str, context: typer.Context) -> Iterator[tuple["Client", dict[str, Any]]]:
    """Yield a client and the further options, and word its warnings and errors for a terminal."""
    with lasting_imports():
        from priorcast.cli import terminal
        from priorcast.cli.files import options_from
        from priorcast.client import Client

    with (
        terminal.errors_in_flags(),
        Client(url) as client,
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always", UserWarning)
        try:
            yield client, options_from(_pairs(context.args))
        finally:
            terminal.warn([Caveat(code="", message=str(each.message)) for each in caught])


def _pairs(words: list[str]) -> list[tuple[str, str]]:
    """Read `--name value`, `--name=value` and a bare `--name`, which means true."""
    pairs: list[tuple[str, str]] = []
    awaiting = False
    for word in words:
        if word.startswith("--"):
            name, equals, value = word[2:].partition("=")
            pairs.append((name.replace("-", "_"), value if equals else "true"))
            awaiting = not equals
        elif awaiting:
            pairs[-1], awaiting = (pairs[-1][0], word), False
        else:
            raise InvalidInput("invalid_option", f"{word!r} follows no option. Put the file first.")
    return pairs


def _summarise(rows: Any, what: str) -> None:
    counts = rows["status"].value_counts()
    print(f"{what.capitalize()}: " + ", ".join(f"{n:,} {status}" for status, n in counts.items()))
    _check_failures(counts.get("failed", 0), len(rows), what)


def _check_failures(failed: int, count: int, what: str) -> None:
    if failed:
        raise PriorcastError("series_failed", f"{failed:,} of {count:,} {what} failed.")


def register(app: typer.Typer) -> None:
    remote = typer.Typer(help="Use a running service.", no_args_is_help=True)
    for command in (store, observe, plan, forecast):
        remote.command(context_settings=_ANY_OPTION)(command)
    app.add_typer(remote, name="remote")
