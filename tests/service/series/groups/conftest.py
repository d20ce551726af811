import pytest

from tests.support.fleets import Behind, Fleet


@pytest.fixture
def fleet(store):
    made = Fleet(store.client)
    yield made
    made.delete()


@pytest.fixture
def behind(tables):
    return Behind(tables)
