"""`priorcast worker`."""

import os
from typing import Annotated

import typer

from priorcast.cli.configuration import DataDir, configure
from priorcast.errors import InvalidInput
from priorcast.service.jobs.embedded import WORKER_COMMAND

Processes = Annotated[
    int | None, typer.Option(min=1, help="How many jobs at once. By default, one for each core.")
]


def worker(processes: Processes = None, data_dir: DataDir = None) -> None:
    """Run jobs from the broker at PRIORCAST_BROKER_URL."""
    if not configure(data_dir).broker_url:
        raise InvalidInput(
            "invalid_setting",
            "set PRIORCAST_BROKER_URL to the broker that `priorcast serve` uses, such as "
            "redis://127.0.0.1:6379/0. Without a broker, `priorcast serve` runs jobs by itself.",
        )
    if processes is not None:
        os.environ["PRIORCAST_WORKER_PROCESSES"] = str(processes)
    os.execv(WORKER_COMMAND[0], WORKER_COMMAND)


def register(app: typer.Typer) -> None:
    app.command()(worker)
