import os

import pytest

from priorcast.collector import lasting_imports
from tests.support.scheduling import arrange
from tests.support.servers import Server

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """One embedded server for all the tests that do it no harm."""
    with Server(tmp_path_factory.mktemp("server")) as running:
        yield running


@pytest.fixture(scope="session")
def api(server):
    return server.client


@pytest.fixture(scope="session")
def post(api):
    """POST a body and give the JSON of the answer, which must have this status."""

    def send(path, status=200, /, **body):
        response = api.post(path, json=body)
        assert response.status_code == status, response.text[:2000]
        return response.json()

    return send


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    with lasting_imports():
        return (yield)


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    arrange(items)


def pytest_sessionfinish(session):
    """Where everything a test needs is meant to be there, a skip is a failure."""
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("PRIORCAST_TEST_NO_SKIPS") and reporter and reporter.stats.get("skipped"):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
