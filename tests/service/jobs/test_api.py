import pytest

from tests.support.jobs import (
    ASYNC,
    ENDLESS,
    QUICK,
    ended,
    finish,
    result_of,
    running,
    sampling,
    submit,
)
from tests.support.models import UCSC, monthly
from tests.support.servers import priorcast, wait_until


def test_each_stateless_route_gives_as_a_job_what_it_gives_in_line(api):
    document = api.get("/openapi.json").json()
    tried = []
    for path, methods in document["paths"].items():
        if "202" in methods.get("post", {}).get("responses", ()) and "/series" not in path:
            schema = methods["post"]["requestBody"]["content"]["application/json"]["schema"]
            body = document["components"]["schemas"][schema["$ref"].split("/")[-1]]["examples"][0]
            in_line = api.post(path, json=body).json()
            assert finish(api, api.post(path, json=body, headers=ASYNC)) == in_line, path
            tried.append(path)
    assert {"/v1/forecast", "/v1/forecast/batch", "/v1/fit"} <= set(tried)


def test_a_job_keeps_every_option_of_its_request(api, post):
    body = {
        "y": [None, *monthly(47)],
        "ds": [f"{2020 + i // 12}-{i % 12 + 1:02}-01" for i in range(48)],
        "model": UCSC,
        "interventions": [{"type": "ignore", "ds": "2021-03-01"}],
        "level": 90,
        "h": 3,
        "paths": 2,
        "seed": 2**62 + 1,
    }
    assert result_of(api, submit(api, "/v1/forecast", body)) == post("/v1/forecast", **body)


@pytest.mark.parametrize("accept", ["application/json", "text/csv"])
def test_a_table_gives_as_a_job_the_same_reply_with_the_warnings_of_its_reading(api, accept):
    rows = [f"north,2024-01-{i + 1:02},{y},{i % 3}" for i, y in enumerate(monthly(28))]
    request = {"content": "\n".join(["unique_id,ds,y,promo", *rows]), "params": {"h": 2}}
    in_line = api.post("/v1/forecast", **request, headers={"Accept": accept})
    url = api.post("/v1/forecast", **request, headers=ASYNC).headers["location"]
    result = api.get(f"{url}/result?wait=170", headers={"Accept": accept})
    assert result.text == in_line.text
    assert "regressors_ignored" in result.headers.get("priorcast-warnings", result.text)


@pytest.mark.parametrize(
    ("prefer", "status"),
    [("wait=5, Respond-Async", 202), ("respond-async;a=b", 202), ("not-respond-async", 200)],
)
def test_the_preference_is_read_from_among_others(api, prefer, status):
    assert api.post("/v1/forecast", json=QUICK, headers={"Prefer": prefer}).status_code == status


def test_a_sampled_model_is_a_job_without_being_asked(api):
    response = api.post("/v1/forecast", json=sampling(30, 100))
    assert response.json() == {
        "id": response.headers["location"].split("/")[-1],
        "status": "queued",
    }
    assert len(finish(api, response)["forecast"]["yhat"]) == 1


def test_a_large_batch_is_split_and_comes_back_whole_and_in_order(api, post):
    series = [{"id": i, "y": monthly(6, seed=i)} for i in range(2100)]
    series[1500]["y"] = ["twelve"]
    body = {"series": series, "model": UCSC}
    url = submit(api, "/v1/forecast/batch", body)
    assert result_of(api, url) == post("/v1/forecast/batch", **body)
    assert api.get(url).json()["parts"] > 1


def test_a_job_with_bad_input_fails_at_once_with_the_problem_of_its_route(api):
    body = {"y": [None, None, None], "model": UCSC}
    in_line = api.post("/v1/forecast", json=body)
    url = submit(api, "/v1/forecast", body)
    job, result = ended(api, url), api.get(f"{url}/result")
    assert (job["status"], job["attempts"], job["error"]["code"]) == ("failed", 1, "no_values")
    assert (result.status_code, result.json()) == (422, in_line.json())


