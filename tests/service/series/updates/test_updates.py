import pytest

from priorcast.service.storage.tables import checkpoints, observations, series, setups
from tests.support.models import UCSC, dlm, level, monthly
from tests.support.stored import assert_same_forecast, checked, history, months

REGRESSION = dlm(
    {"type": "trend", "discount": 0.9, "m0": 100, "C0": 100},
    {"type": "regression", "columns": ["promo"], "discount": 1, "m0": 0, "C0": 10},
    variance={"n0": 1, "S0": 1},
)


def statuses(answer):
    return [result["status"] for result in answer["results"]]


def test_an_update_tells_how_surprising_the_value_was_and_what_comes_next(new):
    # The first step's forecast is N(0, 2 + 1 + 1), so a value of 3.92 is 1.96 sigma out.
    stored = new().put(model=level(V=1, W=1, m0=0, C0=2))
    answer = stored.observe(y=3.92)
    assert (answer["n"], answer["version"]) == (1, 2)
    assert answer["results"] == [
        {"t": 1, "ds": None, "y": 3.92, "status": "appended", "yhat": 0, "alert": None}
        | {"p_value": pytest.approx(0.05, abs=1e-4)}
    ]
    assert answer["forecast"]["yhat"] == pytest.approx([0.75 * 3.92])
    assert_same_forecast(answer["forecast"], stored.forecast(1))


def test_each_thing_that_a_feed_does_has_its_status(new):
    stored, y, ds = new().put(**history(10)), monthly(14), months(14)
    assert statuses(stored.observe(y=y[9:11], ds=ds[9:11])) == ["duplicate", "appended"]
    assert stored.observe(y=y[10], ds=ds[10])["version"] == 2
    assert stored.observe(y=y[13], ds=ds[13])["n"] == 14
    assert statuses(stored.observe(y=[0, y[12]], t=[12, 13])) == ["filled", "filled"]
    assert statuses(stored.observe(y=y[11], ds=ds[11])) == ["corrected"]
    [earlier] = stored.get("corrections")["corrections"]
    assert (earlier["ds"], earlier["y"]) == (ds[11], 0)
    stored.assert_forecast_is_that_of(**history(14))


@pytest.mark.parametrize(
    ("body", "code"),
    [
        ({"y": [1, 2], "ds": ["2005-01-01", "2050-02-01"]}, "gap_too_long"),
        ({"y": 1, "ds": "1005-01-01"}, "gap_too_long"),
        ({"y": 1, "t": 1_000_000}, "gap_too_long"),
        ({"y": [1, 2], "ds": ["2005-01-01", "2005-02-15"]}, "off_grid"),
        ({"y": [1, 2], "ds": ["1999-12-01", "1999-12-01"]}, "duplicate_timestamps"),
        ({"y": [1, 2], "ds": ["2005-01-01"]}, "length_mismatch"),
        ({"y": 1, "ds": "2005-01-01", "t": 61}, "invalid_request"),
        ({"y": 1, "x": {"promo": 1}}, "unknown_regressor"),
        ({"y": [5, -1], "t": [3, 61]}, "not_positive"),
    ],
)
def test_a_refused_update_changes_nothing(new, body, code):
    stored = new().put(**history() | {"model": UCSC | {"transform": "log"}})
    before = stored.get(), stored.get("export"), stored.get("corrections")
    assert stored.observe(422, **body)["code"] == code
    assert (stored.get(), stored.get("export"), stored.get("corrections")) == before


def test_a_long_gap_is_taken_on_the_callers_word(new):
    stored = new().put(**history())
    assert stored.observe(y=1, ds="2050-01-01", allow_gap=True)["n"] == 601
    slip = {"y": [1, 2, 3, 4], "ds": ["2024-01-01", "2024-01-02", "2024-01-03", "2204-01-04"]}
    assert new().put(422, **slip).created["code"] == "gap_too_long"


def test_a_key_makes_the_next_step_safe_to_retry(store, new):
    stored, other = new().put(**history()), new().put(**history())
    many = {"observations": [{"id": other.id, "y": 1}]}
    for path, body in ((f"{stored.path}/observations", {"y": 120}), ("/v1/observations", many)):
        headers = {"Idempotency-Key": "k1"}
        first, again = (store.client.post(path, json=body, headers=headers) for _ in range(2))
        assert checked(first) == checked(again)
        changed = store.client.post(path, json=body | {"allow_gap": True}, headers=headers)
        assert checked(changed, 409)["code"] == "idempotency_key_reused"
    assert stored.get()["n"] == other.get()["n"] == 61


def test_regressors_stream_and_are_corrected_like_values(new):
    y, promo = monthly(30), [float(i % 4 == 0) for i in range(30)]
    stored = new().put(model=REGRESSION)
    assert stored.observe(422, y=1)["code"] == "missing_x"
    assert stored.observe(y=y, x={"promo": [9, *promo[1:]]})["forecast"] is None
    assert statuses(stored.observe(y=y[1], t=2)) == ["duplicate"]
    assert statuses(stored.observe(y=y[0], t=1, x={"promo": promo[0]})) == ["corrected"]
    assert stored.get("forecast", 422)["code"] == "missing_x_future"
    future = {"x_future": {"promo": [1, 0]}}
    body = {"y": y, "x": {"promo": promo}, "model": REGRESSION, **future}
    whole = checked(stored.client.post("/v1/forecast", json=body))
    assert_same_forecast(stored.post("forecast", **future)["forecast"], whole["forecast"])


