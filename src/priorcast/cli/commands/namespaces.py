"""`priorcast namespaces`."""

from typing import Annotated

import typer

from priorcast.cli.configuration import DataDir, configure
from priorcast.errors import InvalidInput, NotFound

Most = Annotated[str | None, typer.Option(metavar="N", help="A number, or `none` for no limit.")]


def list_(data_dir: DataDir = None) -> None:
    """List the namespaces, with their counts and limits."""
    from priorcast.service.storage import jobs, namespaces, series
    from priorcast.service.storage.database import main_database

    configure(data_dir)
    print(f"{'name':<32}{'series':>10}{'max':>10}{'queued jobs':>13}{'max':>10}")
    for name in main_database().namespaces():
        with main_database().namespace(name).read() as connection:
            counts = series.count(connection), jobs.counts(connection)["queued"]
            limits = (namespaces.limit_of(connection, n) for n in ("max_series", "max_queued_jobs"))
            most = ["none" if each is None else each for each in limits]
        print(f"{name:<32}{counts[0]:>10}{most[0]:>10}{counts[1]:>13}{most[1]:>10}")


def limit(
    name: Annotated[str, typer.Argument(help="As `namespaces list` shows it.")],
    max_series: Most = None,
    max_queued_jobs: Most = None,
    data_dir: DataDir = None,
) -> None:
    """Limit a namespace's series or waiting jobs. Nothing that it has already is removed."""
    from priorcast.service.storage import namespaces
    from priorcast.service.storage.database import main_database

    configure(data_dir)
    if max_series is None and max_queued_jobs is None:
        raise InvalidInput("invalid_option", "give --max-series, --max-queued-jobs or both.")
    if name not in main_database().namespaces():
        detail = f"there is no namespace {name!r}. `priorcast keys create --namespace` makes one."
        raise NotFound("namespace_not_found", detail)
    with main_database().namespace(name).write() as connection:
        if max_series is not None:
            namespaces.set_limit(connection, "max_series", _number(max_series))
        if max_queued_jobs is not None:
            namespaces.set_limit(connection, "max_queued_jobs", _number(max_queued_jobs))
    print(f"Set the limits of {name}.")


def _number(text: str) -> int | None:
    if text.lower() != "none" and not (text.isascii() and text.isdecimal() and len(text) < 16):
        raise InvalidInput("invalid_option", f"a limit is a whole number or none, not {text!r}.")
    return int(text) if text.isdecimal() else None


def register(app: typer.Typer) -> None:
    group = typer.Typer(help="List namespaces, and limit them.", no_args_is_help=True)
    group.command("list")(list_)
    group.command()(limit)
    app.add_typer(group, name="namespaces")
