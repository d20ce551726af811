"""Record what a release forecasts when its stored series go on: `python -m tests.releases.sequels`.

It takes the release's version and its commit, and runs that release's own code. Beside the series
of its record, the release stores some with the automatic model's other kinds of state.
"""

import gzip
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.release import Release
from priorcast.forecasting.staleness import GROWTH
from tests.releases.databases import is_due, unpack
from tests.releases.families import FAMILIES
from tests.releases.record import X_FUTURE
from tests.support.stored import Stored

ROUNDS = (1, 1, 1, 1, 30, 30)  # the values in each update
# Each round's values are draws of the forecast, times this. So there is a spike, and then a fall.
UPSETS = (1, 1, 3, 1, 0.5, 0.5)
DATABASES = ("database.gz", "automatic.gz")


def automatic_series():
    """Return the bodies of series that need the automatic model's other columns and states."""
    rng, zone = np.random.default_rng(1), "Europe/Berlin"
    hours = pd.date_range("2024-03-08", periods=24 * 22 + 12, freq="h", tz=zone)
    days, weeks = (
        pd.date_range("2021-01-01", "2023-12-20"),
        pd.date_range("2020-01-06", None, 204, "7D"),
    )
    months, heat = pd.date_range("2015-01-01", None, 96, "MS"), rng.normal(20, 6, 400).round(1)
    starts = np.arange("2015-01", "2023-02", dtype="M8[M]").astype("M8[D]")
    opened = (hours.hour >= 8) & (hours.hour < 20) & (hours.day_of_week < 6)
    december = lambda ds, first, last: (ds.month == 12) & (ds.day >= first) & (ds.day <= last)  # noqa: E731

    def body(ds, y, noise=0.05, **more):
        y = np.round(y * rng.lognormal(0, noise, len(ds)), 2)
        return {"ds": [each.isoformat() for each in ds], "y": y.tolist(), **more}

    return {
        "hours": body(hours, 80 + 30 * opened, timezone=zone),
        "opening hours": body(hours, 240 * opened, timezone=zone),
        "hourly counts": body(hours, rng.poisson(6 * opened), 0, timezone=zone),
        "shutdown": body(days, 300 * ~december(days, 24, 31) * (days.day_of_week < 6)),
        "fixed dates": body(days, 70 + 400 * december(days, 23, 23) + 90 * (days.day == 1)),
        "seen once": body(days[-430:], 120 + 240 * december(days[-430:], 10, 23)),
        "december weeks": body(weeks, 300 + 300 * december(weeks, 3, 23)),
        "december": body(months[:34], 100 + 800 * (months[:34].month == 12)),
        "trading days": body(months, 50.0 * np.busday_count(starts[:-1], starts[1:]), 0.005),
        "bends": body(days[:400], 100 + 3 * abs(heat - 20), 0.01, x={"heat": heat.tolist()}),
    }


def future_of(name, regressors):
    known = FAMILIES[name].future if name in FAMILIES else {}
    return known.get("x_future") or {each: X_FUTURE.get(each, [8, 20, 32]) for each in regressors}


def outlook(series, x_future):
    """Return the forecast of the next steps, as medians and as means."""
    asked = {"h": 3, "x_future": x_future or None}
    forecasts = [series.post("forecast", **asked)["forecast"]]
    response = series.client.post(f"{series.path}/forecast", json=asked | {"point": "mean"})
    if response.is_success:  # release 0.1.0 had no means
        forecasts.append(response.json()["forecast"])
    return forecasts


def go_on(server, name):
    """Post values for as long as the model is not learned again, which later releases do anew."""
    series = Stored(server.client, name)
    detail, rounds = series.get(), []
    x_future, learned = future_of(name, detail["regressors"]), detail["learned_n"]
    kept = detail.get("first_t", 1) - 1
    room = int(GROWTH * (learned - kept) - 1e-9) + kept - detail["n"] if learned else sum(ROUNDS)
    for count, upset in zip(ROUNDS, UPSETS, strict=True):
        if (count := min(count, room)) < 1:
            break
        x = {column: (values * count)[:count] for column, values in x_future.items()}
        ahead = series.post("forecast", h=count, paths=1, x_future=x or None)["forecast"]
        y = np.clip(ahead["paths"][0], *ahead["intervals"]["80"].values())
        y = y * (1 if name == "bernoulli" else upset)
        sent = {"y": y.round(0 if ahead.get("counts") else 2).tolist(), "x": x or None}
        results = series.observe(**sent)["results"]
        forecasts, room = outlook(series, x_future), room - count
        due, now = is_due(server, name), series.get()
        if due or now["learned_n"] != learned or now["status"] != "ready":
            break
        rounds.append({"sent": sent, "results": results, "forecasts": forecasts})
    return {"x_future": x_future, "rounds": rounds}


def main(version, commit):
    target = Path(__file__).parent / version
    assert not (target / "sequels.json").exists(), "a record is never changed"
    expected, sequels = json.loads((target / "expected.json").read_text()), {}
    with tempfile.TemporaryDirectory() as scratch:
        with Release(scratch, commit=commit) as server:
            for name, body in automatic_series().items():
                Stored(server.client, name).put(**body)
            copy, data = Path(scratch) / "copy", server.folder / "data"
            subprocess.run([*server.command, "backup", copy, "--data-dir", data], check=True)
        (target / DATABASES[1]).write_bytes(gzip.compress(copy.read_bytes(), mtime=0))
        for file, names in zip(DATABASES, (expected["series"], automatic_series()), strict=True):
            unpack(target / file, folder := Path(scratch) / file)
            with Release(folder, commit=commit) as server:
                if file == DATABASES[0]:
                    server.client.headers["Authorization"] = f"Bearer {expected['key']}"
                sequels[file] = {name: go_on(server, name) for name in names}
    (target / "sequels.json").write_text(json.dumps(sequels, sort_keys=True) + "\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
