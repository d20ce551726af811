"""What the commands on a service share: their flags, their client and their output."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from priorcast.collector import lasting_imports
from priorcast.errors import Caveat, InvalidInput, PriorcastError

if TYPE_CHECKING:
    from priorcast.client import Client

Url = Annotated[str, typer.Option(envvar="PRIORCAST_URL", help="Its key is in PRIORCAST_KEY.")]
Id = Annotated[
    str | None, typer.Option("--id", help="Of a lone series that the file does not name.")
]
Tags = Annotated[list[str] | None, typer.Option("--tag", help="May be repeated.")]
Ids = Annotated[list[str] | None, typer.Option("--id", help="May be repeated.")]
Horizon = Annotated[int | None, typer.Option("--horizon", "--h", "-h", help="Steps ahead.")]
Future = Annotated[
    Path | None, typer.Option(exists=True, help="A CSV of unique_id, ds and the regressors.")
]
LOCAL = "http://127.0.0.1:8000"
ANY_OPTION = {"allow_extra_args": True, "ignore_unknown_options": True}


@contextmanager
def connected(
    url: str, context: typer.Context | None = None
) -> Iterator[tuple["Client", dict[str, Any]]]:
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
            yield client, options_from(_pairs(context.args if context else []))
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


def step_of(text: str | None) -> int | str | None:
    """Return a flag that is a date or a step's number, as the routes tell them apart."""
    return int(text) if text and text.isdecimal() and len(text) < 12 else text


def future_in(file: Path | None) -> Any:
    import pandas as pd

    return file and pd.read_csv(file, dtype={"unique_id": str}, keep_default_na=False)


def show(
    fetch: Callable[[], Mapping[str, Any]],
    as_text: Callable[[Mapping[str, Any]], str],
    output: Path | None,
    form: str | None,
    source: Path | None = None,
) -> None:
    """Check the destination, and write what is fetched. If some series failed, then raise."""
    from priorcast.cli.files import check_destinations, form_of, write

    check_destinations(source or Path(), output, None)
    result = dict(fetch())
    write(result, "", form_of(form, output), output, lambda: as_text(result))
    parts = result.get("results", ())
    check_failures(sum("error" in part for part in parts), len(parts), "series")


def summarise(rows: Any, what: str) -> None:
    counts = rows["status"].value_counts()
    print(f"{what.capitalize()}: " + ", ".join(f"{n:,} {status}" for status, n in counts.items()))
    check_failures(counts.get("failed", 0), len(rows), what)


def check_failures(failed: int, count: int, what: str) -> None:
    if failed:
        raise PriorcastError("series_failed", f"{failed:,} of {count:,} {what} failed.")
