import pytest

from priorcast import Client


@pytest.fixture
def client(server):
    with Client(server.url, trust_env=False) as connected:
        yield connected
