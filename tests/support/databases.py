"""Scratch databases. Import the fixtures that you need into a test module or a conftest."""

import os
import uuid
from contextlib import contextmanager

import psycopg
import pytest
from sqlalchemy import make_url

from priorcast.service.settings import Settings
from priorcast.service.storage.database import Database

BACKENDS = ("sqlite", "postgresql")


def administer(*statements):
    """Run statements on the server that PRIORCAST_TEST_DATABASE_URL names."""
    if not (url := os.environ.get("PRIORCAST_TEST_DATABASE_URL")):
        pytest.skip("set PRIORCAST_TEST_DATABASE_URL to test on PostgreSQL")
    plain = make_url(url).set(drivername="postgresql")
    with psycopg.connect(plain.render_as_string(hide_password=False), autocommit=True) as server:
        for statement in statements:
            server.execute(statement)
    return plain


@contextmanager
def scratch_database(backend):
    """The settings of an empty database, for `Server(folder, **settings)`."""
    if backend == "sqlite":
        yield {}
        return
    name = f"priorcast_test_{uuid.uuid4().hex}"
    url = administer(f"CREATE DATABASE {name}").set(database=name)
    try:
        yield {"database_url": url.render_as_string(hide_password=False)}
    finally:
        administer(f"DROP DATABASE {name} WITH (FORCE)")


@contextmanager
def open_database(folder, database_url=None):
    """The database that a `Server` with this folder and URL uses."""
    database = Database(Settings(data_dir=folder / "data", database_url=database_url))
    try:
        yield database
    finally:
        database.close()


@pytest.fixture(params=BACKENDS)
def database_settings(request):
    """Runs a test once on each kind of database."""
    with scratch_database(request.param) as settings:
        yield settings


@pytest.fixture
def database(tmp_path, database_settings):
    with open_database(tmp_path, **database_settings) as opened:
        yield opened
