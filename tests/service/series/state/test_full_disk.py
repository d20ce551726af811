import resource

import psutil

from tests.support.models import monthly
from tests.support.servers import Server
from tests.support.stored import Stored, history


def test_a_full_disk_is_a_clear_error_and_loses_nothing_acknowledged(tmp_path):
    """The kernel refuses to let the server's files grow, which is how a full disk looks to it."""
    with Server(tmp_path) as server:
        series = Stored(server.client).put(**history())
        kept, process = series.get("observations")["y"], psutil.Process(server.process.pid)
        process.rlimit(resource.RLIMIT_FSIZE, (1_500_000, resource.RLIM_INFINITY))
        for seed in range(1000):
            values = monthly(200, seed)
            response = server.client.post(f"{series.path}/observations", json={"y": values})
            if not response.is_success:
                break
            kept += values
        assert (response.status_code, response.json()["code"]) == (507, "storage_full")
        assert seed > 0
        assert series.forecast()["t"][0] == len(kept) + 1

        process.rlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        assert series.observe(y=1.5)["n"] == len(kept) + 1
        server.kill()
        server.start()
        assert series.get("observations", limit=100_000)["y"] == [*kept, 1.5]
