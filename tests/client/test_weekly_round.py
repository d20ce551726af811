"""Overrides, runs, accuracy and orders, in the client and in `priorcast remote`."""

import io
import json
from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pytest
import typer

from priorcast import Client, InvalidInput, PriorcastError, PriorcastWarning
from priorcast.cli.commands import remote as commands

pytestmark = pytest.mark.filterwarnings("ignore::priorcast.PriorcastWarning")

WEEKS, N = pd.date_range("2024-01-01", periods=50, freq="W-MON"), 30
DAYS = WEEKS.strftime("%Y-%m-%d").tolist()


def sales(*ids, steps=slice(N)):
    def one(size, name):
        y = 100.5 * size * np.random.default_rng(size).normal(1, 0.05, len(WEEKS))
        return pd.DataFrame({"unique_id": name, "ds": WEEKS, "y": y.round(1)})[steps]

    return pd.concat(one(size, name) for size, name in enumerate(ids, 1))


def test_overrides_are_made_listed_and_deleted_under_the_callers_ids(client):
    client.store(sales(8001, 8002), tags=["overridden"])
    assert client.overrides(ids=8001).override_id.empty
    one = client.override(ids=8001, ds=WEEKS[N], until=WEEKS[N + 1], percent=50, note="Fair")
    assert one.loc[0, ["unique_id", "ds", "until"]].tolist() == [8001, WEEKS[N], WEEKS[N + 1]]
    rows = pl.DataFrame(
        {"unique_id": [8002, 8003, 8002], "ds": [WEEKS[N].date()] * 2 + [date(2024, 1, 1)]}
    )
    with pytest.warns(PriorcastWarning, match="8003"):
        made = client.override(rows, value=7)
    assert made.select("unique_id", "status").rows() == [
        (8002, "created"),
        (8003, "failed"),
        (8002, "failed"),
    ]
    assert (made["until"][0], "already has values" in made["error"][2]) == (WEEKS[N].date(), True)
    client.override([{"tags": ["overridden"], "ds": WEEKS[N + 2], "value": 600}])
    client.override({"unique_id": 8002, "ds": N + 4, "value": 9})

    ahead = client.forecast_stored(4, ids=[8001, 8002]).set_index(["unique_id", "ds"])
    assert ahead.yhat[8001][:2].tolist() == pytest.approx(1.5 * ahead.baseline[8001][:2])
    assert ahead.yhat[8002].iloc[[0, 3]].tolist() == pytest.approx([7, 9])
    assert ahead.yhat[:, WEEKS[N + 2]].sum() == pytest.approx(600)
    listed = client.overrides(ids=[8001, *(f"nobody-{i:040}" for i in range(200)), 8002])
    assert listed.value.fillna(0).tolist() == [0, 7, 600, 9]
    for number in listed.override_id:
        client.delete_override(number)
    assert "baseline" not in client.forecast_stored(4, tags="overridden")
    with pytest.raises(InvalidInput, match="either value or percent"):
        client.override(ids=8001, ds=WEEKS[N])
    with pytest.raises(InvalidInput, match="ids is empty"):
        client.overrides(ids=[])


def test_runs_are_saved_read_compared_scored_and_deleted(client, server, monkeypatch):
    monkeypatch.setattr("priorcast.client.runs.PAGE", 1)
    ids, first, second = [8011, 8012], "client/1?", date(2024, 8, 5)
    client.store(sales(*ids), tags={"client": "runs"})
    ahead = client.forecast_stored(3, ids=ids)
    with pytest.warns(PriorcastWarning, match="8013"):
        run = client.save_run(first, 3, ids=[*ids, 8013])
    assert run.loc[0, ["name", "saved", "failed"]].tolist() == [first, 2, 1]
    with pytest.warns(PriorcastWarning, match="No saved forecast"):
        assert client.accuracy(ids=ids).wape.empty
    client.observe(new := sales(*ids, steps=slice(N, N + 2)))
    client.override(ids=8011, ds=WEEKS[N + 2], percent=100)
    client.save_run(second, 3, tags={"client": "runs"}, progress=True)  # as a job
    assert client.runs().name[:2].tolist() == ["2024-08-05", first]
    pd.testing.assert_frame_equal(client.run(first, ids=ids), ahead)

    moved = client.changes(second, ids=ids)
    assert (moved.unique_id.tolist(), moved.until[0]) == (ids, WEEKS[N + 2])
    assert moved.override.tolist() == pytest.approx([moved.after[0] / 2, 0])
    both = ahead.merge(new).assign(miss=lambda f: (f.yhat - f.y).abs())
    by_id, by_lag = (both.groupby(key)[["miss", "y"]].sum() for key in ("unique_id", "ds"))
    scores = client.accuracy(ids=ids, order="id", details=True)
    assert scores.frame.unique_id.tolist() == ids
    assert scores.frame.wape.tolist() == pytest.approx(by_id.miss / by_id.y)
    assert scores.by_lag.wape.tolist() == pytest.approx(by_lag.miss / by_lag.y)
    with Client(server.url, frames="polars", trust_env=False) as other:
        assert other.accuracy(runs=first, start=WEEKS[N + 1])["n"].to_list() == [1, 1]
        assert other.changes(second, first)["until"][0] == WEEKS[N + 2]

    for name in (first, second):
        client.delete_run(name)
    with pytest.raises(PriorcastError, match="no run"):
        client.run(first)


