"""Plans from frames and files, in the client and in `priorcast remote`."""

import pandas as pd
import pytest

from tests.support.plans import AHEAD, DAYS, N, shop
from tests.support.servers import priorcast

pytestmark = pytest.mark.filterwarnings("ignore::priorcast.PriorcastWarning")


def sales(name, seed=0):
    data = shop(seed)
    dates = pd.to_datetime(data["ds"])
    return pd.DataFrame({"unique_id": name, "ds": dates, "y": data["y"], **data["x"]})


def prices(name):
    return pd.DataFrame({"unique_id": name, "ds": pd.to_datetime(DAYS[N : N + 4]), **AHEAD})


def test_a_plan_is_stored_changed_used_read_and_deleted(client):
    future = prices(7001)
    client.store(sales(7001), x_future=future[:2])
    assert client.plan(future).status.tolist() == ["unchanged"] * 2 + ["planned"] * 2
    pd.testing.assert_frame_equal(client.plan_of(7001), future, check_dtype=False)
    pd.testing.assert_frame_equal(
        client.forecast_stored(4, ids=7001), client.forecast_stored(ids=7001, x_future=future)
    )
    client.plan(future[:1].drop(columns="unique_id").assign(price=3.5), id=7001)
    client.plan([{"ds": DAYS[N + 1], "x": {"price": 2.5}}], id=7001)
    assert client.plan_of(7001).price.tolist() == [3.5, 2.5, 5, 4.5]
    assert client.plan(future[:0]).empty
    client.delete_plan(7001)
    assert client.plan_of(7001).empty


def test_a_new_product_s_rows_are_planned_by_their_dates(client):
    launch = prices("planned-new")[1:]
    frame = pd.concat([sales("planned-a"), sales("planned-b", 1), launch]).assign(aisle="planned")
    client.store(frame, related="aisle")
    found = client.plan_of("planned-new")
    pd.testing.assert_frame_equal(found, launch.reset_index(drop=True), check_dtype=False)


def test_a_file_is_planned_from_the_command_line(client, server, tmp_path):
    client.store(sales("planned-file"), x_cols=["price", "promo"])
    pd.concat([prices("planned-file"), prices("unheard-of")[:1]]).to_csv(
        tmp_path / "p.csv", index=False
    )
    done = priorcast("remote", "plan", "p.csv", cwd=tmp_path, url=server.url)
    assert (done.returncode, done.stdout) == (1, "Rows: 4 planned, 1 failed\n"), done.stderr
    assert client.plan_of("planned-file").promo.tolist() == AHEAD["promo"]
