"""Settings, each read from the environment as PRIORCAST_<NAME>."""

from functools import cache
from pathlib import Path

from pydantic import Field
from pydantic_settings import BaseSettings, SettingsConfigDict


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="PRIORCAST_", env_ignore_empty=True, frozen=True)

    data_dir: Path = Field(
        Path("priorcast-data"), description="Folder of the embedded database and job queue."
    )
    database_url: str | None = Field(
        None, repr=False, description="PostgreSQL URL. Without it, SQLite in the data folder."
    )
    broker_url: str | None = Field(
        None, repr=False, description="Redis URL. Without it, `serve` runs a worker of its own."
    )


@cache
def settings() -> Settings:
    """This process's settings. The command line sets the environment before the first call."""
    return Settings()
