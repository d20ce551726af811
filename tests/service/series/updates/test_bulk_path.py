"""Series that are run together from their bytes answer to the last digit as they do when built."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from sqlalchemy import select

from priorcast.service.series.updates.bulk_path import STATE_STEPS
from priorcast.service.storage.tables import series, setups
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
