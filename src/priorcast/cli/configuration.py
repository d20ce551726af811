"""The settings that the commands share."""

import os
from pathlib import Path
from typing import Annotated

import typer
from pydantic import ValidationError

from priorcast.limits import adopt, invalid_setting
from priorcast.service.settings import Settings, settings

DataDir = Annotated[Path | None, typer.Option(help="Folder of the embedded database and queue.")]


def configure(data_dir: Path | None) -> Settings:
    """Return the settings, with options put in the environment for child processes."""
    if data_dir is not None:
        os.environ["PRIORCAST_DATA_DIR"] = str(data_dir.resolve())
    settings.cache_clear()
    try:
        adopt(settings())
    except ValidationError as error:
        raise invalid_setting(error) from None
    return settings()
