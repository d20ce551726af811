"""A PostgreSQL whose processes are stopped, though its connections stay open."""

from concurrent.futures import ThreadPoolExecutor

from tests.support.daemons import Postgres
from tests.support.freezing import frozen
from tests.support.servers import Server, wait_until
from tests.support.stored import Stored, history


def test_requests_are_answered_while_the_database_is_frozen_and_succeed_after(tmp_path):
    with Postgres() as cluster, Server(tmp_path, database_url=cluster.url()) as server:
        series = Stored(server.client).put(**history())
        with frozen(cluster.process), ThreadPoolExecutor() as pool:
            update = pool.submit(series.observe, 503, y=120, t=61)
            read = pool.submit(series.get, "forecast", 503)
            assert server.client.get("/readyz").status_code == 503
            assert update.result()["code"] == read.result()["code"] == "database_unavailable"
        wait_until(server.ready)
        assert series.observe(y=120, t=61)["n"] == 61
