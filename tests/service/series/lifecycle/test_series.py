import pytest

from tests.support.models import UCSC, dlm, monthly
from tests.support.servers import Server, priorcast
from tests.support.stored import Stored, assert_same_forecast, checked, history, months


def test_a_put_can_be_repeated_but_overwrites_only_when_told_to(new):
    series = new().put(**history())
    assert [series.created[name] for name in ("n", "version", "freq")] == [60, 1, "MS"]
    series.observe(y=120)
    assert series.put(200, **history()).created["n"] == 61
    assert "replace=true" in series.put(409, **history(50)).created["detail"]
    assert series.get()["n"] == 61
    assert series.put(200, "?replace=true", **history(50)).created["version"] == 3
    series.assert_forecast_is_that_of(**history(50))


def test_a_deleted_series_leaves_nothing_behind(new):
    series = new().put(**history(300), tags=["gone"])
    series.observe(y=9999)
    assert series.alerts()["alerts"]
    checked(series.client.delete(series.path), 204)
    assert series.get("", 404)["code"] == "series_not_found"
    assert series.observe(404, y=1)["code"] == "series_not_found"
    assert series.alerts()["alerts"] == []
    assert series.put(model=UCSC).get("observations")["y"] == []


@pytest.mark.parametrize(
    "name", ["a b", "a/forecast", 'it\'s "x"; --', "売上 ü", "50%2F%", "?#&+", "/", "a/../b"]
)
def test_an_id_may_hold_any_printable_character(new, name):
    series = new(name).put(**history(20))
    assert series.observe(y=100)["id"] == series.get()["id"] == name
    listed = checked(series.client.get("/v1/series", params={"q": name}))["series"]
    assert name in [each["id"] for each in listed]
    assert all(name.lower() in each["id"].lower() for each in listed)


@pytest.mark.parametrize("name", ["x" * 201, "a\0b", "a\nb"])
def test_an_id_outside_the_rule_is_refused_with_the_rule(new, name):
    assert "1 to 200 characters" in new(name).put(422, y=[1]).created["detail"]


def test_many_series_are_stored_at_once_and_listed_by_page_text_and_tag(store, new):
    names = [f"Äpfel {i}" for i in range(5)]
    body = {
        "series": [
            {"id": n, "y": monthly(30, i), "tags": [f"half={i % 2}"]} for i, n in enumerate(names)
        ],
        "model": UCSC,
        "tags": "fruit",
    }
    body["series"] += [{"id": "bad", "y": ["x"]}, {"id": names[0], "y": [1]}]
    for status in ("created", "unchanged"):
        results = checked(store.client.post("/v1/series", json=body))["results"]
        assert [each["status"] for each in results] == [status] * 5 + ["failed"] * 2
    new(names[3]).assert_forecast_is_that_of(y=monthly(30, 3), model=UCSC)

    def listed(**query):
        page = checked(store.client.get("/v1/series", params=query))
        later = listed(**query | {"cursor": page["next_cursor"]}) if page["next_cursor"] else []
        return [each["id"] for each in page["series"]] + later

    assert listed(tag="fruit", limit=2) == names
    assert listed(tag=["fruit", "half=1"]) == names[1::2]
    assert "'tag'" in checked(store.client.get("/v1/series?tags=fruit"), 422)["detail"]
    assert listed(q="äPFEL 4") == names[4:]


def test_tables_store_series_and_add_to_them(store, new):
    def send(path, rows):
        text = "unique_id,ds,y\n" + "".join(f"{name},{ds},{y}\n" for name, ds, y in rows)
        response = store.client.post(path, content=text, headers={"Content-Type": "text/csv"})
        return [each["status"] for each in checked(response)["results"]]

    rows = [
        (name, *row) for row in zip(months(9), monthly(9), strict=True) for name in ("p/1", "7")
    ]
    assert send("/v1/series", rows[:16]) == ["created"] * 2
    assert sorted(send("/v1/observations", rows[14:])) == ["appended"] * 2 + ["duplicate"] * 2
    assert new("p/1").get("observations")["y"] == pytest.approx(monthly(9))


def test_observations_are_read_back_by_page_with_their_gaps(new):
    series = new().put(y=[1, None, 3], x={"p": [0, 1, None]})
    series.observe(y=5, t=5, x={"p": 2})
    first = series.get("observations", limit=3)
    assert (first["y"], first["x"]) == ([1, None, 3], {"p": [0, 1, None]})
    rest = series.get("observations", cursor=first["next_cursor"])
    assert (rest["t"], rest["y"], rest["next_cursor"]) == ([4, 5], [None, 5], None)
    assert series.get("observations", last=2) == rest


def test_the_stored_fit_is_that_of_the_same_data(store, new):
    series = new().put(**history(40))
    series.observe(y=monthly(60)[40:])
    ours = series.get("fit", include="smoothed,one_step", level=90)
    body = {**history(), "include": ["smoothed", "one_step"], "level": 90}
    assert ours.items() >= checked(store.client.post("/v1/fit", json=body)).items()
    assert "did you mean 'level'" in series.get("forecast", 422, levels=90)["detail"]


def test_a_refit_takes_a_new_model_and_a_bad_one_changes_nothing(new):
    series, model = new().put(**history()), dlm({"type": "trend"})
    series.post("refit", 422, model=dlm({"type": "regression", "columns": ["absent"]}))
    assert series.get()["version"] == 1
    assert series.post("refit", model=model)["version"] == 2
    series.observe(y=121)
    checked(series.client.post(f"{series.path}/refit"))
    series.assert_forecast_is_that_of(y=[*monthly(60), 121], ds=months(61), model=model)


def test_an_export_stores_the_same_series_elsewhere(new, api):
    promo = [i % 5 == 0 for i in range(60)]
    series = new().put(**history(), x={"promo": promo}, tags=["a"], monitor="adapt")
    series.observe(y=[130, None], ds=["2005-03-01", "2005-05-01"], x={"promo": [1, 0]})
    series.post("interventions", 201, type="level_shift", t=67, percent=10, note="new shop")
    copy = Stored(api).put(**series.get("export"))
    assert copy.get("export") == series.get("export")
    assert_same_forecast(copy.forecast(), series.forecast())


def test_a_backup_of_a_running_server_restores(server, tmp_path):
    series = Stored(server.client).put(**history())
    series.observe(y=120)
    target, source = tmp_path / "data" / "priorcast.db", server.folder / "data"
    assert priorcast("backup", target, "--data-dir", source).returncode == 0
    assert "exists" in priorcast("backup", target, "--data-dir", source).stderr
    with Server(tmp_path, max_points=62, max_batch=3) as restored:
        copy = Stored(restored.client, series.id)
        assert copy.forecast() == series.forecast()
        assert "MAX_POINTS" in copy.observe(422, y=[1, 2])["detail"]
        assert "MAX_BATCH" in copy.observe(422, y=[1] * 4, t=[1, 2, 3, 4])["detail"]


@pytest.mark.parametrize(
    "model", [{"type": "auto", "holidays": "XX"}, dlm({"type": "trend", "m0": [1, 2, 3]})]
)
def test_an_empty_series_is_refused_a_model_that_no_data_could_fit(new, model):
    new().put(422, model=model).get("", 404)
