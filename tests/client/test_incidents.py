from tests.support.stored import Stored


def test_incidents_come_as_a_frame_with_a_cursor_for_what_changes(client, api):
    series = Stored(api).put(y=[10 + t % 3 for t in range(90)])
    series.observe(y=70)
    seen = client.incidents(ids=series.id, status="open", details=True)
    shown = seen.frame[["unique_id", "kind", "started", "peak"]].to_numpy().tolist()
    assert shown == [[series.id, "high", "91", 70]]
    assert client.incidents(ids=series.id, cursor=seen.cursor).empty
    series.observe(y=[11, 12, 10])
    assert client.incidents(ids=series.id, cursor=seen.cursor).ended.tolist() == ["92"]
