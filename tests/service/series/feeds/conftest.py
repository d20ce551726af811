from functools import partial

import pytest

from tests.support.remote_write import Feed


@pytest.fixture
def feed(store):
    return partial(Feed, store.client)
