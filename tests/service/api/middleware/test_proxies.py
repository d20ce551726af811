"""The service behind a real nginx, which adds TLS and shows it under a path prefix."""

import re
import ssl
import time
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import quote, urljoin

import httpx
import pytest
from playwright.sync_api import sync_playwright

from tests.service.console.conftest import FLAGS
from tests.support.daemons import Nginx, certify, program
from tests.support.manual import ROOT, blocks
from tests.support.models import UCSC, monthly
from tests.support.servers import Server

BODY = {"y": monthly(30), "model": UCSC}


def recipe():
    """The manual's nginx block, and the settings of the command that it gives with it."""
    found = blocks(ROOT / "docs" / "deployment.md")
    [at] = [at for at, (language, _) in enumerate(found) if language == "nginx"]
    settings = re.findall(r"PRIORCAST_(\w+)=(\S+)", found[at - 1][1])
    return found[at][1], {name.lower(): value for name, value in settings}


@pytest.fixture(scope="module")
def nginx(server, tmp_path_factory):
    folder = certify(tmp_path_factory.mktemp("proxy"))
    printed, settings = recipe()
    with Server(folder, **settings) as prefixed:
        locations = f"""
            location /a/stripped/ {{
                proxy_pass {server.url}/;
                proxy_set_header Host $http_host;
                proxy_set_header X-Forwarded-Prefix /a/stripped;
            }}
            {printed.replace("http://127.0.0.1:8000", prefixed.url)}
        """
        with Nginx(locations, folder) as running:
            yield running


@pytest.fixture(params=["/a/stripped", "/forecasts"])
def site(request, nginx):
    trusting = ssl.create_default_context(cafile=nginx.tls / "server.pem")
    options = {"verify": trusting, "trust_env": False, "timeout": 180, "follow_redirects": True}
    with httpx.Client(base_url=nginx.url + request.param, **options) as client:
        yield client


def test_a_trailing_slash_is_redirected_within_https_and_the_prefix(site):
    response = site.post("/v1/forecast/?h=2", json=BODY)
    assert response.url == f"{site.base_url}v1/forecast?h=2"
    assert len(response.json()["forecast"]["yhat"]) == 2


@pytest.mark.parametrize("site", ["/forecasts"], indirect=True)
@pytest.mark.parametrize(
    "name", ["north/milk", "shop/forecast", "a//b", "a/../shop", "50%2F50", "a b?c#d+é"]
)
def test_the_manual_s_recipe_passes_every_id_on_as_it_was_sent(site, name):
    site.put("/v1/series/shop?replace=true", json=BODY).raise_for_status()
    path = f"/v1/series/{quote(name, safe='')}"
    site.post("/v1/series", json={"series": [{"id": name, "y": BODY["y"]}], "model": UCSC})
    assert site.get(path).json().get("id") == name
    assert site.post(f"{path}/observations", json={"y": 120}).json()["id"] == name
    forecast = site.get(f"{path}/forecast?h=2").json()
    assert (forecast["id"], forecast["forecast"]["t"]) == (name, [32, 33])
    assert site.delete(path).status_code == 204
    assert site.get("/v1/series/shop").json()["n"] == 30


def test_a_job_is_found_at_its_location(site):
    job = site.post("/v1/forecast", json=BODY, headers={"Prefer": "respond-async"})
    followed = site.get(urljoin(str(job.url), job.headers["location"]))
    assert followed.json()["id"] == job.json()["id"]


@pytest.mark.parametrize("path", ["", "/", "/docs", "/docs/"])
def test_pages_find_their_files(site, path):
    page = site.get(str(site.base_url).rstrip("/") + path)
    links = re.findall(r'(?:src=|href=|url: )"(?!#|data:)([^"]+)"', page.text)
    assert len(links) >= 3
    for link in links:
        assert site.head(urljoin(str(page.url), link)).status_code == 200, link


def test_the_reference_tries_its_requests_under_the_prefix(site):
    assert site.get("/openapi.json").json()["servers"] == [{"url": site.base_url.path[:-1]}]


@pytest.mark.parametrize("site", ["/a/stripped"], indirect=True)
def test_the_console_works_under_the_prefix(site):
    site.put("/v1/series/proxied?replace=true", json=BODY).raise_for_status()
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"), args=FLAGS)
        page = browser.new_page(ignore_https_errors=True)
        page.set_default_timeout(120_000)
        asked = []
        page.on("request", lambda request: asked.append(request.url))
        page.goto(f"{site.base_url}#/series?id=proxied")
        page.wait_for_selector(".js-plotly-plot")
        browser.close()
    assert all(url.startswith(str(site.base_url)) for url in asked)


@pytest.mark.parametrize("given", ["//elsewhere.example", "https://elsewhere.example", "/a b"])
def test_a_forwarded_prefix_can_only_be_a_path(api, given):
    response = api.get("/healthz/", headers={"X-Forwarded-Prefix": given})
    assert response.headers["location"] == "/healthz"


@pytest.mark.parametrize("path", ["/healthz", "/readyz", "/v1/jobs?kind=none"])
def test_head_answers_as_get_does_without_the_body(api, path):
    head, get = api.head(path), api.get(path)
    assert (head.status_code, head.content) == (200, b"")
    assert head.headers["content-length"] == get.headers["content-length"]


@pytest.mark.parametrize("path", ["/v1/series/a/interventions", "/v1/series/a%2Fb/interventions"])
def test_allow_lists_every_method_of_a_path(api, path):
    assert api.put(path).headers["allow"] == "DELETE, GET, HEAD, POST"


def test_an_idle_connection_outlives_uvicorn_s_five_seconds(server):
    with closing(HTTPConnection("127.0.0.1", server.port)) as connection:
        for pause in (5.5, 0):
            connection.request("GET", "/healthz")
            assert connection.getresponse().read() == b'{"status":"ok"}'
            time.sleep(pause)
