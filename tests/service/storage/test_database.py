from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from pkgutil import iter_modules

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import select

from priorcast.errors import InvalidInput, StorageFull
from priorcast.service import storage
from priorcast.service.settings import Settings
from priorcast.service.storage.database import Database
from priorcast.service.storage.metadata import metadata
from priorcast.service.storage.tables import counters
from tests.support.databases import open_database
from tests.support.servers import priorcast


def test_the_migrations_build_the_tables_that_the_code_declares(database):
    for module in iter_modules(storage.__path__, f"{storage.__name__}."):
        import_module(module.name)
    with database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_writers_that_read_first_lose_no_update(database, tmp_path, database_settings):
    def count(_):
        with open_database(tmp_path, **database_settings) as own:
            for _ in range(20):
                with own.write() as connection:
                    value = connection.scalar(select(counters.c.value).with_for_update())
                    connection.execute(counters.update().values(value=value + 1))

    database.migrate()
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(count, range(4)))
    with database.read() as connection:
        assert connection.scalar(select(counters.c.value)) == 80


def test_of_several_migrations_at_once_one_does_the_work(tmp_path, database_settings):
    def migrate(_):
        return priorcast("migrate", "--data-dir", tmp_path, **database_settings)

    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(migrate, range(3)))
    assert [result.returncode for result in results] == [0] * 3, [r.stderr for r in results]
    assert any("now at schema" in result.stdout for result in results)


def test_a_database_from_a_newer_release_is_refused_in_one_line(
    database, tmp_path, database_settings
):
    with database.write() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    result = priorcast("migrate", "--data-dir", tmp_path / "data", **database_settings)
    assert result.returncode == 1
    assert result.stderr.count("\n") == 1
    assert "newer release" in result.stderr


def test_a_full_database_says_so_and_keeps_what_it_had(tmp_path):
    def overfill():
        with database.write() as connection:
            connection.execute(counters.update().values(value=7))
            connection.exec_driver_sql("PRAGMA max_page_count = 1")
            connection.execute(counters.insert().values(name="x" * 100_000, value=0))

    with open_database(tmp_path) as database:
        with pytest.raises(StorageFull):
            overfill()
        with database.read() as connection:
            assert connection.execute(select(counters)).all() == [("alerts", 0)]


def test_an_sqlite_that_is_too_old_is_refused_at_the_start(tmp_path, monkeypatch):
    monkeypatch.setattr("sqlite3.sqlite_version_info", (3, 34, 1))
    with pytest.raises(InvalidInput, match=r"has SQLite 3\.34\.1.*needs 3\.35"):
        Database(Settings(data_dir=tmp_path))
