"""Stock-outs reach stored series from frames and files, and a regressor of that name stays one."""

import uuid

import pandas as pd
import pytest

from tests.support.servers import priorcast

pytestmark = pytest.mark.filterwarnings("ignore::priorcast.PriorcastWarning")

DAYS = [f"2024-03-{day:02}" for day in range(1, 25)]
OUT = [day % 4 == 3 for day in range(24)]


def sales():
    y = [60 if out else 98.5 + day % 5 for day, out in enumerate(OUT)]
    columns = {"ds": DAYS, "y": y, "in_stock": [int(not out) for out in OUT]}
    return pd.DataFrame({"unique_id": uuid.uuid4().hex[:8], **columns})


def exported(client, frame):
    export = client.request("GET", f"/v1/series/{frame.unique_id[0]}/export")
    return export.get("censored"), export.get("x") or None


def test_they_are_stored_and_observed_in_every_form(client):
    frame = sales()
    name = frame.unique_id[0]
    client.store(frame[:12])
    client.observe(frame[12:16])
    client.observe(frame[16:20].drop(columns="unique_id"), id=name)
    client.observe(frame.y[20:23].tolist(), id=name, censored=OUT[20:23])
    client.observe(60, id=name, censored=True)
    assert exported(client, frame) == (OUT, None)


def test_the_observations_as_a_table_can_be_stored_again(client, api):
    frame, copy = sales(), sales()
    client.store(frame)
    path = f"/v1/series/{frame.unique_id[0]}/observations"
    table = api.get(path, headers={"Accept": "text/csv"}).text
    assert api.put(f"/v1/series/{copy.unique_id[0]}", content=table).status_code == 201
    assert exported(client, copy) == (OUT, None)


def test_a_series_that_is_stored_with_the_regressor_keeps_it_until_told_otherwise(client):
    old, new = sales(), sales()
    client.store(old[:16], x_cols="in_stock")
    assert list(client.store(pd.concat([old[:16], new[:16]])).status) == ["unchanged", "created"]
    assert set(client.observe(pd.concat([old[16:], new[16:]])).status) == {"appended"}
    assert exported(client, old) == (None, {"in_stock": old.in_stock.tolist()})
    assert exported(client, new) == (OUT, None)
    client.store(old, replace=True, censored_col="in_stock")
    assert exported(client, old) == (OUT, None)


def test_the_command_line_stores_and_observes_them(client, server, tmp_path):
    frame = sales()
    frame[:20].to_csv(tmp_path / "past.csv", index=False)
    frame[20:].to_csv(tmp_path / "new.csv", index=False)
    for words in (["store", "past.csv"], ["observe", "new.csv"]):
        done = priorcast("remote", *words, cwd=tmp_path, url=server.url)
        assert (done.returncode, "marking stock-outs" in done.stderr) == (0, True), done.stderr
    assert exported(client, frame) == (OUT, None)


def test_tables_sent_to_the_routes_keep_a_stored_regressor_too(client, api):
    old, new = sales(), sales()
    client.store(old[:16], x_cols="in_stock")
    both = pd.concat([old[:16], new[:16]]).to_csv(index=False)
    results = api.post("/v1/series", content=both).json()["results"]
    assert [each["status"] for each in results] == ["unchanged", "created"]
    api.post("/v1/observations", content=pd.concat([old[16:20], new[16:20]]).to_csv(index=False))
    for frame in (old, new):
        records = {"rows": frame[20:].drop(columns="unique_id").to_dict("records")}
        assert api.post(f"/v1/series/{frame.unique_id[0]}/observations", json=records).is_success
    assert exported(client, old) == (None, {"in_stock": old.in_stock.tolist()})
    assert exported(client, new) == (OUT, None)