def test_an_empty_series_finds_its_calendar_and_takes_dates_before_its_first(new):
    stored, y, ds = new().put(model=UCSC), monthly(8), months(8)
    assert stored.observe(y=y[3], ds=ds[3])["warnings"][0]["code"] == "freq_assumed"
    for i in (6, 4, 5):
        stored.observe(y=y[i], ds=ds[i])
    assert (stored.get()["freq"], stored.get()["n"]) == ("MS", 4)
    stored.post("interventions", 201, type="ignore", t=2)
    assert stored.observe(y=y[:3], ds=ds[:3])["warnings"][0]["code"] == "steps_renumbered"
    stored.assert_forecast_is_that_of(**history(7), interventions=[{"type": "ignore", "t": 5}])


def test_in_a_batch_a_bad_row_spoils_no_other(store, new):
    first, second = new().put(**history()), new().put(**history())
    rows = [
        {"id": first.id, "y": 120},
        {"id": "nobody", "y": 1},
        {"id": second.id, "y": 118, "ds": "2005-01-01"},
        {"id": second.id, "y": 118, "ds": "2005-01-15"},
        {"id": second.id, "y": 119, "ds": "2005-01-01"},
        {"id": first.id, "y": "much"},
        {"id": first.id, "y": 121},
        7,
    ]
    answer = checked(store.client.post("/v1/observations", json={"observations": rows}))
    assert [each.get("error", {}).get("code", each["status"]) for each in answer["results"]] == [
        *("appended", "series_not_found", "appended", "off_grid", "corrected"),
        *("invalid_request", "appended", "invalid_request"),
    ]
    assert first.get("observations", last=2)["y"] == [120, 121]


def test_a_batch_may_span_more_series_than_are_held_at_once(store):
    names, model = [f"wide-{i}" for i in range(1100)], level(V=1, W=1, m0=0, C0=2)
    checked(
        store.client.post("/v1/series", json={"series": [{"id": n} for n in names], "model": model})
    )
    for expected in (0, 0.75):
        rows = [{"id": name, "y": i} for i, name in enumerate(names)]
        answer = checked(store.client.post("/v1/observations", json={"observations": rows}))
        assert [each["yhat"] for each in answer["results"]] == [expected * i for i in range(1100)]


def damage(tables, stored, statement):
    with tables.write() as connection:
        key = connection.execute(series.select().where(series.c.id == stored.id)).one().key
        column = statement.table.c.get("series", series.c.key)
        assert connection.execute(statement.where(column == key)).rowcount


def test_an_update_reads_no_history_and_a_correction_only_that_since_a_checkpoint(new, tables):
    stored, y = new().put(y=monthly(600), model=UCSC), monthly(600)
    damage(tables, stored, observations.delete().where(observations.c.t <= 512))
    stored.observe(y=281)
    stored.observe(y=250, t=520)
    stored.assert_forecast_is_that_of(y=[*y[:519], 250, *y[520:], 281], model=UCSC)


def test_what_cannot_be_read_is_rebuilt_from_the_record(new, tables):
    stored = new().put(y=monthly(300), model=UCSC)
    damage(tables, stored, setups.update().values(state=b"\xff\xff from another release"))
    stored.assert_forecast_is_that_of(y=monthly(300), model=UCSC)
    damage(tables, stored, checkpoints.update().values(state=b"x"))
    stored.observe(y=190)
    stored.assert_forecast_is_that_of(y=[*monthly(300), 190], model=UCSC)
    damage(tables, stored, setups.update().values(model=b"x"))
    damage(tables, stored, series.update().values(model="not in any cache"))
    stored.observe(y=191)
    stored.assert_forecast_is_that_of(y=[*monthly(300), 190, 191], model=UCSC)


@pytest.mark.parametrize("model", [UCSC, UCSC | {"transform": "log"}, {"type": "auto"}])
def test_values_sent_one_by_one_are_answered_as_when_sent_together(new, model):
    y, ds = [*monthly(252)[244:], 9999, *monthly(260)[253:]], months(260)[244:]
    single, together = (new().put(**history(244) | {"model": model}) for _ in range(2))
    answers = [single.observe(y=value, ds=stamp) for value, stamp in zip(y, ds, strict=True)]
    answer = together.observe(y=y, ds=ds)
    assert [each["results"][0] for each in answers] == answer["results"]
    assert answers[-1]["forecast"] == answer["forecast"]


@pytest.mark.parametrize("x", [None, {"promo": 0}])
def test_a_feed_of_local_times_fills_both_hours_when_clocks_go_back(new, x):
    stored = new().put(model=REGRESSION if x else UCSC, freq="h", timezone="Europe/Paris")
    for y, hour in enumerate([0, 1, 2, 2, 3]):
        stored.observe(y=y, ds=f"2023-10-29T0{hour}:00", x=x)
    assert stored.get("observations")["y"] == [0, 1, 2, 3, 4]
