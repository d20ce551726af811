"""Bringing a database to this release's schema."""

import re
from pathlib import Path

from sqlalchemy import Connection, inspect, text

from priorcast import __version__, migrations
from priorcast.errors import Unavailable

_FOLDER = Path(migrations.__file__).parent
_MIGRATION_LOCK = 0x7072696F72  # any number that other applications are unlikely to pick
_USUAL_TABLE, _OWN_TABLE = "alembic_version", "priorcast_version"
_FIRST_TABLES = {"series", "setups", "checkpoints"}  # which every schema of ours has had


def known_revisions() -> list[str]:
    """List the revisions, oldest first, from the files' names: Alembic is slow to import."""
    return sorted(path.name[:4] for path in (_FOLDER / "versions").glob("[0-9]*.py"))


def is_current(connection: Connection) -> bool:
    """Say whether there is nothing to migrate. A database from a newer release is refused."""
    tables = set(inspect(connection).get_table_names())
    if (table := _version_table(tables)) not in tables:
        return False
    found = connection.exec_driver_sql(f"SELECT version_num FROM {table}").scalar()
    known = known_revisions()
    if found is not None and found not in known:
        raise Unavailable(
            "database_too_new",
            f"The database is from a newer release: its schema is {found}, and Priorcast "
            f"{__version__} knows up to {known[-1]}. Upgrade Priorcast, or restore a backup.",
        )
    return found == known[-1]


def upgrade(connection: Connection) -> None:
    """Migrate within a write transaction. Of several processes, one does so and the rest wait."""
    from alembic import command
    from alembic.config import Config

    if connection.dialect.name == "postgresql":
        connection.exec_driver_sql("SET LOCAL lock_timeout = 0")
        connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})")
        # A change that queues for a busy table would hold up everything behind it.
        connection.exec_driver_sql("SET LOCAL lock_timeout = '10s'")
    if not is_current(connection):
        table = _version_table(set(inspect(connection).get_table_names()))
        config = Config(attributes={"connection": connection, "version_table": table})
        config.set_main_option("script_location", str(_FOLDER).replace("%", "%%"))
        command.upgrade(config, "head")


def name_beside(connection: Connection, namespace: str) -> str:
    """Return the name of a namespace's schema on PostgreSQL, given the main database."""
    main = connection.exec_driver_sql("SELECT current_schema()").scalar_one()
    if not re.fullmatch(r"[\w-]{1,63}", name := f"{main}_ns_{namespace}", re.ASCII):
        detail = f"A namespace needs the schema {name!r}, whose name is too long or is not plain."
        raise Unavailable("namespace_missing", detail)
    return name


def exists(connection: Connection, name: str, *, make: bool) -> bool:
    """Say whether a schema exists, once it has been made if that is asked."""
    found = text("SELECT 1 FROM pg_namespace WHERE nspname = :name")
    if make:
        connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})")
    if not (there := connection.scalar(found, {"name": name})) and make:
        connection.exec_driver_sql(f'CREATE SCHEMA "{name}"')
    return bool(there) or make


def _version_table(tables: set[str]) -> str:
    """Name the table that holds our revision: Alembic's usual one, unless that is another's."""
    taken = _USUAL_TABLE in tables and not tables >= _FIRST_TABLES
    return _OWN_TABLE if taken or _OWN_TABLE in tables else _USUAL_TABLE
