import resource

import psutil

from tests.support.models import UCSC, monthly
from tests.support.servers import Server
from tests.support.stored import Stored, checked, history, key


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


def test_a_full_disk_says_how_much_was_stored_and_lets_series_be_deleted(tmp_path):
    with Server(tmp_path) as server:
        client, process = server.client, psutil.Process(server.process.pid)
        process.rlimit(resource.RLIMIT_FSIZE, (3_000_000, resource.RLIM_INFINITY))
        series = [{"id": f"s{i}", "y": monthly(100, i)} for i in range(1200)]
        body = {"series": series, "model": UCSC, "tags": ["many"]}
        for _ in range(10):  # until the database's own file is full too, and not just its log
            refused = checked(client.post("/v1/series", json=body), 507)
        count = len(checked(client.get("/v1/series?limit=10000"))["series"])
        assert 0 < count < 1200
        assert f"{count} of its 1,200 series were stored" in refused["detail"]
        assert "Nothing was changed" not in refused["detail"]

        checked(client.delete("/v1/series/s0", headers=key()), 204)
        assert checked(client.delete("/v1/series?tag=many", headers=key())) == {
            "deleted": count - 1
        }
        checked(client.post("/v1/series", json=body | {"series": series[:100]}))
