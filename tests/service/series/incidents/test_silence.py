from tests.support.metrics import incidents
from tests.support.servers import wait_until
from tests.support.stored import history


def test_a_silence_is_raised_once_by_two_servers_and_ends_with_a_value(store, twin, new):
    tag = new().id
    fleet = [new().put(**history(), tags=[tag], alerting={"silent_after": "1s"}) for _ in range(8)]
    patient = new().put(**history(), tags=[tag], alerting={"silent_after": "1h"})
    wait_until(lambda: len(incidents(twin.client, tag=tag)) >= len(fleet))
    heard, relaxed, *still = fleet
    heard.observe(y=120)
    [ended] = incidents(store.client, series=heard.id, status="resolved")
    assert (ended["kind"], ended["peak"]) == ("silent", None)
    assert ended["started"] == heard.created["updated_at"] < ended["ended"]
    relaxed.patch(alerting={})
    wait_until(lambda: len(incidents(store.client, series=heard.id)) == 2)
    found = [(each["series"], each["status"]) for each in incidents(store.client, tag=tag)]
    expected = [(heard.id, "resolved"), (relaxed.id, "resolved")]
    assert sorted(found) == sorted(expected + [(each.id, "open") for each in [heard, *still]])
    assert incidents(store.client, series=patient.id) == []
