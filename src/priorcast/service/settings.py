"""Settings, each read from the environment as PRIORCAST_<NAME>."""

import os
import re
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Literal
from urllib.parse import parse_qsl, urlsplit

from pydantic import Field, SecretStr, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from priorcast.limits import Limits
from priorcast.service.retention import Retention

PATH_PREFIX = re.compile(r"(/[A-Za-z0-9_~-][A-Za-z0-9._~-]*)*")
_REDIS_SCHEMES = {"redis", "rediss", "redis+socket"}
# What the URLs of the other brokers may have after a question mark.
_BROKER_OPTIONS = {
    "sentinel": ["master_name", "sentinel_username", "sentinel_password"],
    "amqp": [],
    "amqps": ["ssl_ca_certs", "ssl_certfile", "ssl_keyfile", "ssl_cert_reqs"],
}


class Settings(BaseSettings, Limits, Retention):
    model_config = SettingsConfigDict(env_prefix="PRIORCAST_", env_ignore_empty=True, frozen=True)

    data_dir: Path = Field(
        Path("priorcast-data"), description="Folder of the embedded database and job queue."
    )
    database_url: str | None = Field(
        None, repr=False, description="PostgreSQL URL. Without it, SQLite in the data folder."
    )
    database_connections: int = Field(
        20, ge=2, description="The most that one `serve` opens, or one `worker` keeps open."
    )
    database_silence_seconds: float = Field(
        15, ge=1, le=86_400, description="How long a frozen process keeps its locks in PostgreSQL."
    )
    broker_url: str | None = Field(
        None, repr=False, description="Redis or RabbitMQ. Without it, `serve` runs a worker."
    )
    broker_prefix: str = Field(
        "priorcast", description="Of the queue's name. Services on one broker need one each."
    )

    worker_processes: int | None = Field(
        None, gt=0, description="Jobs at once: by default 1 in `serve`, one a core in `worker`."
    )
    worker_niceness: int = Field(
        10, ge=0, le=19, description="How far jobs yield the CPU to other processes."
    )
    worker_drain_seconds: float = Field(
        5, ge=0, description="How long a stopped `worker` works on before it hands its jobs back."
    )
    job_lease_seconds: float = Field(
        20, ge=1, description="How long a silent worker keeps its job."
    )
    job_retention_seconds: float = Field(
        7 * 86_400, gt=0, description="How long a job and its result are kept once it has ended."
    )

    bootstrap_key: SecretStr | None = Field(
        None, min_length=20, description="A write key that needs no `keys create`."
    )
    require_key: bool = Field(False, description="Refuse anonymous requests even with no keys.")
    allowed_hosts: str = Field(
        "", description="Domain names, with commas between, that a service with no keys answers to."
    )
    log_level: Literal["debug", "info", "warning", "error"] = Field(
        "info", description="At info, each request has a line."
    )
    drain_seconds: int = Field(
        25, ge=0, description="How long a stopped `serve` lets requests finish."
    )

    keep_alive_seconds: int = Field(
        75, ge=1, description="How long an idle connection stays open. Exceed your balancer's."
    )
    client_timeout_seconds: float = Field(
        30, gt=0, description="How long a caller may stall in sending a body or reading an answer."
    )
    path_prefix: str = Field("", description="The path under which a proxy shows the service.")

    webhook_hosts: str = Field(
        "", description="The host:port pairs, with commas between, that webhooks may go to."
    )
    webhook_timeout_seconds: float = Field(20, gt=0, description="For a receiver to answer.")
    webhook_attempts: int = Field(14, ge=1, description="Before a delivery is given up.")

    feed_history_seconds: float = Field(
        86_400, gt=0, description="The age from which a fed step is history, and opens no incident."
    )

    max_requests: int = Field(256, gt=0, description="Requests under way in one process.")
    max_memory_bytes: int = Field(
        1_000_000_000, gt=0, description="Memory that the requests of one process share."
    )
    max_queued_jobs: int = Field(1000, gt=0, description="Jobs waiting for a worker.")
    max_job_seconds: float = Field(6 * 3600, gt=0, description="Running time of a job's part.")

    @field_validator("path_prefix")
    @classmethod
    def _check_path_prefix(cls, prefix: str) -> str:
        prefix = prefix.rstrip("/")
        if not PATH_PREFIX.fullmatch(prefix):
            raise ValueError("write it as /forecasts, in letters, digits and -._~")
        if f"{prefix}/".startswith(("/v1/", "/docs/", "/console/")):
            raise ValueError("it may not begin as the service's own paths do")
        return prefix

    @field_validator("broker_url")
    @classmethod
    def _check_broker_url(cls, url: str | None) -> str | None:
        schemes, options = _read_broker_url(url or "redis://")
        if schemes and schemes <= _REDIS_SCHEMES:
            return url
        if len(schemes) != 1 or (scheme := min(schemes)) not in _BROKER_OPTIONS:
            raise ValueError(
                "write it as redis://:password@host:6379/0, amqp://user:password@host:5672/vhost "
                "or sentinel://:password@host:26379/0?master_name=name, with the password "
                "URL-encoded"
            )
        if not options <= set(known := _BROKER_OPTIONS[scheme]):
            raise ValueError(f"the options of {scheme}:// are: {', '.join(known) or 'none'}")
        if scheme == "sentinel" and "master_name" not in options:
            raise ValueError("add ?master_name= and the name by which the sentinels know Redis")
        return url


def _read_broker_url(url: str) -> tuple[set[str], set[str]]:
    """Return the schemes of its addresses and the names of their options; none if it is bad."""
    with suppress(ValueError):  # whose message could hold a piece of the password
        addresses = [urlsplit(each) for each in url.split(";")]
        if all(each.port != 0 for each in addresses):
            options = {name for each in addresses for name, _ in parse_qsl(each.query)}
            return {each.scheme for each in addresses}, options
    return set(), set()


@cache
def settings() -> Settings:
    """Return this process's settings. The command line sets the environment before it asks."""
    return Settings()


def share_connections(count: int) -> None:
    """Limit this process, and each that it starts, to so many connections to the database."""
    os.environ["PRIORCAST_DATABASE_CONNECTIONS"] = str(count)
    settings.cache_clear()