def test_a_run_is_not_saved_with_regressors_for_other_dates(client):
    client.store(sales("misdated").assign(price=np.resize([4.0, 5.0, 4.5], N)))
    future = pd.DataFrame({"unique_id": "misdated", "ds": WEEKS[N : N + 3], "price": 4.0})
    with pytest.raises(InvalidInput, match="has a row for"):
        client.save_run("misdated", ids="misdated", x_future=future[1:])
    client.save_run("misdated", ids="misdated", x_future=future)
    assert client.run("misdated").ds.tolist() == future.ds.tolist()
    client.delete_run("misdated")


def test_orders_and_backtests_are_those_of_the_routes(client, post):
    client.store(sales(8021, 8022))
    stock = pd.DataFrame({"unique_id": [8021, 8022], "on_hand": [50, -1], "on_order_1": [60, 0]})
    item = {"id": "8021", "on_hand": 50, "on_order": [60], "lead_time": 1}
    [expected] = post("/v1/orders", items=[item])["results"]
    with pytest.warns(PriorcastWarning, match="on_hand is negative"):
        orders = client.orders(stock, lead_time=1)
    row = [8021, expected["quantity"], WEEKS[N + 1]]
    assert orders.loc[0, ["unique_id", "quantity", "ds"]].tolist() == row
    assert orders.error.notna().tolist() == [False, True]
    assert (
        client.orders(item | {"id": 8021}).loc[0, ["unique_id", "quantity", "ds"]].tolist() == row
    )
    assert client.orders(pl.from_dict(stock.to_dict("list")), lead_time=1)["quantity"][0] == row[1]
    assert client.orders(stock[:0]).quantity.empty
    with pytest.raises(InvalidInput, match="lead_time is missing"):
        client.orders(stock)

    [expected] = post("/v1/backtest/stored", ids=["8021"], h=2, n_windows=2)["results"]
    tested = client.backtest_stored(2, ids=8021, n_windows=2, details=True)
    assert tested.frame.unique_id.tolist() == [8021] * 4
    assert tested.scores.mae[0] == expected["scores"]["model"]["mae"]


@pytest.fixture
def remote(server, tmp_path, monkeypatch, capfd):
    """Run a command in this process, which spares each the seconds that starting one takes."""
    app = typer.Typer()
    commands.register(app)
    monkeypatch.chdir(tmp_path)

    def run(*words):
        app(["remote", *map(str, words), "--url", server.url], standalone_mode=False)
        return capfd.readouterr().out

    return run


def split(text):
    return [line.split() for line in text.splitlines()]


