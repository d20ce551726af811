from functools import partial

import pytest

from tests.support.databases import BACKENDS, open_database, scratch_database
from tests.support.servers import Server
from tests.support.stored import Stored


@pytest.fixture(scope="package", params=BACKENDS)
def store(request, tmp_path_factory):
    """A server on each kind of database. A test that stops it starts it again."""
    folder = tmp_path_factory.mktemp("store")
    with scratch_database(request.param) as settings, Server(folder, **settings) as running:
        yield running


@pytest.fixture(scope="package")
def twin(store):
    """A second server process on the same database."""
    with Server(store.folder, **store.settings) as running:
        yield running


@pytest.fixture
def new(store):
    return partial(Stored, store.client)


@pytest.fixture
def tables(store):
    """The server's database, opened directly."""
    with open_database(store.folder, **store.settings) as database:
        yield database
