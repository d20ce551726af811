"""A long job that stores series is cut into parts, unless their order matters."""

import pytest

from priorcast.errors import StorageFull
from priorcast.service.series.lifecycle.bulk_store import _Storing
from priorcast.service.series.schemas import ManySeriesRequest
from priorcast.service.storage import namespaces
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.outages import after_part, storage_full
from tests.support.jobs import ended, result_of, submit
from tests.support.stored import checked, days

COUNT, DAYS = 12, 3000
on_sqlite = pytest.mark.parametrize("store", ["sqlite"], indirect=True)


@pytest.fixture
def fleet(store, new):
    """Series that are estimated to take long, and a body for them. Being flat, they do not."""
    members, ds = [new() for _ in range(COUNT)], days(DAYS)
    series = [{"id": each.id, "y": [i + 0.5] * DAYS, "ds": ds} for i, each in enumerate(members)]
    yield members, {"series": series, "tags": [members[0].id]}
    checked(store.client.delete("/v1/series", params={"tag": members[0].id}))


def parts_and_results(store, body):
    url = submit(store.client, "/v1/series", body)
    return ended(store.client, url)["parts"], result_of(store.client, url)["results"]


def test_the_parts_store_every_series_and_answer_in_the_order_sent(store, fleet):
    members, body = fleet
    body["series"][-2]["y"] = ["x"]
    parts, results = parts_and_results(store, body)
    assert parts > 1
    assert [each["id"] for each in results] == [each.id for each in members]
    assert [each["status"] for each in results] == ["created"] * (COUNT - 2) + ["failed", "created"]
    for i in (0, COUNT // 2, COUNT - 1):
        assert members[i].forecast(1)["yhat"] == [pytest.approx(i + 0.5, rel=1e-3)]


@on_sqlite
def test_of_two_series_with_one_id_the_first_is_stored(store, fleet):
    members, body = fleet
    body["series"][-1]["id"] = members[0].id
    _, results = parts_and_results(store, body)
    assert (results[0]["status"], results[-1]["error"]["code"]) == ("created", "duplicate_id")


@on_sqlite
def test_a_job_that_overfills_its_namespace_stays_whole(store, fleet, tables):
    try:
        with tables.write() as connection:
            namespaces.set_limit(connection, "max_series", series_rows.count(connection) + 2)
        parts, results = parts_and_results(store, fleet[1])
    finally:
        with tables.write() as connection:
            namespaces.set_limit(connection, "max_series", None)
    assert parts == 1
    assert [each["status"] for each in results] == ["created"] * 2 + ["failed"] * (COUNT - 2)


def test_an_outage_in_one_part_does_not_say_that_nothing_was_changed():
    part = _Storing(ManySeriesRequest(series=[{}] * 3), False, None, before=1000, after=7)
    with pytest.raises(StorageFull) as caught, after_part(*part.extent(0)):
        raise storage_full()
    assert "some of its 1,010 series may have been stored" in caught.value.detail
    assert "Nothing was changed" not in caught.value.detail