def test_a_week_s_round_on_the_command_line(client, remote, tmp_path):
    client.store(sales("cli-a", "cli-b"), tags=["cli-round"])
    chosen = ("--tag", "cli-round")
    assert remote("run", "save", "cli-1", *chosen, "-h", 3) == "Run cli-1: 2 series saved\n"
    client.observe(sales("cli-a", "cli-b", steps=slice(N, N + 1)))
    made = remote("override", *chosen, "--from", DAYS[N + 1], "--percent", -10, "--note", "Rain")
    (tmp_path / "o.csv").write_text(
        f"unique_id,ds,value\ncli-a,{DAYS[N + 2]},5\ncli-c,{DAYS[N]},5\n"
    )
    with pytest.raises(PriorcastError, match="1 of 2 overrides failed"):
        remote("override", "o.csv")
    with pytest.raises(InvalidInput, match="--from"):
        remote("override", *chosen, "--percent", 5)
    *_, by_tag, by_id = split(remote("overrides", *chosen))
    assert (by_tag[1:], by_id[1:]) == (
        ["cli-round", DAYS[N + 1], DAYS[N + 1], "Rain", "-10"],
        ["cli-a", DAYS[N + 2], DAYS[N + 2], "5"],
    )
    assert made == f"Override {by_tag[0]}: 2 series\n"
    remote("delete-override", by_tag[0])
    remote("run", "save", "cli-2", *chosen, "-h", 3, "--level", 90)
    assert [row[0] for row in split(remote("run", "list"))[:3]] == ["name", "cli-2", "cli-1"]
    assert split(remote("run", "show", "cli-2"))[0][2:] == ["yhat", "lo-90", "hi-90", "baseline"]
    title, _, _, most, _ = split(remote("run", "changes", "cli-2"))
    assert (title[:4], most[0]) == (["From", "cli-1", "to", "cli-2:"], "cli-a")

    scores = json.loads(remote("accuracy", *chosen, "--format", "json"))
    table = split(remote("accuracy", *chosen, "--from", DAYS[N], "--limit", 1))
    assert table[2][:3] == ["all", "2", f"{scores['overall']['wape']:.1%}"]
    assert [row[0] for row in table[4:]] == ["unique_id", scores["results"][0]["id"]]
    assert split(remote("backtest", "--id", "cli-a", "--n-windows", 2))[1][:2] == ["cli-a", "model"]

    (tmp_path / "stock.csv").write_text("sku,stock,pack\ncli-b,30,12\n")
    remote("orders", "stock.csv", "--lead-time", 1, "-o", "orders.csv")
    [quantity] = pd.read_csv(tmp_path / "orders.csv").quantity
    assert quantity > 0 == quantity % 12
    shown = split(remote("orders", "stock.csv", "--lead-time", 1))
    assert shown[1][:3] == ["cli-b", DAYS[N + 2], f"{quantity:g}"]
    with pytest.raises(PriorcastError, match="is the input"):
        remote("orders", "stock.csv", "-o", "stock.csv")
    for name in ("cli-1", "cli-2"):
        assert remote("run", "delete", name) == f"Run {name}: deleted\n"


def test_totals_rollups_thresholds_and_baselines_show_in_tables_and_files(client, remote):
    client.store(sales("cli-shown", "cli-plain"))
    client.override(ids="cli-shown", ds=WEEKS[N + 1], percent=50)
    asked = ("forecast", "--id", "cli-shown", "-h", 6, "--level", 80, "--quantiles", 0.9, "--total")
    stepwise = (*asked, "--threshold", 130, "--id", "cli-plain")
    rows = pd.read_csv(io.StringIO(remote(*stepwise, "--format", "csv")))
    lines = split(remote(*stepwise))
    assert lines[0][2:] == ["yhat", "lo-80", "hi-80", "q-0.9", "baseline", "crossing"]
    assert float(lines[2][6]) == pytest.approx(rows.baseline[1], abs=0.1)
    assert lines[2][7] == f"{rows.crossing[1]:.0%}"
    total = rows.loc[0, ["total", "total-lo-80", "total-hi-80", "total-q-0.9"]].tolist()
    assert lines[7][1] == "total"
    assert list(map(float, lines[7][2:6])) == pytest.approx(total, abs=0.1)
    assert " ".join(lines[-2]).startswith("cli-shown: The chance of rising to the threshold by")

    months = pd.read_csv(io.StringIO(remote(*asked, "--rollup", "MS", "--format", "csv")))
    header, *periods, last = split(remote(*asked, "--rollup", "MS"))
    assert (header[-1], last[:3]) == ("observed", ["next", "6", "steps"])
    assert [row[0] for row in periods] == months.ds.tolist() == ["2024-07-01", "2024-08-01"]
    assert [float(row[1]) for row in periods] == pytest.approx(months.yhat, abs=0.5)
