"""`priorcast backup`."""

from pathlib import Path
from typing import Annotated

import typer

from priorcast.cli.configuration import DataDir, configure


def backup(
    target: Annotated[Path, typer.Argument(help="A new file, or a folder to put priorcast.db in.")],
    data_dir: DataDir = None,
) -> None:
    """Copy the embedded database, as it stands at one moment, even while it is in use."""
    from priorcast.service.storage.backup import back_up
    from priorcast.service.storage.database import main_database

    configure(data_dir)
    written = back_up(main_database().file, target)
    print(f"Wrote {written}. To restore, put it in an empty data folder as priorcast.db.")


def register(app: typer.Typer) -> None:
    app.command()(backup)
