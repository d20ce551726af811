"""Plans are written, read, edited and moved like the rest of a stored series."""

from tests.support.plans import AHEAD, DAYS, N, plan, rows_of, shop, statuses
from tests.support.stored import assert_same_forecast, checked, codes, key

CSV, PARQUET = {"Accept": "text/csv"}, {"Accept": "application/vnd.apache.parquet"}


def table(data):
    rows = zip(data["ds"], data["y"], *data["x"].values(), strict=True)
    return "ds,y,price,promo\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


def test_a_row_sets_what_it_names_and_a_bad_one_spoils_no_other(store, new):
    series, undated = new().put(**shop()), new().put(**shop(dated=False))
    sent = [
        ("planned", {"ds": DAYS[N], "x": {"price": 3, "promo": "tv"}}),
        ("planned", {"t": N + 3, "x": {"promo": "radio"}}),
        ("planned", {"t": N + 1, "x": {"promo": None}}),
        ("unchanged", {"ds": DAYS[N], "x": {"price": 3}}),
        ("passed", {"ds": DAYS[N - 1], "x": {"price": 1}}),
        ("unknown_regressor", {"ds": DAYS[N], "x": {"price": 9, "prize": 1}}),
        ("invalid_number", {"ds": DAYS[N], "x": {"price": "cheap"}}),
        ("invalid_request", {"x": {"price": 9}}),
        ("limit_exceeded", {"ds": "2204-01-01", "x": {"price": 9}}),
        ("series_not_found", {"id": "nobody", "t": 1, "x": {"price": 9}}),
        ("series_has_no_dates", {"id": undated.id, "ds": DAYS[N], "x": {"price": 9}}),
        ("planned", {"id": undated.id, "t": N + 2, "x": {"price": 9}}),
    ]
    misdated = [
        {"id": series.id, "ds": ds, "x": {"price": 9}} for ds in ("soon", f"{DAYS[N]}T09:00")
    ]
    answer = plan(store.client, [{"id": series.id} | row for _, row in sent] + misdated)
    assert statuses(answer)[:-2] == [status for status, _ in sent]
    assert [row["status"] for row in answer["results"][-2:]] == ["failed"] * 2
    assert codes(answer) == ["new_category"]
    assert series.send("GET", "plan") == {
        **{"id": series.id, "n": N, "version": 2, "t": [N + 1, N + 3]},
        **{"ds": [DAYS[N], DAYS[N + 2]], "x": {"price": [3, None], "promo": [None, "radio"]}},
    }
    assert series.response.headers["etag"] == '"2"'
    assert [undated.get("plan")[name] for name in ("t", "ds")] == [[N + 2], None]
    assert statuses(plan(store.client, rows_of(series, {"price": [3]}))) == ["unchanged"]
    assert series.get()["version"] == 2


def test_a_plan_goes_out_and_comes_back_as_a_table(store, new):
    client = store.client
    for dated in (True, False):
        series = new().put(**shop(dated=dated), x_future=AHEAD | {"promo": ["tv", None, "none"]})
        before, text = series.get("plan"), client.get(f"{series.path}/plan", headers=CSV).text
        assert text.startswith("unique_id,ds,price,promo\n")
        parquet = client.get(f"{series.path}/plan", headers=PARQUET).raise_for_status().content
        for file in (text, parquet):
            series.send("DELETE", "plan", 204)
            assert statuses(checked(client.post("/v1/plans", content=file))) == ["planned"] * 4
            assert series.get("plan") | {"version": 1} == before
    lines = [
        f"{series.id};{N + i};{price};a note" for i, price in enumerate(["1,5", "oops", "2"], 1)
    ]
    answer = checked(client.post("/v1/plans", content="\n".join(["sku;t;price;remark", *lines])))
    assert statuses(answer) == ["planned", "invalid_number", "planned"]
    assert "columns_ignored" in codes(answer)
    assert series.get("plan")["x"]["price"] == [1.5, 4, 2, 4.5]
    nameless = checked(client.post("/v1/plans", content="ds,price\n2024-01-01,3\n"), 422)
    assert "unique_id" in nameless["detail"]


