"""Tables, uploads and untidy JSON, against a running service."""

import csv
import gzip
import io
import json
import re
import zlib

import openpyxl
import pytest

from tests.support.data import data_path
from tests.support.servers import Server

Y = [52.5, 61, 74, 58, 57, 66, 81, 62, 60, 72, 86, 69]
DS = [f"2024-{month:02}-01" for month in range(1, 13)]
ROWS = [f"{day},{value}" for day, value in zip(DS, Y, strict=True)]
TABLE = "\n".join(["ds,y", *ROWS])
BODY = json.dumps({"y": Y, "ds": DS, "h": 3})
LEVEL = {"type": "dlm", "components": [{"type": "trend", "order": 1}]}
CSV = {"Content-Type": "text/csv"}
CURL = {"Content-Type": "application/x-www-form-urlencoded"}
AS_CSV = {"Accept": "text/csv"}


def many(*ids):
    quoted = ['"' + name.replace('"', '""') + '"' for name in ids]
    return "\n".join(["unique_id,ds,y", *(f"{name},{row}" for name in quoted for row in ROWS)])


def workbook():
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in [("ds", "y"), *zip(DS, Y, strict=True)]:
        book.active.append(row)
    book.save(file)
    return file.getvalue()


def codes(result):
    return [warning["code"] for warning in result["warnings"]]


@pytest.mark.parametrize(
    "sent",
    [
        {"content": TABLE, "headers": CSV},
        {"content": TABLE, "headers": CURL},
        {"content": TABLE.replace(",", "\t").encode("utf-16")},
        {"content": workbook()},
        {"content": gzip.compress(TABLE.encode()), "headers": {"Content-Encoding": "gzip"}},
        {"content": zlib.compress(TABLE.encode()), "headers": {"Content-Encoding": "deflate"}},
        {"files": {"file": ("sales.csv", TABLE)}},
        {"files": {"data": ("sales.xlsx", workbook())}, "data": {"h": 3}, "params": {}},
        {"json": {"y": Y, "ds": DS}},
        {"content": BODY, "headers": CURL, "params": {}},
        {"content": BODY.encode("utf-8-sig"), "params": {}},
        {"content": BODY.encode("utf-16"), "params": {}},
        {"json": {"y": [str(value) for value in Y], "ds": DS, "h": "3"}, "params": {}},
    ],
    ids=lambda sent: "-".join(sent),
)
def test_every_way_to_send_a_series_gives_the_same_forecast(api, post, sent):
    response = api.post("/v1/forecast", **{"params": {"h": 3}} | sent)
    assert response.json() == post("/v1/forecast", y=Y, ds=DS, h=3)


def test_nan_from_python_is_missing_and_infinity_is_refused_by_row(api, post):
    def send(value):
        series = [{"id": 'say "NaN"', "y": [1, value, 3]}]
        return api.post("/v1/forecast/batch", content=json.dumps({"series": series})).json()

    assert send(float("nan")) == send(None)
    assert send(float("nan"))["results"][0]["id"] == 'say "NaN"'
    assert send(float("inf"))["results"][0]["error"]["errors"][0]["loc"] == ["y", 1]


@pytest.mark.parametrize(
    ("path", "options"),
    [
        ("/v1/forecast", {"h": 2, "level": [50, 90], "total": True, "model": LEVEL}),
        ("/v1/fit", {"include": ["smoothed", "residuals"], "model": LEVEL}),
        ("/v1/backtest", {"h": 2, "n_windows": 2, "model": LEVEL}),
        ("/v1/tune", {"grid": [0.8, 0.9], "model": LEVEL | {"discount": "auto"}}),
        ("/v1/diagnose", {"max_lag": 3}),
    ],
)
def test_options_in_the_query_mean_what_they_do_in_json(api, post, path, options):
    params = {name: json.dumps(v) if name == "model" else v for name, v in options.items()}
    expected = post(path, y=Y, ds=DS, **options)
    assert api.post(path, params=params, content=TABLE).json() == expected


@pytest.mark.parametrize("path", ["/v1/forecast", "/v1/forecast/batch"])
def test_a_table_of_many_series_is_a_batch(api, post, path):
    series = [{"id": name, "y": Y, "ds": DS} for name in "ab"]
    expected = post("/v1/forecast/batch", series=series, h=2, level=[50, 90])
    assert api.post(f"{path}?h=2&level=50,90", content=many("a", "b")).json() == expected


