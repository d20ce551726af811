"""Bringing a database to this release's schema."""

from pathlib import Path

from sqlalchemy import Connection, inspect

from priorcast import __version__, migrations
from priorcast.errors import Unavailable

_FOLDER = Path(migrations.__file__).parent
_MIGRATION_LOCK = 0x7072696F72  # any number that other applications are unlikely to pick


def known_revisions() -> list[str]:
    """Oldest first. They are read from the files' names, as Alembic is slow to import."""
    return sorted(path.name[:4] for path in (_FOLDER / "versions").glob("[0-9]*.py"))


def is_current(connection: Connection) -> bool:
    """Whether there is nothing to migrate. A database from a newer release is refused."""
    if not inspect(connection).has_table("alembic_version"):
        return False
    found = connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()
    known = known_revisions()
    if found is not None and found not in known:
        raise Unavailable(
            "database_too_new",
            f"The database is from a newer release: its schema is {found}, and Priorcast "
            f"{__version__} knows up to {known[-1]}. Upgrade Priorcast, or restore a backup.",
        )
    return found == known[-1]


def upgrade(connection: Connection) -> None:
    """Within a write transaction. Of several processes, one migrates while the others wait."""
    from alembic import command
    from alembic.config import Config

    if connection.dialect.name == "postgresql":
        connection.exec_driver_sql("SET LOCAL lock_timeout = 0")
        connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})")
        # A change that queues for a busy table would hold up everything behind it.
        connection.exec_driver_sql("SET LOCAL lock_timeout = '10s'")
    if not is_current(connection):
        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", str(_FOLDER).replace("%", "%%"))
        command.upgrade(config, "head")
