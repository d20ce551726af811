"""Series that are run together from their bytes answer to the last digit as they do when built."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from sqlalchemy import select

from priorcast.service.series.state.bulk_columns import _STEPS_AHEAD
from priorcast.service.series.updates.bulk_path import _MOST_WAITING, STATE_STEPS
from priorcast.service.storage.tables import series, setups
from tests.support.metrics import incidents
from tests.support.models import UCSC, dlm, level, monthly
from tests.support.stored import checked, codes, days, months

HISTORY, STEPS = 105, STATE_STEPS + 2
ALL = HISTORY + STEPS
AUTO, DAYS, MONTHS = {"type": "auto"}, days(ALL, "2023-08-08"), months(ALL)
HOURS = [f"{day}T{hour:02}:00" for day in days(22) for hour in range(24)]
TREND = {"type": "trend", "discount": 0.9, "m0": 1, "C0": 1}


def kinds(seed):
    """A model, values and stamps for each way in which banks differ."""
    rng, y, t = np.random.default_rng(seed), np.array(monthly(ALL, seed)), np.arange(ALL)
    is_open, hours = t % 7 != 2, np.arange(len(HOURS))
    spiked = y + 80 * (t == HISTORY + 2)
    return {
        "auto": (AUTO, y, MONTHS),
        "growing": (AUTO, np.exp(y / 10), MONTHS),
        "either side of zero": (AUTO, y - 132, None),
        "outlier": (AUTO, spiked, MONTHS),
        "bounded": (AUTO | {"bounds": [0, 135]}, y, MONTHS),
        "counts": (AUTO, rng.poisson(1.5 + seed, ALL), DAYS),
        "counts behind a gate": (AUTO, rng.poisson(9, ALL) * is_open, DAYS),
        "amounts behind a gate": (AUTO, y * is_open, DAYS),
        "seldom open": (AUTO, y * (t % 7 < 2 + 2 * seed), DAYS),
        "holidays": (AUTO | {"holidays": "US"}, 50 + rng.normal(size=ALL), DAYS),
        "slots": (AUTO, 50 + 9 * np.sin(hours * np.pi / 12) + rng.normal(size=len(hours)), HOURS),
        "given": (UCSC, y, MONTHS),
        "log": (UCSC | {"transform": "log"}, y, MONTHS),
        "known variance": (level(V=90, W=40, m0=100, C0=50), y, None),
        "poisson": (dlm(TREND, family="poisson"), rng.poisson(3, ALL), None),
        "lags": ({"type": "ar", "order": 2}, y, MONTHS),
    }


def held(tables, stored):
    query = select(series.c.recent, setups.c.state).join_from(series, setups)
    with tables.read() as connection:
        return connection.execute(query.where(series.c.id == stored.id)).one()


@pytest.mark.parametrize("store", ["sqlite"], indirect=True)
def test_every_kind_of_bank_is_updated_and_forecast_alike_in_bulk_singly_and_when_built(
    store, new, tables
):
    cases = []
    for seed in range(2):
        for kind, (model, y, ds) in kinds(seed).items():
            body = {"model": model, "y": y[:-STEPS].tolist(), "ds": ds and ds[:-STEPS]}
            cases.append((kind, y.tolist(), *(new().put(**body) for _ in range(3))))
    ran, alerts = set(), 0
    for step in range(-STEPS, 0):
        rows = [{"id": bulk.id, "y": y[step]} for _, y, bulk, _, _ in cases]
        answer = checked(store.client.post("/v1/observations", json={"observations": rows}))
        with ThreadPoolExecutor(8) as pool:
            sent = [pool.submit(single.observe, y=y[step]) for _, y, _, single, _ in cases]
        for (kind, y, bulk, _, built), in_bulk, singly in zip(
            cases, answer["results"], sent, strict=True
        ):
            # With its last value again, an update is no longer of one value.
            t = len(y) + step
            expected = built.observe(y=y[t - 1 : t + 1], t=[t, t + 1])
            assert in_bulk == {"id": bulk.id, **expected["results"][1]}, kind
            assert singly.result()["results"] == expected["results"][1:], kind
            assert singly.result()["forecast"] == expected["forecast"], kind
            ran |= {kind} if held(tables, bulk).recent else set()
            alerts += bool(in_bulk["alert"])
    assert ran == kinds(0).keys()
    assert alerts
    for options in ({"h": 5}, {"h": 1, "point": "mean", "level": [50], "quantiles": [0.1, 0.99]}):
        ids = [bulk.id for _, _, bulk, _, _ in cases]
        answer = checked(store.client.post("/v1/forecast/stored", json={"ids": ids, **options}))
        for (kind, _, bulk, _, built), ours in zip(cases, answer["results"], strict=True):
            assert ours == bulk.post("forecast", **options), kind
            assert ours == built.post("forecast", **options) | {"id": bulk.id}, kind


def promoted(seed):
    rng = np.random.default_rng(seed)
    price, deal = rng.uniform(2, 3, ALL + 3).round(2), rng.choice(["no", "tv", "ad"], ALL + 3)
    mean = 900 * price**-2.0 * np.where(deal == "tv", 1.5, 1)
    return mean * np.exp(rng.normal(0, 0.05, ALL + 3)), price.tolist(), deal.tolist()


@pytest.mark.parametrize("planned", [False, True])
def test_series_with_regressors_are_updated_and_forecast_in_bulk_as_when_built(
    store, new, tables, planned
):
    y, price, deal = promoted(0)
    price[-1], price[HISTORY + 3] = 9.0, 3.4  # beyond the range that was seen
    kinds = {
        "numbers": (AUTO, y, {"price": price}),
        "categories": (AUTO, y, {"price": price, "deal": deal}),
        "lagged": (AUTO | {"regressors": {"price": {"lags": 2}}}, y, {"price": price}),
        "counts": (AUTO, np.random.default_rng(1).poisson(y / 50), {"price": price}),
        "gated": (AUTO, y * (np.arange(len(y)) % 7 != 2), {"price": price}),
        "given": (dlm(TREND, {"type": "regression", "columns": ["price"]}), y, {"price": price}),
    }
    for kind, (model, y, x) in kinds.items():
        past, future = ({k: v[at] for k, v in x.items()} for at in np.s_[:HISTORY, HISTORY:])
        body = {"model": model, "y": y[:HISTORY].tolist(), "ds": DAYS[:HISTORY], "x": past}
        bulk, built = (new().put(**body, x_future=future if planned else None) for _ in range(2))
        ran = False
        for t in range(HISTORY, ALL):
            row = {"y": y[t].item(), "x": {name: values[t] for name, values in x.items()}}
            if planned and t % 3:
                del row["x"]
            elif t == HISTORY + 3:
                row["x"]["price"] = 2.5  # which is not what was planned
            rows = [{"id": bulk.id, **row}]
            answer = checked(store.client.post("/v1/observations", json={"observations": rows}))
            assert answer["results"] == [{"id": bulk.id, **built.observe(**row)["results"][0]}]
            ran |= bool(held(tables, bulk).recent)
        assert ran, kind
        assert bulk.get("observations") == built.get("observations"), kind
        sent = {} if planned else {name: values[ALL:] for name, values in x.items()}
        asked = {"ids": [bulk.id], "h": 3, "x_future": {bulk.id: sent}}
        [ours] = checked(store.client.post("/v1/forecast/stored", json=asked))["results"]
        assert ours == built.post("forecast", h=3, x_future=sent) | {"id": bulk.id}, kind
        assert ("regressor_out_of_range" in codes(ours)) == (kind != "given")
        [ours] = checked(store.client.post("/v1/forecast/stored", json=asked | {"h": 4}))["results"]
        assert ours["error"]["code"] == "missing_x_future"


def observed_alike(store, pairs, rows):
    """Give each pair its row: one in bulk, and the other with its last again, which builds it."""
    sent = [{"id": bulk.id, **row[-1]} for (bulk, _), row in zip(pairs, rows, strict=True)]
    answer = checked(store.client.post("/v1/observations", json={"observations": sent}))
    for (bulk, built), row, ours in zip(pairs, rows, answer["results"], strict=True):
        twice = {"observations": [{"id": built.id, **each} for each in row]}
        expected = checked(store.client.post("/v1/observations", json=twice))["results"]
        assert expected[0]["status"] == "duplicate"
        assert ours == expected[1] | {"id": bulk.id}


def rows_at(t, y, x):
    """The rows of step t and of the one before it."""
    return [
        {"t": i + 1, "y": y[i], "x": {name: values[i] for name, values in x.items()}}
        for i in (t - 2, t - 1)
    ]


def read_alike(store, pairs, futures, h):
    """Return the bulk forecasts of the first of each pair, which have to be those of the second."""
    x_future = {bulk.id: future for (bulk, _), future in zip(pairs, futures, strict=True)}
    asked = {"ids": list(x_future), "h": h, "x_future": x_future}
    results = checked(store.client.post("/v1/forecast/stored", json=asked))["results"]
    for (bulk, built), future, ours in zip(pairs, futures, results, strict=True):
        assert ours == bulk.post("forecast", h=h, x_future=future)
        assert ours["forecast"] == built.post("forecast", h=h, x_future=future)["forecast"]
    return results


def campaigns(n, seed):
    """Sales that rise in a campaign and dip after it, with a yearly shape and a steady price."""
    rng, t = np.random.default_rng(seed), np.arange(n)
    deal = (t % 17 < 3 + t // 17 % 2).astype(float)
    ending = deal * (1 - np.roll(deal, -1))
    season = 0.4 * np.sin(2 * np.pi * t / 365.25) + 0.3 * (t % 365 // 20 == 7)
    logs = 0.5 * deal + 0.5 * ending - 0.3 * np.roll(ending, 1) + season + rng.normal(0, 0.03, n)
    return (100 * np.exp(logs)).tolist(), {"deal": deal.tolist(), "price": [2.0] * n}


@pytest.mark.parametrize("store", ["sqlite"], indirect=True)
def test_banks_with_other_columns_run_together_through_gaps_and_past_their_cached_steps(
    store, new, tables
):
    n, steps, pairs, data = 1100, _STEPS_AHEAD + 12, [], []  # too few more for a refit
    lagged = AUTO | {"regressors": {"deal": {"lags": 3}}}
    for seed, model in enumerate([AUTO, lagged, AUTO | {"holidays": "US"}]):
        y, x = campaigns(n + steps + 30, seed)
        y[n + 4] = y[n + steps - 2] = y[n + steps - 1] = None
        body = {"y": y[:n], "ds": days(n), "x": {name: each[:n] for name, each in x.items()}}
        pairs.append([new().put(model=model, monitor="off", **body) for _ in range(2)])
        data.append((y, x))
    waited = np.zeros(len(pairs))
    for t in range(n + 1, n + steps + 1):
        observed_alike(store, pairs, [rows_at(t, y, x) for y, x in data])
        waited += [held(tables, bulk).recent is not None for bulk, _ in pairs]
    assert (waited == steps).all()
    assert all(held(tables, built).recent is None for _, built in pairs)
    for h in (2, 25):
        futures = [{name: each[n + steps :] for name, each in x.items()} for _, x in data]
        for result in read_alike(store, pairs, futures, h):
            assert {"constant_regressor", "missing_end"} <= set(codes(result))


@pytest.mark.parametrize("store", ["sqlite"], indirect=True)
@pytest.mark.parametrize(("freq", "day"), [("h", 24), ("min", 1440)])
def test_series_with_long_profiles_and_a_state_for_each_slot_take_the_bulk_path(
    store, new, tables, freq, day
):
    n = 70 * day if day == 24 else 4 * day + 20
    t = np.arange(n + STEPS)
    wave = 9 * np.sin(2 * np.pi * t / day) + 12 * (t // day % 7 < 5) * (t % day > day // 3)
    y = (50 + wave + t / day + np.random.default_rng(0).normal(size=len(t))).tolist()
    ds = pd.date_range("2024-01-01", periods=n, freq=freq).strftime("%Y-%m-%dT%H:%M").tolist()
    pair = [new().put(y=y[:n], ds=ds, monitor="off") for _ in range(2)]
    for step in range(n + 1, n + STEPS + 1):
        observed_alike(store, [pair], [rows_at(step, y, {})])
        assert held(tables, pair[0]).recent is not None
    read_alike(store, [pair], [{}], 30)


@pytest.mark.parametrize("length", [5, 60])
def test_an_excursion_is_followed_in_bulk_as_when_built(store, new, tables, length):
    n, rng = 520, np.random.default_rng(0)
    price = rng.uniform(2, 3, n + 100).round(2)
    y = 100 - 10 * price + rng.normal(size=n + 100)
    y[n + 3 : n + 3 + length] += 30
    y, x = y.tolist(), {"price": price.tolist()}
    body = {"y": y[:n], "x": {"price": x["price"][:n]}, "monitor": "off"}
    pair = [new().put(**body) for _ in range(2)]
    waiting = []
    for t in range(n + 1, n + length + 12):
        observed_alike(store, [pair], [rows_at(t, y, x)])
        waiting.append(len(held(tables, pair[0]).recent))
    ours, expected = (
        [
            [each[name] for name in ("kind", "started", "ended", "peak", "expected")]
            for each in incidents(store.client, series=stored.id)
        ]
        for stored in pair
    )
    assert ours == expected
    assert ours[0][:2] == ["high", n + 4]
    most = max(waiting) // min(filter(None, waiting))
    assert min(length, _MOST_WAITING) < most < _MOST_WAITING + STATE_STEPS


def test_a_state_is_written_only_every_few_steps_and_is_never_behind_in_an_answer(new, tables):
    y = monthly(60 + 2 * STATE_STEPS)
    stored = new().put(y=y[:60], model=UCSC)
    states = {held(tables, stored).state}
    for n in range(61, len(y) + 1):
        stored.observe(y=y[n - 1])
        states.add(held(tables, stored).state)
        stored.assert_forecast_is_that_of(y=y[:n], model=UCSC)
    assert len(states) == 3


@pytest.mark.parametrize("damage", ["short", "long", "odd", "state", "model"])
def test_bytes_that_do_not_add_up_are_not_run(store, new, tables, damage):
    y = monthly(70)
    stored, n = new().put(y=y[:60], model=UCSC), 60
    while len(held(tables, stored).recent or b"") < 16:
        n = stored.observe(y=y[n])["n"]
    mine = series.c.id == stored.id
    setup = setups.c.series == select(series.c.key).where(mine).scalar_subquery()
    with tables.write() as connection:
        recent = connection.scalar(select(series.c.recent).where(mine))
        if damage in ("state", "model"):
            blob = bytearray(connection.scalar(select(setups.c[damage]).where(setup)))
            blob[-300] ^= 4
            connection.execute(setups.update().where(setup).values({damage: bytes(blob)}))
        else:
            recent = {"short": recent[8:], "long": recent + recent, "odd": recent[3:]}[damage]
            connection.execute(series.update().where(mine).values(recent=recent))
    answer = checked(store.client.post("/v1/forecast/stored", json={"ids": stored.id, "h": 6}))
    whole = checked(store.client.post("/v1/forecast", json={"y": y[:n], "model": UCSC, "h": 6}))
    assert answer["results"][0]["forecast"] == whole["forecast"]
    stored.observe(y=y[n])
    stored.assert_forecast_is_that_of(y=y[: n + 1], model=UCSC)
