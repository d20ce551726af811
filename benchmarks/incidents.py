"""Incidents on NAB's labelled series, from a real server, beside a rolling z-score.

Each series is stored with its first 15%, and then sent a step at a time. A window is found if an
incident starts in it, and an incident that starts in no window is false. The labels are those of
the NAB authors. With INCIDENT_PICTURES set to a file, the worst series are drawn there.
"""

import json
import os
import tempfile
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.report import show
from priorcast.core.arrays import Flags, Floats, Ints
from priorcast.data.grid import to_grid
from tests.support.data import FOLDER
from tests.support.servers import Server

PROBATION = 0.15
Z_WINDOWS = (48, 288, 2016)
Z_QUIET = 12  # steps under its threshold that end one of the z-score's incidents
CATCH_UP = 12  # steps after which a read waits for the learning that is due
OTHERS = ("nyc_taxi.csv", "ambient_temperature_system_failure.csv")


class Case(NamedTuple):
    name: str
    ds: list[str]
    y: Floats
    labelled: Flags
    weeks: float

    @property
    def start(self) -> int:
        return int(PROBATION * len(self.y))

    def score(self, starts: Ints) -> Ints:
        """Return the windows found, the windows, and the false incidents."""
        window = np.cumsum(np.diff(self.labelled.astype(int), prepend=0) == 1) * self.labelled
        return np.array([len(set(window[starts]) - {0}), window.max(), sum(window[starts] == 0)])

    def z_scores(self, window: int) -> Floats:
        y = pd.Series(self.y)
        past = y.shift().rolling(window, min_periods=10)
        z = np.nan_to_num(((y - past.mean()) / past.std()).abs().to_numpy(), posinf=1e9)
        return np.where(np.arange(len(y)) < self.start, 0, z)


def case_of(name: str, table: pd.DataFrame) -> Case:
    grid = to_grid(table.y.tolist(), ds=table.ds.tolist(), duplicates="mean", max_steps=100_000)
    calendar = grid.calendar
    steps = calendar.steps(table.ds.tolist(), snap=True) - 1
    latest_row = np.searchsorted(steps, np.arange(len(grid.y)), side="right") - 1
    labelled = table.anomaly_window.to_numpy()[latest_row] > 0  # so that a gap parts no window
    weeks = (1 - PROBATION) * len(grid.y) * calendar.step_seconds / (7 * 86_400)
    return Case(name, calendar.stamps(np.arange(1, len(grid.y) + 1)), grid.y, labelled, weeks)


def cloudwatch() -> list[Case]:
    table = pd.read_csv(FOLDER / "monitoring" / "cloudwatch_5min.csv.gz")
    return [case_of(name, rows) for name, rows in table.groupby("unique_id")]


def others() -> list[Case]:
    labels, cases = json.loads((FOLDER / "monitoring" / "nab_labels.json").read_text()), []
    for name in OTHERS:
        table = pd.read_csv(FOLDER / "monitoring" / name)
        times = pd.to_datetime(table.ds)
        table["anomaly_window"] = sum(times.between(*ends) for ends in labels[name]["windows"])
        cases.append(case_of(name, table))
    return cases


def streamed(server: Server, cases: list[Case]) -> dict[str, Ints]:
    """Return the steps, from 0, at which each series' incidents start."""
    client = server.client
    values = {case.name: [None if np.isnan(y) else y for y in case.y.tolist()] for case in cases}
    for case in cases:
        body = {"y": values[case.name][: case.start], "ds": case.ds[: case.start]}
        client.put(f"/v1/series/{case.name}", json=body).raise_for_status()
    for step in range(max(len(case.y) - case.start for case in cases)):
        going = [case for case in cases if case.start + step < len(case.y)]
        rows = [{"id": case.name, "y": values[case.name][case.start + step]} for case in going]
        answer = client.post("/v1/observations", json={"observations": rows}).json()
        assert all(each["status"] == "appended" for each in answer["results"]), answer
        if step % CATCH_UP == 0:
            client.post("/v1/forecast/stored", json={"ids": [row["id"] for row in rows], "h": 1})
    found = client.get("/v1/incidents", params={"limit": 10_000}).json()["incidents"]
    return {
        name: np.array([ds.index(each["started"]) for each in found if each["series"] == name], int)
        for name, ds, *_ in cases
    }


def z_score_finds(cases: list[Case], window: int, allowed: int) -> int:
    """Return the most windows that any one threshold finds, with no more false incidents."""
    scores, best = [case.z_scores(window) for case in cases], 0
    for threshold in np.geomspace(2, 200, 300):
        passed = [np.flatnonzero(z > threshold) for z in scores]
        starts = [at[np.diff(at, prepend=-Z_QUIET - 1) > Z_QUIET] for at in passed]
        found, _, false = sum(case.score(at) for case, at in zip(cases, starts, strict=True))
        best = max(best, found) if false <= allowed else best
    return int(best)


def report(what: str, cases: list[Case], starts: dict[str, Ints], *targets: int) -> None:
    found, windows, false = sum(case.score(starts[case.name]) for case in cases)
    theirs = [z_score_finds(cases, window, false) for window in Z_WINDOWS]
    least, most = targets or (None, None)
    note = f"z-scores over {Z_WINDOWS} steps find {theirs}"
    show(f"{what}: windows found of {windows}", found, "", at_least=least, note=note)
    note = f"{false / sum(case.weeks for case in cases):.2f} a series a week"
    show(f"{what}: false incidents", false, "", at_most=most, note=note)


def draw(cases: list[Case], starts: dict[str, Ints], path: str) -> None:
    from matplotlib.figure import Figure

    def faults(case: Case) -> int:
        found, windows, false = case.score(starts[case.name])
        return int(3 * (windows - found) + false)

    figure = Figure(figsize=(16, 14), layout="tight")
    for axes, case in zip(figure.subplots(8), sorted(cases, key=faults)[::-1], strict=False):
        axes.plot(case.y, linewidth=0.4)
        axes.fill_between(range(len(case.y)), *axes.get_ylim(), where=case.labelled, alpha=0.15)
        axes.plot(starts[case.name], case.y[starts[case.name]], "r.")
        axes.axvline(case.start, color="black")
        axes.set_title(case.name, fontsize=9)
    figure.savefig(path)


def main() -> None:
    metrics, rest = cloudwatch(), others()
    with tempfile.TemporaryDirectory() as folder, Server(folder, log_level="warning") as server:
        starts = streamed(server, metrics + rest)
    report("CloudWatch", metrics, starts, 22, 57)
    report("  the 10 that were tuned on", metrics[::2], starts)
    report("  the other 9", metrics[1::2], starts)
    report("taxis and temperature", rest, starts)
    if path := os.environ.get("INCIDENT_PICTURES"):
        draw(metrics + rest, starts, path)