def test_future_rows_are_x_future_and_set_the_horizon(api, post):
    promo = [0, 1, 1, 0] * 3
    rows = [f"{row},{on}" for row, on in zip(ROWS, promo, strict=True)]
    table = "\n".join(["ds,y,promo", *rows, "2025-01-01,,1", "2025-02-01,,0"])
    data = {"ds": DS, "y": Y, "x": {"promo": promo}, "x_future": {"promo": [1, 0]}}
    assert api.post("/v1/forecast", content=table).json() == post("/v1/forecast", **data)
    answer = api.post("/v1/tables", content=table).json()
    assert [each["role"] for each in answer.pop("preview")["columns"]][2] == "regressor"
    assert answer == {
        "series": [{"id": "y", **data}],
        "h": 2,
        "columns": ["ds", "y", "promo"],
        "warnings": [],
    }
    assert "2 rows" in api.post("/v1/forecast?h=3", content=table).json()["detail"]

    history = table.rsplit("\n", 2)[0]
    assert "regressors_ignored" in codes(api.post("/v1/forecast", content=history).json())
    assert api.post("/v1/forecast?x_cols=promo", content=history).status_code == 422


@pytest.mark.parametrize(
    ("url", "sent", "says"),
    [
        ("/v1/forecast?horizon=3", {"content": TABLE}, "Did you mean h?"),
        ("/v1/forecast?h=3", {"content": BODY}, "both in the JSON and as an option"),
        ("/v1/forecast?model={type", {"content": TABLE}, "model is not JSON"),
        ("/v1/forecast?decimal=dot", {"content": TABLE}, "'point' or 'comma'"),
        ("/v1/forecast", {"content": TABLE.replace("\n", ""), "headers": CURL}, "--data-binary"),
        ("/v1/forecast", {"content": "{'y': [1]}"}, "double quotes"),
        ("/v1/forecast", {"content": ""}, "empty"),
        ("/v1/forecast", {"content": '{"y": ' + "[" * 40 + "]" * 40 + "}"}, "MAX_NESTING"),
        ("/v1/forecast", {"files": {"a": ("a", TABLE), "b": ("b", TABLE)}}, "Upload one file"),
        ("/v1/forecast", {"content": TABLE.replace("74", "lots")}, "Line 4 has 'lots'"),
        ("/v1/fit", {"content": many("a", "b")}, "series_id=a"),
    ],
)
def test_a_bad_body_is_refused_with_its_remedy(api, url, sent, says):
    response = api.post(url, **sent)
    assert response.status_code == 422
    assert says in response.json()["detail"]


def test_a_column_of_variances_needs_no_future(api, post):
    model = LEVEL | {"variance": {"V": {"column": "se2"}}}
    table = "y,SE2\n" + "".join(f"{y},{1 + i % 3}\n" for i, y in enumerate(Y))
    expected = post("/v1/forecast", y=Y, x={"se2": [1, 2, 3] * 4}, model=model, h=2)
    params = {"h": 2, "model": json.dumps(model)}
    assert api.post("/v1/forecast", params=params, content=table).json() == expected


def test_brackets_in_text_are_no_nesting(post):
    name = '\\"' + "[" * 50
    assert post("/v1/forecast/batch", series=[{"id": name, "y": Y}])["results"][0]["id"] == name


def test_a_body_over_the_limit_is_refused_however_it_comes(tmp_path):
    large = b"1\n" * 2001
    with Server(tmp_path, max_body_bytes=4000) as small:
        for content in (large, iter([large[:3000], large[3000:]]), gzip.compress(large)):
            response = small.client.post("/v1/tables", content=content)
            assert response.status_code == 413
            assert "PRIORCAST_MAX_BODY_BYTES" in response.json()["detail"]
        assert small.client.post("/v1/tables", content=large[2:]).status_code == 200


