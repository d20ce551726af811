"""The `priorcast` command."""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer
from pydantic import ValidationError

from priorcast.service import commands
from priorcast.service.discovery import modules_of
from priorcast.service.errors import InvalidInput, PriorcastError
from priorcast.service.settings import Settings, settings

DataDir = Annotated[Path | None, typer.Option(help="Folder of the embedded database and queue.")]


def configure(data_dir: Path | None) -> Settings:
    """The settings, with options put in the environment so that child processes share them."""
    if data_dir is not None:
        os.environ["PRIORCAST_DATA_DIR"] = str(data_dir.resolve())
    settings.cache_clear()
    try:
        return settings()
    except ValidationError as error:
        fault = error.errors()[0]
        detail = f"PRIORCAST_{str(fault['loc'][0]).upper()}: {fault['msg']}"
        raise InvalidInput("invalid_setting", detail) from None


def main() -> None:
    # Requests already run side by side, and the matrices are too small for BLAS threads to pay.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    app = typer.Typer(
        help="Forecasts from Bayesian dynamic linear models.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    for module in modules_of(commands):
        module.register(app)
    try:
        app(prog_name="priorcast")
    except PriorcastError as error:
        sys.exit(f"priorcast: {error.detail}")