def test_what_is_plainly_wrong_is_refused_before_it_becomes_a_job(api):
    response = api.post("/v1/forecast", json=QUICK | {"h": 10**8}, headers=ASYNC)
    assert (response.status_code, response.json()["code"]) == (422, "limit_exceeded")


def test_cancelling_ends_a_job_whether_it_runs_or_waits_and_frees_the_worker(api):
    first, second = (submit(api, "/v1/forecast", ENDLESS) for _ in range(2))
    try:
        running(api, first)
        wait_until(lambda: api.get(first).json()["progress"] > 0)
        assert api.get(second, params={"wait": 0.1}).json()["status"] == "queued"
        assert api.get(f"{first}/result").json()["code"] == "job_not_finished"
    finally:
        cancelled = [api.delete(url).json() for url in (second, first)]
    assert [job["status"] for job in cancelled] == ["cancelled", "cancelled"]
    assert 0 == cancelled[0]["progress"] < cancelled[1]["progress"] < 1
    assert result_of(api, submit(api, "/v1/forecast", QUICK))
    assert api.get(second).json()["started_at"] is None
    assert api.get(f"{first}/result").json()["code"] == "job_cancelled"


def test_cancelling_a_job_that_has_succeeded_keeps_its_result(api):
    url = submit(api, "/v1/forecast", QUICK)
    result = api.get(f"{url}/result", params={"wait": 170}).json()
    assert api.delete(url).json()["status"] == "succeeded"
    assert api.get(f"{url}/result").json()["forecast"] == result["forecast"]


def test_jobs_are_listed_newest_first_by_page_and_filter(api):
    made = [ended(api, submit(api, "/v1/fit", {"y": monthly(), "model": UCSC})) for _ in range(3)]
    ended(api, submit(api, "/v1/fit", {"y": [None], "model": UCSC}))
    ended(api, submit(api, "/v1/forecast", QUICK))
    query = {"kind": "fit", "status": "succeeded", "limit": 2}
    first = api.get("/v1/jobs", params=query).json()
    second = api.get("/v1/jobs", params=query | {"cursor": first["next_cursor"]}).json()
    assert [*first["jobs"], second["jobs"][0]] == made[::-1]
    assert api.get("/v1/jobs?kind=none").json() == {"jobs": [], "next_cursor": None}


@pytest.mark.parametrize("name", ["0" * 32, "nothing", "%00"])
def test_an_unknown_job_is_not_found(api, name):
    url = f"/v1/jobs/{name}"
    for response in (api.get(f"{url}?wait=30"), api.get(f"{url}/result"), api.delete(url)):
        assert (response.status_code, response.json()["code"]) == (404, "job_not_found")


@pytest.mark.parametrize("query", ["?status=done", "?cursor=x", "?limit=0", "/x?wait=nan"])
def test_a_bad_parameter_is_named(api, query):
    response = api.get(f"/v1/jobs{query}")
    assert response.status_code == 422
    assert response.json()["errors"][0]["loc"] == [query.split("?")[1].split("=")[0]]


def test_a_worker_without_a_broker_says_what_to_set():
    done = priorcast("worker")
    assert done.returncode == 1
    assert "PRIORCAST_BROKER_URL" in done.stderr


def test_a_job_names_its_data_and_its_model(api):
    def about(path, headers=None, **request):
        response = api.post(path, headers=ASYNC | (headers or {}), **request)
        finish(api, response)
        job = api.get(response.headers["location"]).json()
        return job["label"], job["model_type"], job["series_count"]

    y, label = monthly(12), {"Priorcast-Label": "caf%C3%A9%20%00sales" + "s" * 300}
    assert about("/v1/diagnose", json={"y": y}) == (None, None, 1)
    table = "\n".join(["units", *map(str, y)])
    assert about("/v1/forecast", content=table) == ("units", "auto", 1)
    batch = {"series": [{"id": f"named-{i}", "y": y} for i in range(2)], "model": UCSC}
    for path in ("/v1/forecast/batch", "/v1/series"):
        assert about(path, label, json=batch) == ("café \0sales".ljust(200, "s"), "dlm", 2)
