"""Statements over many rows of plain tuples, in the form that each database runs fastest.

They are on the path of every update, where building parameters by name would cost as much as the
filter. SQLite repeats one statement in C; PostgreSQL takes each column as an array, in one trip.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any, cast

import orjson
from sqlalchemy import Connection, Table
from sqlalchemy.dialects import postgresql

from priorcast.service.storage.engines import IN_BINARY

Rows = Sequence[tuple[Any, ...]]
_MOST_ROWS = 20_000  # in one statement, which bounds the driver's copies


def select_among(
    connection: Connection,
    query: str,
    values: Sequence[str] | Sequence[int],
    ending: str = "",
    *,
    kind: str = "text",
) -> Rows:
    """Run a query that ends with the name of a column, for rows with one of these values."""
    if not values:
        return []
    given: object = list(values)
    among = f"= ANY(%b::{kind}[])"
    if connection.dialect.name == "sqlite":
        given, among = orjson.dumps(values).decode(), "IN (SELECT value FROM json_each(?))"
    rows = connection.exec_driver_sql(f"{query} {among}{ending}", (given,), IN_BINARY)
    return cast(Rows, rows.all())


def select_spans(connection: Connection, query: str, spans: Sequence[tuple[int, int, int]]) -> Rows:
    """Run a query on `spans`, a table of these rows with the columns `key`, `low` and `high`."""
    if not spans:
        return []
    if connection.dialect.name == "sqlite":
        parts = (
            f"json_extract(value, '$[{i}]') AS {n}" for i, n in enumerate(("key", "low", "high"))
        )
        table, given = (
            f"SELECT {', '.join(parts)} FROM json_each(?)",
            [orjson.dumps(spans).decode()],
        )
    else:
        table = f"SELECT * FROM unnest({', '.join(['%b::bigint[]'] * 3)}) AS given (key, low, high)"
        given = list(map(list, zip(*spans, strict=True)))  # type: ignore[arg-type]
    statement = f"WITH spans AS ({table}) {query}"
    return cast(Rows, connection.exec_driver_sql(statement, tuple(given), IN_BINARY).all())


def upsert(connection: Connection, table: Table, rows: Rows) -> None:
    """Insert or overwrite rows, which have every column in order, and distinct primary keys."""
    _run(connection, _upsert(table, connection.dialect.name == "sqlite"), rows)


def update(connection: Connection, table: Table, columns: tuple[str, ...], rows: Rows) -> None:
    """Change rows. Each is given as the new values of `columns`, and then its primary key."""
    _run(connection, _update(table, columns, connection.dialect.name == "sqlite"), rows)


def _run(connection: Connection, statement: str, rows: Rows) -> None:
    for start in range(0, len(rows), _MOST_ROWS):
        some = list(rows[start : start + _MOST_ROWS])
        if connection.dialect.name == "sqlite":
            connection.exec_driver_sql(statement, some)
        else:
            connection.exec_driver_sql(statement, tuple(map(list, zip(*some, strict=True))))


@cache
def _upsert(table: Table, sqlite: bool) -> str:
    names, keys = table.columns.keys(), [column.name for column in table.primary_key]
    source = f"SELECT * FROM {_unnest(table, names)}"
    if sqlite:
        source = f"VALUES ({', '.join('?' * len(names))})"
    changes = ", ".join(f"{name} = excluded.{name}" for name in names if name not in keys)
    return (
        f"INSERT INTO {table.name} ({', '.join(names)}) {source} ON CONFLICT ({', '.join(keys)}) "
        + (f"DO UPDATE SET {changes}" if changes else "DO NOTHING")
    )


@cache
def _update(table: Table, columns: tuple[str, ...], sqlite: bool) -> str:
    [key] = [column.name for column in table.primary_key]
    if sqlite:
        return f"UPDATE {table.name} SET {', '.join(f'{c} = ?' for c in columns)} WHERE {key} = ?"
    names = [*columns, key]
    return (
        f"UPDATE {table.name} SET {', '.join(f'{c} = given.{c}' for c in columns)} "
        f"FROM {_unnest(table, names)} AS given ({', '.join(names)}) "
        f"WHERE {table.name}.{key} = given.{key}"
    )


def _unnest(table: Table, names: Sequence[str]) -> str:
    dialect = postgresql.dialect()  # type: ignore[no-untyped-call]
    types = [table.c[name].type.compile(dialect) for name in names]
    return f"unnest({', '.join(f'%b::{kind}[]' for kind in types)})"
