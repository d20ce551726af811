"""Where a step with no row is zero, a row with no value is a gap, whichever way it comes in."""

import gzip
import io
import json
import uuid

import numpy as np
import pandas as pd
import polars as pl
import pytest

import priorcast
from tests.support import servers

pytestmark = pytest.mark.filterwarnings("ignore::priorcast.PriorcastWarning")

DAYS = [f"2024-03-{day:02}" for day in range(1, 21)]
PAST = [3, 1, 4, 1, 5, 2, 6, 5]
LEVEL = {"type": "dlm", "components": [{"type": "trend", "order": 1}]}


@pytest.fixture
def new(client):
    def store(absent="zero"):
        name = f"shop/{uuid.uuid4().hex[:8]}"
        client.store(rows(name, dict(enumerate(PAST))), absent=absent, model=LEVEL)
        return name

    return store


def rows(name, by_day):
    y = np.array(list(by_day.values()), float)
    return pd.DataFrame({"unique_id": name, "ds": [DAYS[day] for day in by_day], "y": y})


def route(name):
    return f"/v1/series/{name.replace('/', '%2F')}/observations"


def stored(client, name):
    return client.request("GET", route(name))["y"]


def as_polars(frame, nulls=True):
    return pl.DataFrame(frame.to_dict("list")).with_columns(
        pl.col("y").fill_nan(None) if nulls else pl.col("y")
    )


def as_parquet(frame, nulls):
    as_polars(frame, nulls).write_parquet(file := io.BytesIO())
    return file.getvalue()


FRAMES = {
    "pandas": lambda frame: frame,
    "nullable": lambda frame: frame.astype({"y": "Int64"}),
    "polars null": as_polars,
    "polars NaN": lambda frame: as_polars(frame, nulls=False),
}
BODIES = {
    "csv": lambda frame: frame.to_csv(index=False),
    "csv NA": lambda frame: frame.to_csv(index=False, na_rep="NA"),
    "parquet null": lambda frame: as_parquet(frame, nulls=True),
    "parquet NaN": lambda frame: as_parquet(frame, nulls=False),
    "records": lambda frame: frame.to_json(orient="records"),
    "split": lambda frame: json.dumps(json.loads(frame.to_json(orient="split", index=False))),
}
# A gap among values, one that ends a table, one that is a whole table, and one over a zero.
UPDATES = [{8: 2, 9: None, 12: 7, 13: None}, {15: None}, {16: 4}, {10: None}]
EXPECTED = [*PAST, 2, None, None, 0, 7, None, 0, None, 4]


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize("form", FRAMES)
def test_a_frame_s_missing_values_are_observed_as_gaps(client, new, form, named):
    name = new()
    for update in UPDATES:
        outcomes = client.observe(FRAMES[form](rows(name, update)), id=name if named else None)
        assert len(outcomes) == len(update)
    assert stored(client, name) == EXPECTED


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize("form", BODIES)
def test_a_table_s_empty_cells_are_observed_as_gaps(api, client, new, form, named):
    name = new()
    for update in UPDATES:
        frame = rows(name, update).drop(columns=["unique_id"] * named)
        sent = api.post(route(name) if named else "/v1/observations", content=BODIES[form](frame))
        assert len(sent.json().get("results", ())) == len(update), sent.text
    assert stored(client, name) == EXPECTED


@pytest.mark.parametrize("by", ["client", "table"])
def test_other_series_in_the_same_table_still_pass_over_empty_cells(api, client, new, by):
    zeros, gaps = new(), new("missing")
    update = {7: None, 9: 2, 10: None}
    frame = pd.concat([rows(name, update) for name in (zeros, gaps, "unknown")])
    if by == "client":
        client.observe(frame)
    else:
        api.post("/v1/observations", content=frame.to_csv(index=False)).raise_for_status()
    assert stored(client, zeros) == [*PAST[:7], None, 0, 2, None]
    assert stored(client, gaps) == [*PAST, None, 2]
    with pytest.raises(priorcast.InvalidInput, match="has no values"):
        client.observe(rows(gaps, {11: None}))


def test_a_table_so_large_that_a_child_reads_it_keeps_its_gaps(api, client, new):
    name = new()
    table = rows(name, {8: None, 10: 2}).to_csv(index=False).encode() + b" " * 30_000_000
    api.post(route(name), content=gzip.compress(table, 1)).raise_for_status()
    assert stored(client, name) == [*PAST, None, 0, 2]


def test_a_late_starter_s_future_rows_are_not_stored_as_gaps(client):
    early, late = uuid.uuid4().hex, uuid.uuid4().hex
    values = {early: [*PAST, None, None], late: [None, None, *PAST[2:], None, None]}
    frame = pd.concat(rows(name, dict(enumerate(y))) for name, y in values.items())
    client.store(frame.assign(price=np.arange(20) % 3 + 0.5), x_cols=[], absent="zero", model=LEVEL)
    assert (stored(client, early), stored(client, late)) == (PAST, PAST[2:])


def test_a_gap_is_kept_in_a_list_and_as_a_lone_value(client, new):
    name = new()
    client.observe([np.nan, 2], id=name, ds=[DAYS[8], DAYS[10]])
    client.observe(np.nan, id=name)
    assert stored(client, name) == [*PAST, None, 0, 2, None]


@pytest.mark.parametrize("numbered", [False, True])
@pytest.mark.parametrize("priced", [False, True])
@pytest.mark.parametrize("form", ["pandas", "polars null"])
def test_storing_keeps_gaps_and_fills_each_series_to_the_last_step(client, form, priced, numbered):
    a, b, c = names = [uuid.uuid4().hex for _ in range(3)]
    start = dict(enumerate(PAST))
    ends = [{8: None, 10: 2, 11: 3}, {8: None}, {9: 1, 11: None}]
    frame = pd.concat(rows(name, start | end) for name, end in zip(names, ends, strict=True))
    if priced:
        frame["price"] = 5 + np.arange(len(frame)) % 3 / 2
    if numbered:
        frame["ds"] = frame["ds"].str[-2:].astype(int)
    client.store(FRAMES[form](frame), absent="zero", model=LEVEL)
    assert stored(client, a) == [*PAST, None, 0, 2, 3]
    assert stored(client, b) == [*PAST, None, 0, 0, 0]
    assert stored(client, c) == [*PAST, 0, 1, 0, None]


def test_the_command_line_keeps_gaps(server, client, tmp_path):
    name, file = uuid.uuid4().hex, tmp_path / "rows.csv"
    for words, days in (
        (["store", file, "--absent", "zero"], dict(enumerate(PAST)) | {9: None}),
        (["observe", file], {10: None, 12: 7}),
    ):
        rows(name, days).to_csv(file, index=False)
        done = servers.priorcast("remote", *words, url=server.url)
        assert done.returncode == 0, done.stderr
    assert stored(client, name) == [*PAST, 0, None, None, 0, 7]


def test_a_model_in_the_library_is_updated_as_a_stored_series_is():
    fitted = priorcast.fit(rows("a", dict(enumerate(PAST))), absent="zero", model=LEVEL)
    for update in UPDATES:
        fitted = fitted.update(rows("a", update))
    np.testing.assert_array_equal(fitted.report().frame["y"], np.array(EXPECTED, float))
