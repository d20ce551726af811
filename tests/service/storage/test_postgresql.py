"""PostgreSQL as operators run it: shared, pooled, failing over, and with clients that freeze."""

import signal
import subprocess
import sys
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import pytest
from sqlalchemy import select

from priorcast.errors import InvalidInput, PriorcastError, Unavailable
from priorcast.service.settings import Settings
from priorcast.service.storage import jobs, leases
from priorcast.service.storage.database import Database
from priorcast.service.storage.engines import url_of
from priorcast.service.storage.tables import counters
from tests.support.daemons import PgBouncer, Postgres
from tests.support.servers import environment, wait_until

ALERTS = counters.c.name == "alerts"
FREEZING = """
import os, signal
from priorcast.service.storage.database import main_database
try:
    with main_database().write() as connection:
        connection.exec_driver_sql("UPDATE counters SET value = 1000")
        print("locked", flush=True)
        os.kill(os.getpid(), signal.SIGSTOP)
        connection.exec_driver_sql("SELECT 1")
except Exception as error:
    print(error.code)
"""


@pytest.fixture(scope="module")
def cluster():
    with Postgres() as running:
        yield running


@pytest.fixture(scope="module")
def pooler(cluster):
    with PgBouncer(cluster) as running:
        yield running


@pytest.fixture
def name(cluster):
    cluster.sql(f"CREATE DATABASE {(name := f'd{uuid.uuid4().hex}')}")
    return name


@contextmanager
def opened(url, **settings):
    database = Database(Settings(database_url=url, **settings))
    try:
        yield database
    finally:
        database.close()


def count(database):
    with database.write() as connection:
        value = connection.scalar(select(counters.c.value).where(ALERTS).with_for_update()) + 1
        connection.execute(counters.update().where(ALERTS).values(value=value))
    return value


@pytest.mark.parametrize("way", ["cluster", "pooler"])
def test_a_frozen_process_loses_its_locks_and_is_told_of_an_outage(request, name, way):
    url = request.getfixturevalue(way).url(name)
    env = environment(database_url=url, database_silence_seconds=1)
    command = [sys.executable, "-c", FREEZING]
    with opened(url) as database:
        database.migrate()
        with subprocess.Popen(command, env=env, stdout=subprocess.PIPE, text=True) as frozen:
            try:
                assert frozen.stdout.readline() == "locked\n"
                assert count(database) == 1
            finally:
                frozen.send_signal(signal.SIGCONT)
            assert frozen.stdout.read() == "database_unavailable\n"


def test_a_process_that_is_only_busy_keeps_its_transaction(cluster, name):
    with opened(cluster.url(name), database_silence_seconds=3) as database:
        with database.write() as connection:
            connection.execute(counters.update().values(value=7))
            time.sleep(4)
        assert count(database) == 8


def test_a_locked_job_holds_up_neither_workers_nor_the_sweep(cluster, name):
    with opened(cluster.url(name)) as database:
        with database.write() as connection:
            fields = {"series_id": None, "sole": None, "reading": ""}
            jobs.insert(connection, "trial", [b"", b""], [0, 0], **fields)
            later = jobs.insert(connection, "trial", [b""], [5], **fields)
            lapsed = leases.take(connection, ["trial"], "lost", -1)
        with database.write() as frozen, database.write() as connection:
            frozen.exec_driver_sql(f"SELECT 1 FROM jobs WHERE key = {lapsed.job} FOR UPDATE")
            assert not leases.seize(connection, lapsed)
            assert leases.take(connection, ["trial"], "other", 60).job_id == later
        with database.write() as connection:
            assert leases.seize(connection, lapsed)


def test_transactions_through_a_pooler_work_and_leave_nothing_in_its_sessions(
    cluster, pooler, name
):
    cluster.sql(f"ALTER DATABASE {name} SET synchronous_commit = off")

    def work(_):
        with database.read() as connection:
            connection.execute(select(counters))
        with database.write() as connection:
            assert connection.exec_driver_sql("SHOW synchronous_commit").scalar() == "on"
            assert connection.exec_driver_sql("SHOW lock_timeout").scalar() == "30s"
        return count(database)

    with opened(pooler.url(name)) as database, ThreadPoolExecutor(8) as pool:
        assert sorted(pool.map(work, range(120))) == list(range(1, 121))
        with database.engine.connect() as connection:
            assert connection.exec_driver_sql("SHOW lock_timeout").scalar() == "0"


def test_statements_are_still_prepared_with_no_pooler(cluster, name):
    with opened(cluster.url(name)) as database:
        for _ in range(10):
            count(database)
        with database.read() as connection:
            assert connection.exec_driver_sql("TABLE pg_prepared_statements").first()


