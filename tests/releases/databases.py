"""A release's recorded database, put where a server will find it, and what it has yet to learn."""

import gzip
import sqlite3
from contextlib import closing
from pathlib import Path

from alembic import command
from alembic.config import Config
from sqlalchemy import MetaData, NullPool, create_engine, func, select

from priorcast import migrations
from priorcast.service.storage.schema import name_beside
from tests.support.databases import open_database


def unpack(file, folder, database_url=None):
    """Leave it in the release's own schema, for the server in this folder to migrate."""
    backup = gzip.decompress(file.read_bytes())
    with open_database(folder, database_url) as database:
        if database.file:
            database.file.parent.mkdir(parents=True)
            database.file.write_bytes(backup)
            return
        (main := folder / "recorded.db").write_bytes(backup)
        with database.engine.begin() as target:
            _copy_rows(main, target)
        for name, content in _namespaces_in(main).items():
            (own := folder / f"recorded-{name}.db").write_bytes(content)
            with database.engine.begin() as target:
                schema = name_beside(target, name)
                target.exec_driver_sql(f'CREATE SCHEMA "{schema}"')
                target.exec_driver_sql(f'SET LOCAL search_path = "{schema}"')
                _copy_rows(own, target)


def is_due(server, name=None):
    """Whether that series, or else any, waits to be learned. The API does not tell."""
    query = "SELECT 1 FROM series WHERE due_at IS NOT NULL AND id = coalesce(?, id)"
    for file in (server.folder / "data").glob("*.db"):
        with closing(sqlite3.connect(f"{file.as_uri()}?mode=ro", uri=True)) as live:
            if live.execute(query, (name,)).fetchone():
                return True
    return False


def _namespaces_in(backup):
    files = {}
    with closing(sqlite3.connect(backup)) as main:
        if main.execute("SELECT 1 FROM sqlite_master WHERE name = 'packed_namespaces'").fetchone():
            for name, piece in main.execute("SELECT * FROM packed_namespaces ORDER BY rowid"):
                files[name] = files.get(name, b"") + piece
    return files


def _copy_rows(file, target):
    """Make on PostgreSQL the schema that the file has, and move it there row for row."""
    with create_engine(f"sqlite:///{file}", poolclass=NullPool).connect() as source:
        config = Config(attributes={"connection": target})
        config.set_main_option("script_location", str(Path(migrations.__file__).parent))
        command.upgrade(config, source.exec_driver_sql("SELECT * FROM alembic_version").scalar())
        tables = tables_of(target)
        for table in tables:
            target.execute(table.delete())
            if rows := source.execute(select(table)).mappings().all():
                target.execute(table.insert(), rows)
    for table in (each for each in tables if each.autoincrement_column is not None):
        sequence = func.pg_get_serial_sequence(table.name, table.autoincrement_column.name)
        target.execute(select(func.setval(sequence, 1_000_000)))


def tables_of(connection):
    """The tables that a database has now, each after those that it refers to."""
    (found := MetaData()).reflect(connection)
    return [each for each in found.sorted_tables if each.name != "alembic_version"]