def test_csv_comes_back_with_the_numbers_of_the_json(api, post):
    forecast = post("/v1/forecast", y=Y, ds=DS, h=2)["forecast"]
    response = api.post("/v1/forecast?h=2", content=many("tea"), headers=AS_CSV)
    assert response.headers["content-type"] == "text/csv; charset=utf-8"
    header, _, last = csv.reader(io.StringIO(response.text))
    assert header == ["unique_id", "ds", "yhat", "lo-80", "hi-80", "lo-95", "hi-95"]
    assert last[:2] == ["tea", "2025-02-01"]
    expected = [forecast["yhat"][1], forecast["intervals"]["80"]["lo"][1]]
    assert [float(cell) for cell in last[2:4]] == expected


@pytest.mark.parametrize("path", ["/v1/fit", "/v1/backtest?n_windows=2"])
def test_fits_and_backtests_come_as_csv_beside_the_values(api, path):
    *_, last = csv.DictReader(io.StringIO(api.post(path, content=TABLE, headers=AS_CSV).text))
    assert (last["ds"], float(last["y"])) == (DS[-1], Y[-1])
    assert float(last["lo-95"]) < float(last["yhat"]) < float(last["hi-95"])


def test_a_job_keeps_the_warnings_and_the_name_from_its_table(api):
    sent = {"content": "Report\n" + many("tea")}
    job = api.post("/v1/forecast", **sent, headers={"Prefer": "respond-async"})
    later = api.get(f"{job.headers['location']}/result?wait=120", headers=AS_CSV)
    assert later.text == api.post("/v1/forecast", **sent, headers=AS_CSV).text
    assert "lines_skipped" in later.headers["priorcast-warnings"]


def test_series_are_stored_and_updated_from_tables(api):
    def send(path, table, method="POST"):
        response = api.request(method, path, content=table)
        assert response.is_success, response.text
        return response.json()

    stored = send("/v1/series?tags=files,csv", many("file-a", "file-b"))
    assert [(one["id"], one["n"]) for one in stored["results"]] == [("file-a", 12), ("file-b", 12)]
    assert send("/v1/series/file-c?replace=true", workbook(), "PUT")["n"] == 12
    send("/v1/observations", "id,ds,y\nfile-a,Jan 2025,70\nfile-c,Jan 2025,71\n")
    update = send("/v1/series/file-c/observations", "ds;y\nJan 2025;\nFeb 2025;72,5\nMar 2025;\n")
    assert (update["n"], "lines_skipped" in codes(update)) == (14, True)

    history = api.get("/v1/series/file-c/observations", headers=AS_CSV).text.splitlines()
    assert history[-2:] == ["file-c,2025-01-01,71.0", "file-c,2025-02-01,72.5"]
    forecast = api.get("/v1/series/file-a/forecast", headers=AS_CSV).text.splitlines()
    assert forecast[1].startswith("file-a,2025-02-01,")


def test_json_comes_back_when_it_is_preferred(api):
    accept = {"Accept": "text/csv;q=0.5, application/json"}
    assert "forecast" in api.post("/v1/forecast", content=TABLE, headers=accept).json()


def test_text_stays_text_in_a_csv_and_its_headers(api):
    names = ["=1+1", "@SUM(A1)", "-x", 'a,"b"', "two\r\nSet-Cookie: lines", "Zürich 東京"]
    series = [{"id": name, "y": [1, 2]} for name in names] + [{"id": "+bad", "y": ["x"]}]
    response = api.post("/v1/forecast/batch", json={"series": series}, headers=AS_CSV)
    rows = list(csv.DictReader(io.StringIO(response.text, newline="")))
    expected = ["'=1+1", "'@SUM(A1)", "'-x", *names[3:], "'+bad"]
    assert [row["unique_id"] for row in rows] == expected
    assert (rows[0]["error"], rows[-1]["yhat"]) == ("", "")
    assert "y[0]" in rows[-1]["error"]
    assert "set-cookie" not in response.headers
    warnings = json.loads(response.headers["priorcast-warnings"])
    assert any(warning["message"].startswith(names[4]) for warning in warnings)