def test_an_operator_s_read_only_setting_is_obeyed_until_it_is_lifted(cluster, name):
    with opened(cluster.url(name)) as database:
        database.migrate()
        cluster.sql(f"ALTER DATABASE {name} SET default_transaction_read_only = on")
        database.close()
        for attempt in (lambda: count(database), database.check):
            with pytest.raises(Unavailable, match="takes no writes"):
                attempt()
        with database.read() as connection:
            assert connection.scalar(select(counters.c.value).where(ALERTS)) == 0
        cluster.sql(f"ALTER DATABASE {name} RESET default_transaction_read_only")
        assert count(database) == 1


def test_a_url_of_several_hosts_follows_a_failover():
    with ExitStack() as stack:
        primary = stack.enter_context(Postgres())
        standby = stack.enter_context(Postgres(primary))
        url = f"postgresql://postgres@{standby.address},{primary.address}/postgres"
        both, lone = (stack.enter_context(opened(each)) for each in (url, standby.url()))
        assert count(both) == 1
        written = primary.sql("SELECT pg_current_wal_lsn()::text")
        wait_until(lambda: standby.sql(f"SELECT pg_last_wal_replay_lsn() >= '{written}'"))
        for attempt in (lambda: count(lone), lone.check):
            with pytest.raises(Unavailable, match="standby"):
                attempt()

        primary.stop()
        with pytest.raises(Unavailable):
            count(both)
        assert standby.sql("SELECT pg_promote()")
        assert (count(both), count(lone)) == (2, 3)
        both.check()


@pytest.mark.parametrize(
    ("url", "hosts", "ports"),
    [
        ("postgres://u:p%40ss@a:1,b/d", "a,b", "1,5432"),
        ("postgresql+psycopg://u:p%40ss@[::1]:1,[::2]:2/d", "::1,::2", "1,2"),
        ("postgresql://u:p%40ss@/d?host=a,b&port=7", "a,b", "7,7"),
    ],
)
def test_lists_of_hosts_are_read_as_libpq_reads_them(url, hosts, ports):
    with opened(url) as database:
        engine = database.engine
        _, given = engine.dialect.create_connect_args(engine.url)
    expected = {"host": hosts, "port": ports, "user": "u", "password": "p@ss", "dbname": "d"}
    assert {name: given[name] for name in expected} == expected
    with pytest.raises(InvalidInput, match="not a PostgreSQL URL"):
        url_of(Settings(database_url="postgresql://a:x,b:y/d"))


@pytest.mark.parametrize(("encoding", "holds"), [("SQL_ASCII", True), ("LATIN1", False)])
def test_text_comes_back_whole_or_is_refused_by_the_encoding_s_name(cluster, encoding, holds):
    cluster.sql(f"CREATE DATABASE {encoding} ENCODING {encoding} TEMPLATE template0")

    def round_trip(text):
        with database.write() as connection:
            connection.execute(counters.insert().values(name=text, value=len(text)))
            return connection.scalar(select(counters.c.name).where(counters.c.value == len(text)))

    with opened(cluster.url(encoding.lower())) as database:
        assert round_trip("Zürich") == "Zürich"
        if holds:
            assert round_trip("東京") == "東京"
        else:
            with pytest.raises(InvalidInput, match=encoding):
                round_trip("東京")


def test_a_role_that_may_not_create_tables_is_told_what_to_grant(cluster, name):
    cluster.sql(
        "CREATE ROLE guest LOGIN", "REVOKE CREATE ON SCHEMA public FROM public", database=name
    )
    with opened(cluster.url(name, "guest")) as guest, opened(cluster.url(name)) as owner:
        with pytest.raises(PriorcastError, match="Grant it CREATE"):
            guest.migrate()
        owner.migrate()
        cluster.sql("GRANT ALL ON ALL TABLES IN SCHEMA public TO guest", database=name)
        assert count(guest) == 1


@pytest.mark.parametrize("theirs", ["9f3a1c0b7d2e", "0002"])
def test_another_application_s_alembic_version_is_left_alone(cluster, name, theirs):
    cluster.sql(f"CREATE TABLE alembic_version AS SELECT '{theirs}' version_num", database=name)
    for expected in (1, 2):
        with opened(cluster.url(name)) as database:
            assert count(database) == expected
    assert cluster.sql("TABLE alembic_version", database=name) == theirs


def test_another_application_s_table_by_one_of_our_names_is_reported(cluster, name):
    cluster.sql("CREATE TABLE jobs (title text)", database=name)
    with opened(cluster.url(name)) as database, pytest.raises(PriorcastError, match="of its own"):
        database.migrate()


def test_a_process_opens_no_more_connections_than_it_is_allowed(cluster, name):
    def others(_):
        with database.read() as connection:
            query = "SELECT numbackends, pg_sleep(0.02) FROM pg_stat_database WHERE datname = %s"
            return connection.exec_driver_sql(query, (name,)).scalar()

    with opened(cluster.url(name), database_connections=2) as database:
        database.migrate()
        with ThreadPoolExecutor(12) as pool:
            assert max(pool.map(others, range(24))) <= 3  # one may be on its way out
