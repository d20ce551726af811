"""Namespaces. Each has every table to itself, so no query has to filter by one.

On SQLite a namespace is a file, and on PostgreSQL a schema. `database()` gives that of the one
which the calling code is in: a request is in its key's, and a job in the one it was taken from.
Code that is in none, such as a new thread, gets an error and never somebody's data. The default
namespace is the main database, which also has the keys and the list of the others.
"""

import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Literal, ParamSpec, TypeVar

from sqlalchemy import Column, Connection, Double, Table, Text, select

from priorcast.errors import InvalidInput
from priorcast.service.storage import bulk
from priorcast.service.storage.metadata import metadata
from priorcast.service.storage.tables import counters

DEFAULT = "default"
Limit = Literal["max_series", "max_queued_jobs"]
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_NAME = re.compile(r"[a-z0-9][a-z0-9_-]{0,29}")  # it is part of a file's name, or a schema's
_current: ContextVar[str] = ContextVar("namespace")

namespaces = Table(
    "namespaces",
    metadata,
    Column("name", Text, primary_key=True),
    Column("created_at", Double, nullable=False),
)


def current() -> str:
    try:
        return _current.get()
    except LookupError:
        raise RuntimeError("This code is in no namespace. See `within` and `carried`.") from None


def enter(name: str) -> None:
    """Put the rest of this task, or of this thread, in a namespace."""
    _current.set(name)


@contextmanager
def within(name: str) -> Iterator[None]:
    token = _current.set(name)
    try:
        yield
    finally:
        _current.reset(token)


def call_within(
    name: str,
    work: Callable[Arguments, Result],
    /,
    *arguments: Arguments.args,
    **options: Arguments.kwargs,
) -> Result:
    with within(name):
        return work(*arguments, **options)


def carried(work: Callable[..., Result]) -> Callable[..., Result]:
    """Return the work, to be done in the present namespace by another thread or process."""
    return partial(call_within, current(), work)


def checked_name(name: str) -> str:
    if not _NAME.fullmatch(name):
        detail = "a namespace's name has up to 30 small letters, digits, - and _, as in team-a."
        raise InvalidInput("invalid_name", detail)
    return name


def others(connection: Connection) -> list[str]:
    """Return the names of all but the default one, from the main database."""
    return sorted(connection.scalars(select(namespaces.c.name)))


def add(connection: Connection, name: str) -> None:
    if name not in others(connection):
        bulk.upsert(connection, namespaces, [(name, time.time())])


def limit_of(connection: Connection, limit: Limit, *, lock: bool = False) -> int | None:
    """Return a limit of the connection's own namespace. To `lock` it makes others take turns."""
    query = select(counters.c.value).where(counters.c.name == limit)
    value: int | None = connection.scalar(query.with_for_update() if lock else query)
    return value


def set_limit(connection: Connection, limit: Limit, value: int | None) -> None:
    if value is None:
        connection.execute(counters.delete().where(counters.c.name == limit))
    else:
        bulk.upsert(connection, counters, [(limit, value)])