def test_a_table_s_future_rows_become_the_plan_of_a_new_series_only(store, new):
    past, future = table(shop()), f"{DAYS[N]},,3,tv\n{DAYS[N + 2]},,5,none\n"
    series, older = new(), new()
    for status in (201, 200):
        assert not codes(checked(store.client.put(series.path, content=past + future), status))
    found = series.get("plan")
    assert (found["t"], found["x"]) == ([N + 1, N + 3], {"price": [3, 5], "promo": ["tv", "none"]})
    checked(store.client.put(series.path, content=past + future.replace(",3,", ",4,")), 409)

    checked(store.client.put(f"{older.path}?x_cols=price,promo", content=past), 201)
    again = checked(store.client.put(older.path, content=past + future))
    assert (codes(again), older.get("plan")["t"]) == (["future_ignored"], [])
    assert "plan" not in older.get("export")


def test_future_rows_keep_their_dates_where_absent_steps_are_zeros(store, new):
    series, text = new(), table(shop()) + f"{DAYS[N + 2]},,5,tv\n"
    checked(store.client.put(f"{series.path}?absent=zero", content=text), 201)
    found = series.get("plan")
    assert (found["ds"][-1], found["x"]["price"][-1]) == (DAYS[N + 2], 5)


def test_a_bad_x_future_stores_nothing(new):
    series = new().put(422, **shop(), x_future={"prize": [1]})
    assert series.created["errors"][0]["loc"] == ["x_future", "prize", 0]
    series.get("plan", 404)


def test_keys_and_versions_guard_a_plan(store, new):
    client, series, late, once = store.client, new().put(**shop()), new(), key()
    rows = rows_of(series, {"price": [3]}) + rows_of(late, {"price": [3]})
    assert statuses(plan(client, rows, headers=once)) == ["planned", "series_not_found"]
    plan(client, rows_of(series, {"price": [5]}))
    late.put(**shop())
    series.patch(id=(renamed := new()).id)
    assert statuses(plan(client, rows, headers=once)) == ["planned", "planned"]
    assert [each.get("plan")["x"] for each in (renamed, late)] == [{"price": [5]}, {"price": [3]}]
    assert plan(client, rows[:1], 409, once)["code"] == "idempotency_key_reused"
    plan(client, rows, 422, {"If-Match": '"2"'})

    late.send("DELETE", "plan", 412, headers={"If-Match": '"1"'})
    headers = key() | {"If-Match": '"2"'}
    late.send("DELETE", "plan", 204, headers=headers)
    assert (late.response.headers["etag"], late.get("plan")["t"]) == ('"3"', [])
    plan(client, rows_of(late))
    late.send("DELETE", "plan", 204, headers=headers)
    assert late.get("plan")["x"] == AHEAD


def test_a_plan_is_exported_with_its_series_and_goes_with_it(new):
    series = new().put(**shop(), x_future=AHEAD)
    series.observe(y=180)
    series.cut(before=5)
    copy = new().put(**series.get("export"))
    assert copy.get("plan")["ds"] == DAYS[N + 1 : N + 4]
    assert_same_forecast(copy.forecast(3), series.forecast(3))
    assert series.put(200, "?replace=true", **shop()).get("plan")["x"] == {}
    copy.send("DELETE", "", 204)
    assert copy.put(**shop()).get("plan")["x"] == {}


def test_a_plan_keeps_its_dates_through_cuts_and_new_numbers(new):
    series = new().put(**shop(), x_future=AHEAD)
    series.observe(ds=DAYS[N + 10], y=100, x={"price": 4, "promo": "none"})
    assert series.get("plan")["t"] == []
    series.cut(after=N)
    assert series.get("plan")["x"] == AHEAD
    early = {"price": [4, 3], "promo": ["none", "tv"]}
    assert "steps_renumbered" in codes(
        series.observe(ds=["2023-12-29", DAYS[0]], y=[120, 1], x=early)
    )
    series.observe(ds=["2023-12-28", DAYS[N]], y=[None, 180])
    found = series.get("plan")
    assert (found["t"], found["ds"]) == ([N + 6, N + 7, N + 8], DAYS[N + 1 : N + 4])
    assert series.get("observations", last=1)["x"]["price"] == [3]


def test_a_patch_keeps_the_plan_only_of_regressors_that_keep_their_kind(new):
    series = new().put(**shop(), x_future=AHEAD)
    series.patch(x={"price": shop(1)["x"]["price"], "promo": ["none", "tv"] * (N // 2)})
    assert series.get("plan")["x"] == AHEAD
    series.patch(x={"promo": [0, 1] * (N // 2)})
    assert series.get("plan")["x"] == {"price": AHEAD["price"]}
    series.patch(x={"price": None})
    assert "plan" not in series.get("export")
