"""Scratch databases. Import the fixtures that you need into a test module or a conftest."""

import os
import socket
import threading
import uuid
from contextlib import contextmanager, suppress

import psycopg
import pytest
from sqlalchemy import make_url

from priorcast.service.settings import Settings
from priorcast.service.storage.database import Database
from tests.support.servers import free_port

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


class Relay:
    """A way to PostgreSQL that a test can cut, which spares the server itself. It begins down."""

    def __init__(self, url):
        real = make_url(url)
        self._target, self._port = (real.host or "127.0.0.1", real.port or 5432), free_port()
        self.url = real.set(host="127.0.0.1", port=self._port).render_as_string(hide_password=False)
        self._sockets, self._acceptor = [], None

    def up(self):
        self._listener = socket.create_server(("127.0.0.1", self._port))
        self._acceptor = threading.Thread(target=self._accept, daemon=True)
        self._acceptor.start()

    def down(self):
        if self._acceptor:
            self._cut(self._listener)
            self._acceptor.join()
            self._cut(*self._sockets)
            self._sockets, self._acceptor = [], None

    def _accept(self):
        with suppress(OSError):
            while True:
                ends = self._listener.accept()[0], socket.create_connection(self._target)
                self._sockets += ends
                for pair in (ends, ends[::-1]):
                    threading.Thread(target=self._copy, args=pair, daemon=True).start()

    @staticmethod
    def _copy(source, sink):
        with suppress(OSError):
            while data := source.recv(65536):
                sink.sendall(data)

    @staticmethod
    def _cut(*sockets):
        for each in sockets:
            with suppress(OSError), each:
                each.shutdown(socket.SHUT_RDWR)


@pytest.fixture(params=BACKENDS)
def database_settings(request):
    """Runs a test once on each kind of database."""
    with scratch_database(request.param) as settings:
        yield settings


@pytest.fixture
def database(tmp_path, database_settings):
    with open_database(tmp_path, **database_settings) as opened:
        yield opened
