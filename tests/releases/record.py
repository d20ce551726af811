"""Record what this version stores and promises, for later versions to be tested against.

`python -m tests.releases.record` names the folder after the version. For a trial, give another.
"""

import gzip
import json
import sys
import tempfile
from pathlib import Path

from priorcast import __version__
from tests.releases import business
from tests.releases.databases import is_due
from tests.releases.families import FAMILIES
from tests.support.jobs import finish, submit
from tests.support.models import UCSC, dlm, monthly
from tests.support.servers import Server, priorcast, wait_until
from tests.support.stored import Stored, checked, months

SAMPLER = {"sampler": {"chains": 2, "draws": 24, "warmup": 100}}
TREND = {"type": "trend", "order": 2}
MODELS = {
    "auto": {"type": "auto"},
    "given": UCSC,
    "every component": dlm(
        {**TREND, "damping": 0.95},
        {"type": "seasonal", "period": 12, "harmonics": [1]},
        {"type": "seasonal", "period": 3, "form": "factors"},
        {"type": "regression"},
        {"type": "holidays", "dates": {"fair": ["2001-05-05", "2005-05-05"]}},
        {"type": "autoregression", "order": 1},
        {"type": "arma", "ar": [0.5]},
        {"type": "custom", "F": [1], "G": 0.2},
        transform="log",
    ),
    "ar": {"type": "ar", "order": 2},
    "arima": {"type": "arima", "order": [0, 1, 1]},
    "ar1_noise": {"type": "ar1_noise", **SAMPLER},
    "trend_ar": {"type": "trend_ar", "order": 2, **SAMPLER},
    "structural": {"type": "structural", "components": [TREND], **SAMPLER},
}
HOOK_HOST = "127.0.0.1:9"
X_FUTURE = {"promo": [0, 1, 0]}


def readings(client, name):
    """What a caller can see of a series."""
    series = Stored(client, name)
    future = {"x_future": X_FUTURE} if series.get()["regressors"] else {}
    future = FAMILIES[name].future if name in FAMILIES else future
    return {
        "observations": series.get("observations"),
        "corrections": series.get("corrections")["corrections"],
        "interventions": series.get("interventions")["interventions"],
        "alerts": series.alerts()["alerts"],
        "forecast": series.post("forecast", h=3, **future)["forecast"],
    }


def store(client, name, model):
    y, series = monthly(62), Stored(client, name)
    x = {"promo": [t % 5 == 0 for t in range(60)]} if name == "every component" else None
    body = {"y": [*y[:20], None, *y[21:60]], "ds": months(60), "x": x, "model": model}
    response = client.put(series.path, json={**body, "tags": ["release"]})
    _ = finish(client, response) if response.status_code == 202 else checked(response, 201)
    row = {"x": {"promo": 0}} if x else {}
    series.observe(y=y[60], **row)
    series.observe(y=y[60] + 1, t=61, **row)
    if name in ("auto", "given"):
        series.observe(y=900)
    series.post("interventions", 201, type="effect", t=64, percent=10, note="A sale")


def settle(server):
    """Wait until nothing is being learned, so that the copy is of what was read."""
    jobs = lambda: server.client.get("/v1/jobs").json()["jobs"]  # noqa: E731
    wait_until(lambda: not is_due(server) and all(each["finished_at"] for each in jobs()))


def second_namespace(server, data):
    """Make it, and return its key and its reads. From now on the server asks for a key."""
    made = priorcast("keys", "create", "--namespace", business.NAMESPACE, "--data-dir", data)
    client, key = server.client, made.stdout.strip()
    wait_until(lambda: client.get("/v1/jobs").status_code == 401)
    client.headers["Authorization"] = f"Bearer {key}"
    business.furnish_namespace(client)
    settle(server)
    return {"key": key, "reads": business.namespace_reads(client)}


def main(version=__version__):
    target = Path(__file__).parent / version
    assert not target.exists(), "a release is never recorded again"
    with tempfile.TemporaryDirectory() as folder, Server(folder, webhook_hosts=HOOK_HOST) as server:
        client, data = server.client, Path(folder) / "data"
        for name, model in MODELS.items():
            store(client, name, model)
        for name, family in FAMILIES.items():
            Stored(client, name).put(**family.body).observe(**family.row)
        Stored(client, "empty").put()
        job = submit(client, "/v1/forecast", {"y": monthly(), "model": UCSC})
        business.furnish(client)
        settle(server)
        hook = {"url": f"http://{HOOK_HOST}/in", "tag": "on no series"}  # so nothing is ever sent
        checked(client.post("/v1/webhooks", json=hook), 201)
        expected = {
            "series": {name: readings(client, name) for name in [*MODELS, *FAMILIES]},
            "webhooks": client.get("/v1/webhooks").json()["webhooks"],
            "job": {"url": job, "result": client.get(f"{job}/result").json()},
            "business": business.reads(client),
        }
        document = client.get("/openapi.json").json()
        # The keys open nothing but this database.
        expected["namespace"] = second_namespace(server, data)
        expected["key"] = priorcast("keys", "create", "--data-dir", data).stdout.strip()
        copy = Path(folder) / "copy.sqlite3"
        priorcast("backup", copy, "--data-dir", data).check_returncode()
        target.mkdir()
        (target / "database.gz").write_bytes(gzip.compress(copy.read_bytes(), mtime=0))
    for name, content in (("openapi", document), ("expected", expected)):
        (target / f"{name}.json").write_text(json.dumps(content, sort_keys=True) + "\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
