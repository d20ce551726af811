from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.models import UCSC, dlm, monthly
from tests.support.stored import Stored, assert_same_forecast, checked, history


def test_an_alert_is_in_the_answer_and_the_feed_and_a_correction_retracts_it(new):
    stored = new().put(**history())
    cursor = stored.alerts()["next_cursor"]
    alert = stored.observe(y=999)["results"][0]["alert"]
    assert (alert["kind"], alert["direction"], alert["ds"]) == ("outlier", "up", "2005-01-01")
    page = stored.alerts(cursor=cursor)
    [raised] = page["alerts"]
    assert raised.items() >= {**alert, "series": stored.id, "status": "raised"}.items()

    stored.observe(y=998, t=61)
    assert stored.alerts(cursor=page["next_cursor"])["alerts"] == []
    stored.observe(y=alert["yhat"], t=61)
    [retracted] = stored.alerts(cursor=page["next_cursor"])["alerts"]
    assert (retracted["id"], retracted["status"]) == (raised["id"], "retracted")


def test_alerts_are_filtered_by_series_tag_and_kind_and_paged_either_way(store, new):
    north, south = (new().put(**history(), tags=["shop", tag], monitor="adapt") for tag in "ns")
    cursor = north.alerts()["next_cursor"]
    north.observe(y=999)
    south.observe(y=[999] * 3)

    def found(**query):
        page = checked(store.client.get("/v1/alerts", params={"cursor": cursor, **query}))
        more = found(**query | {"cursor": page["next_cursor"]}) if page["has_more"] else []
        return [(each["series"], each["kind"]) for each in page["alerts"]] + more

    everything = [(north.id, "outlier"), (south.id, "outlier"), (south.id, "level_change")]
    assert found(tag="shop", limit=1) == everything
    assert found(tag=["shop", "n"]) == found(series=north.id) == everything[:1]
    assert found(tag="shop", kind="level_change") == everything[2:]
    assert south.alerts(order="newest", limit=1)["alerts"][0]["kind"] == "level_change"


def test_a_cursor_misses_no_alert_while_two_servers_write(store, twin):
    def write(i):
        stored = Stored((store, twin)[i % 2].client).put(**history(), monitor="adapt", tags="race")
        raised = set()
        for t in range(61, 85):
            [result] = stored.observe(y=9999 if t % 4 == 0 else monthly(t)[-1])["results"]
            raised |= {(stored.id, t)} if result["alert"] else set()
        return raised

    seen, cursor = [], "0"
    with ThreadPoolExecutor(8) as pool:
        writers, last = [pool.submit(write, i) for i in range(8)], False
        while not last:
            last = all(writer.done() for writer in writers)
            query = {"cursor": cursor, "tag": "race", "limit": 1000}
            page = checked(store.client.get("/v1/alerts", params=query))
            seen += [(each["series"], each["t"]) for each in page["alerts"] if each["t"] > 60]
            cursor = page["next_cursor"]
    assert sorted(seen) == sorted(set().union(*(writer.result() for writer in writers)))
    assert len(seen) > 20


def test_interventions_past_and_future_outlast_corrections_and_refits(new):
    stored, y = new().put(**history()), monthly(64)
    specs = [
        {"type": "ignore", "ds": "2004-01-01", "until": "2004-03-01", "note": "closed"},
        {"type": "level_shift", "t": 63, "percent": 10},
        {"type": "effect", "t": 66, "amount": 30},
    ]
    numbers = [stored.post("interventions", 201, **spec)["id"] for spec in specs]
    for spec, listed in zip(specs, stored.get("interventions")["interventions"], strict=True):
        assert listed.items() >= spec.items()
    for value in y[60:]:
        answer = stored.observe(y=value)
        assert_same_forecast(answer["forecast"], stored.forecast(1))
    stored.observe(y=[0, y[40]], t=[40, 41])
    stored.observe(y=y[39], t=40)
    stored.assert_forecast_is_that_of(**history(64), interventions=specs)

    model = UCSC | {"variance": {"n0": 2, "S0": 3}}
    stored.post("refit", model=model)
    checked(stored.client.delete(f"{stored.path}/interventions/{numbers[1]}"), 204)
    checked(stored.client.delete(f"{stored.path}/interventions/{numbers[1]}"), 404)
    checked(stored.client.delete(f"{stored.path}/interventions?id={numbers[0]}"), 422)
    stored.assert_forecast_is_that_of(**history(64) | {"model": model}, interventions=specs[::2])
    checked(stored.client.delete(f"{stored.path}/interventions"), 204)
    stored.assert_forecast_is_that_of(**history(64) | {"model": model})


def test_an_intervention_that_the_model_cannot_take_is_refused_either_way(new):
    stored = new().put(**history())
    assert stored.post("interventions", 422, type="relearn", t=99, component="x")["code"] == (
        "unknown_component"
    )
    stored.post("interventions", 201, type="relearn", t=99, component="seasonal")
    assert stored.post("refit", 422, model=dlm({"type": "trend"}))["code"] == "unknown_component"
    assert stored.get()["version"] == 2


@pytest.mark.parametrize("t", [30, 62])
def test_a_what_if_forecast_stores_nothing(new, t):
    stored, what_if = new().put(**history()), [{"type": "level_shift", "t": t, "amount": 25}]
    before = stored.get(), stored.get("export"), stored.forecast()
    body = {"h": 6, "interventions": what_if}
    whole = checked(stored.client.post("/v1/forecast", json=history() | body))
    assert_same_forecast(stored.post("forecast", **body)["forecast"], whole["forecast"])
    assert (stored.get(), stored.get("export"), stored.forecast()) == before
