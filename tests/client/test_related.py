"""Related and new series, from frames and files: in the library, the client and the commands."""

import io
import json
import uuid

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pandas.testing import assert_frame_equal

import priorcast
from tests.support import servers

pytestmark = pytest.mark.filterwarnings("ignore::priorcast.PriorcastWarning")

DAYS = pd.date_range("2024-01-01", periods=58)
NEW = 9


@pytest.fixture
def shelf():
    """Departments that sell 50 and 900, half more on offer. A new item has only future rows."""
    rng, offer = np.random.default_rng(0), (np.arange(58) % 5 == 2).astype(int)

    def item(id, dept, size):
        y = size * (1 + offer / 2) * rng.normal(1, 0.05, 58)
        y[56:] = np.nan
        return pd.DataFrame({"unique_id": id, "dept": dept, "ds": DAYS, "y": y, "offer": offer})

    old = [item(id, *group) for id, group in enumerate([(30, 50)] * 3 + [(40, 900)] * 3)]
    return pd.concat([*old, item(NEW, 30, 0)[56:]], ignore_index=True)


def of_new(frame):
    return frame[frame.unique_id == NEW]


def test_a_new_series_is_forecast_from_its_group_and_joins_the_frame(shelf, client):
    found = priorcast.forecast(shelf, related="dept", details=True)
    joined = shelf.merge(found.frame, on=["unique_id", "ds"])
    assert len(joined) == len(found.frame) == 14
    assert of_new(joined).yhat.tolist() == pytest.approx([50, 75], rel=0.15)
    assert found.chosen[NEW]["borrowed"]["group"] == "dept=30"
    assert_frame_equal(client.forecast(shelf, related=["dept"]), found.frame)
    model = priorcast.specs.Auto(related=["dept"])
    polar = priorcast.forecast(pl.DataFrame(shelf.to_dict("list")), model=model)
    assert polar["yhat"].to_list() == found.frame.yhat.tolist()


def test_a_new_series_carries_on_the_numbers_of_its_group_s_steps(shelf):
    numbered = shelf.assign(ds=(shelf.ds - DAYS[0]).dt.days + 101)
    assert of_new(priorcast.forecast(numbered, related="dept")).ds.tolist() == [157, 158]


def test_a_series_with_no_row_is_like_others_by_their_ids(shelf):
    old = shelf.dropna()[["unique_id", "ds", "y"]]
    found = of_new(priorcast.forecast(old, h=2, like={NEW: [3, 4]}, scale={NEW: 0.5}))
    assert found.ds.tolist() == DAYS[56:].tolist()
    assert found.yhat.tolist() == pytest.approx([490, 490], rel=0.2)


def test_a_backtest_scores_the_series_that_have_values(shelf):
    found = priorcast.backtest(shelf, h=2, n_windows=2, related="dept", details=True)
    assert (list(found.by_id), "error" in found.frame) == (list(range(6)), False)


def test_the_command_writes_and_draws_new_series(shelf, server, tmp_path):
    shelf.to_csv(tmp_path / "shelf.csv", index=False)
    flags = ["--related", "dept", "--like", "9=3,4", "--scale", "9=2", "--plot", "chart.png"]
    done = servers.priorcast("forecast", "shelf.csv", *flags, "--format", "csv", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    found = of_new(pd.read_csv(io.StringIO(done.stdout)))
    assert found.ds.tolist() == ["2024-02-26", "2024-02-27"]
    assert found.yhat.tolist() == pytest.approx([1800, 2700], rel=0.15)
    assert (tmp_path / "chart.png").stat().st_size > 10_000


def test_the_options_apply_to_a_request_in_a_file(shelf, server, tmp_path):
    series = [{"id": 3, "y": shelf.y[shelf.unique_id == 3].dropna().tolist()}, {"id": 9, "y": []}]
    (tmp_path / "body.json").write_text(json.dumps({"series": series}))
    flags = ["--related", "", "--like", "9=3", "--format", "json"]
    done = servers.priorcast("forecast", "body.json", *flags, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    old, new = (each["model"] for each in json.loads(done.stdout)["results"])
    assert (old["related"], new["related"], new["like"]) == ([], None, ["3"])


def test_series_are_stored_with_their_tags_and_their_own_models(shelf, client, server, tmp_path):
    prefix = f"{uuid.uuid4().hex[:6]}-"
    named = shelf.assign(unique_id=prefix + shelf.unique_id.astype(str))
    named.to_csv(tmp_path / "shelf.csv", index=False)
    flags = ["--related", "dept", "--like", f"{prefix}next={prefix}3", "--scale", "0.5"]
    done = servers.priorcast("remote", "store", "shelf.csv", *flags, cwd=tmp_path, url=server.url)
    assert done.stdout == "Series: 8 created\n", done.stderr
    new, like = (client.request("GET", f"/v1/series/{prefix}{id}") for id in (NEW, "next"))
    assert (new["n"], new["tags"], new["model"]["related"]) == (0, ["dept=30"], ["dept"])
    assert (like["model"]["like"], like["model"]["scale"]) == ([f"{prefix}3"], 0.5)


def test_a_table_offers_the_columns_that_group_its_series(shelf, api):
    across = "sku,dept,2024-01,2024-02,2024-03\na,x,1,2,4\nb,x,2,5,3\nc,z,7,1,2\n"
    for table in (shelf.to_csv(index=False), across):
        assert api.post("/v1/tables", content=table).json()["groupings"] == ["dept"]


def test_one_request_stores_no_models_by_id(shelf, api):
    answer = api.post("/v1/series?like=9=3", content=shelf.to_csv(index=False))
    assert (answer.status_code, "share one model" in answer.text) == (422, True)
