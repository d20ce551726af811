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

    max_body_bytes: int = Field(200_000_000, gt=0, description="Size of a body, once unpacked.")
    max_nesting: int = Field(32, gt=0, description="Depth of a JSON body.")
    max_points: int = Field(5_000_000, gt=0, description="Steps in a series, gaps included.")
    max_states: int = Field(400, gt=0, description="Size of a model's state.")
    max_horizon: int = Field(20_000, gt=0, description="Steps in a forecast.")
    max_paths: int = Field(20_000, gt=0, description="Paths in a forecast.")
    max_values: int = Field(20_000_000, gt=0, description="Numbers in one part of a result.")
    max_fit_cells: int = Field(
        200_000_000, gt=0, description="Steps times the squared state size, where states are kept."
    )
    max_batch: int = Field(100_000, gt=0, description="Series or observations in one request.")
    max_draws: int = Field(200_000, gt=0, description="Sweeps of a sampler, over all chains.")
    max_inline_seconds: float = Field(
        60, gt=0, description="Estimated work in a request that is not a job."
    )
    max_queued_jobs: int = Field(1000, gt=0, description="Jobs waiting for a worker.")


@cache
def settings() -> Settings:
    """This process's settings. The command line sets the environment before the first call."""
    return Settings()