@pytest.mark.parametrize("folder", ["business", "monitoring", "published"])
def test_every_real_file_gives_a_forecast_with_at_most_the_option_suggested(api, folder):
    files = [file for file in sorted(data_path(folder).glob("*.csv")) if "flags" not in file.name]
    assert files
    for file in files:
        response = api.post("/v1/forecast?h=6", content=file.read_bytes())
        if response.status_code == 422:
            option = re.search(r"(duplicates|\w+_cols?)=\w+", response.json()["detail"])[0]
            response = api.post(f"/v1/forecast?h=6&{option}", content=file.read_bytes())
        assert response.status_code == 200, (file.name, response.text)
        for result in response.json().get("results", [response.json()]):
            forecast = result["forecast"]
            band = forecast["intervals"]["95"]
            assert band["lo"][5] <= forecast["yhat"][5] <= band["hi"][5], file.name


@pytest.mark.parametrize(("method", "path"), [("POST", ""), ("PUT", "/file-e")])
def test_storing_a_table_as_a_job_still_tells_what_was_passed_over(api, method, path):
    table, prefer = "Report\n" + many("file-d"), {"Prefer": "respond-async"}
    response = api.request(method, f"/v1/series{path}", content=table, headers=prefer)
    assert response.status_code == 202
    assert "lines_skipped" in response.headers["priorcast-warnings"]


def test_a_table_s_series_carry_the_options_that_make_them_valid_requests(api):
    table = "ds,y\n2024-01-01,1\n2024-01-01,2\n2024-01-02,4\n2024-01-03,5\n"
    read = api.post("/v1/tables?duplicates=sum", content=table).json()["series"][0]
    del read["id"]
    assert api.post("/v1/fit", json=read).json()["y"] == [3, 4, 5]


def test_a_bare_column_of_decimal_commas_is_not_taken_for_two(api):
    column = "12,5\n13,5\n14,7\n13,1\n"
    assert "decimal=comma" in api.post("/v1/tables", content=column).json()["detail"]
    read = api.post("/v1/tables?decimal=comma", content=column).json()
    assert read["series"][0]["y"] == [12.5, 13.5, 14.7, 13.1]


SHOPS = "\n".join(
    ["shop,region,ds,y", *(f"{shop},{row}" for shop in ("ta,n", "tb,n", "tc,s") for row in ROWS)]
)


def test_a_query_names_a_grouping_as_the_command_line_does(api):
    answer = api.post("/v1/forecast?aggregate=total&aggregate=region", content=SHOPS).json()
    assert [each["id"] for each in answer["aggregates"]] == ["total", "region=n", "region=s"]


def test_a_table_is_stored_with_columns_as_tags_and_fed_with_the_same_option(api):
    stored = api.post("/v1/series?tag_cols=region&tags=tagged", content=SHOPS).json()
    assert (stored["results"][2]["id"], stored["warnings"]) == ("tc", [])
    assert api.get("/v1/series/tc").json()["tags"] == ["region=s", "tagged"]
    body = {"tags": ["tagged"], "aggregate": ["region"]}
    totals = api.post("/v1/forecast/stored", json=body).json()["aggregates"]
    assert [each["id"] for each in totals] == ["region=n", "region=s"]
    feed = "shop,region,ds,y\nta,n,2025-01-01,70\ntb,n,2025-01-01,70\n"
    fed = api.post("/v1/observations?tag_cols=region&id_col=shop", content=feed).json()
    assert [row["status"] for row in fed["results"]] == ["appended"] * 2

    lone = "?tag_cols=Region&series_id=ta"
    alone = api.put(f"/v1/series/alone{lone}&tags=own", content=SHOPS).json()
    assert alone["tags"] == ["Region=n", "own"]
    assert api.post(f"/v1/tables{lone}", content=SHOPS).json()["series"][0]["tags"] == {
        "Region": "n"
    }
    assert api.post(f"/v1/forecast{lone}", content=SHOPS).status_code == 200
    refusal = api.post("/v1/series?tag_cols=zone", content=SHOPS).json()
    assert refusal["detail"].startswith("tag_cols names 'zone'")


@pytest.mark.parametrize("sent", [{"content": TABLE}, {"json": {"y": Y}}])
def test_holidays_given_beside_the_model_are_shown_their_place(api, sent):
    detail = api.post("/v1/forecast?holidays=US", **sent).json()["detail"]
    model = re.search(r"model=(\{.*\})", detail)[1]
    assert api.post("/v1/forecast", params={"model": model}, content=TABLE).status_code == 200
