"""A stored series' business calendar, on each way out."""

import pytest

from tests.support.stored import checked

TABLE = "Fiscal Year,Period,Sales\n" + "".join(
    f"2023,{p},{400.5 + 7 * p % 11}\n" for p in range(1, 12)
)
NEXT = ["2023-P12", "2024-P01"]


def test_labels_go_on_in_bulk_forecasts_runs_and_exports(store, new):
    client, name, copy = store.client, new().id, new().id
    checked(client.put(f"/v1/series/{name}?freq=F454-NRF", content=TABLE), 201)
    export = checked(client.get(f"/v1/series/{name}/export"))
    checked(client.put(f"/v1/series/{copy}", json=export), 201)
    body = {"ids": [name, copy], "h": 2}
    bulk = checked(client.post("/v1/forecast/stored", json=body))
    checked(client.put(f"/v1/runs/{name}", json=body), 201)
    for answer in (bulk, checked(client.get(f"/v1/runs/{name}"))):
        assert [each["forecast"]["period"] for each in answer["results"]] == [NEXT] * 2


def test_an_intervention_on_a_year_stays_there_when_earlier_years_are_added(store, new):
    series = new().put(y=[50.5 + i % 3 for i in range(20)], ds=[str(2005 + i) for i in range(20)])
    path = f"/v1/series/{series.id}"
    checked(
        store.client.post(
            f"{path}/interventions", json={"type": "effect", "t": 2027, "amount": 100}
        ),
        201,
    )
    earlier = [{"id": series.id, "ds": "2003", "y": 50}, {"id": series.id, "ds": "2004", "y": 51}]
    checked(store.client.post("/v1/observations", json={"observations": earlier}))
    assert series.forecast(h=4)["yhat"] == pytest.approx([51.5, 51.5, 151.5, 51.5], abs=3)
