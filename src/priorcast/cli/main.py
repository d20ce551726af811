"""The `priorcast` command."""

import os
import sys

import typer

from priorcast.cli.commands import (
    backup,
    compile,
    forecast,
    impact,
    keys,
    migrate,
    namespaces,
    remote,
    serve,
    worker,
)
from priorcast.cores import claim_process
from priorcast.errors import PriorcastError

COMMANDS = [backup, compile, forecast, impact, keys, migrate, namespaces, remote, serve, worker]


def main() -> None:
    # Requests already run side by side, and the matrices are too small for BLAS threads to pay.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    claim_process()
    app = typer.Typer(
        help="Forecasts from Bayesian dynamic linear models.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    for module in COMMANDS:
        module.register(app)
    try:
        app(prog_name="priorcast")
    except PriorcastError as error:
        sys.exit(f"priorcast: {error.detail}")
