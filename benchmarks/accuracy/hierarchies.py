"""Totals by group, beside each node forecast alone and hierarchicalforecast's MinT on AutoETS."""

import time
import warnings
from concurrent.futures import Executor
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from benchmarks.accuracy.competitions import data_folder
from benchmarks.accuracy.served import serve
from benchmarks.accuracy.worst import Miss, miss_of, show_worst
from benchmarks.report import show
from priorcast.core.arrays import Floats
from priorcast.forecasting.batch import BATCH

PERCENTILES = np.arange(1, 100) / 100
PROBABILITIES = [*PERCENTILES.tolist(), 0.025, 0.975]


class Hierarchy(NamedTuple):
    h: int
    season: int
    groupings: list[list[str]]
    target: float


HIERARCHIES = {
    "tourism_monthly": Hierarchy(
        12,
        12,
        [
            [],
            ["state"],
            ["zone"],
            ["region"],
            ["purpose"],
            ["state", "purpose"],
            ["zone", "purpose"],
        ],
        0.115,
    ),
    "labour_monthly": Hierarchy(12, 12, [[], ["state"], ["state", "sex"]], 0.0072),
    "traffic_daily": Hierarchy(7, 7, [[], ["half"], ["quarter"]], 0.061),
}


class Nodes(NamedTuple):
    """The groups, in the order of an answer's aggregates, and then the series."""

    ds: list[str]
    tags: dict[str, dict[str, str]]
    S: Floats  # (nodes, series)
    y: Floats  # (nodes, steps)


@cache
def nodes_of(name: str) -> Nodes:
    rows = pd.read_csv(data_folder() / "hierarchies" / f"{name}.csv.gz")
    y = rows.pivot(index="unique_id", columns="ds", values="y")
    tags = rows.drop(columns=["ds", "y"]).groupby("unique_id").first().astype(str)
    sums = []
    for names in HIERARCHIES[name].groupings:
        keys = [tuple(row) for row in tags[names].to_numpy()]
        sums += [[each == key for each in keys] for key in sorted(set(keys))]
    S = np.vstack([sums, np.eye(len(y))])
    return Nodes(list(y.columns), tags.to_dict("index"), S, S @ y.to_numpy())


def _quantiles(parts: list[dict]) -> Floats:
    forecasts = [part["forecast"] for part in parts]
    return np.array([[each["yhat"], *each["quantiles"].values()] for each in forecasts], float)


def together(name: str, origin: int) -> Floats:
    """`yhat` and the quantiles (nodes, 1 + probabilities, h), from a request with no model."""
    (ds, tags, _, y), (h, _, groupings, _) = nodes_of(name), HIERARCHIES[name]
    series = [
        {"id": key, "tags": own, "y": values[:origin].tolist(), "ds": ds[:origin]}
        for (key, own), values in zip(tags.items(), y[-len(tags) :], strict=True)
    ]
    body = {"series": series, "h": h, "quantiles": PROBABILITIES, "aggregate": groupings}
    answer = serve(BATCH, body)
    return _quantiles(answer["aggregates"] + answer["results"])


def alone(name: str, origin: int) -> Floats:
    ds, _, _, y = nodes_of(name)
    series = [{"id": i, "y": row[:origin].tolist(), "ds": ds[:origin]} for i, row in enumerate(y)]
    body = {"series": series, "h": HIERARCHIES[name].h, "quantiles": PROBABILITIES}
    return _quantiles(serve(BATCH, body)["results"])


def peer(name: str, origin: int) -> Floats:
    """MinT with a shrunk covariance, and the library's default, normal, intervals."""
    from hierarchicalforecast.methods import MinTrace
    from statsforecast.models import AutoETS

    (_, _, S, y), (h, season, _, _) = nodes_of(name), HIERARCHIES[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fits = [AutoETS(season).forecast(row[:origin], h, level=[80], fitted=True) for row in y]
        mean, fitted, high = (np.array([f[k] for f in fits]) for k in ("mean", "fitted", "hi-80"))
        method = MinTrace("mint_shrink").fit(
            S=S,
            y_hat=mean,
            y_insample=y[:, :origin],
            y_hat_insample=fitted,
            sigmah=(high - mean) / ndtri(0.9),
            intervals_method="normality",
        )
        answer = method.predict(S=S, y_hat=mean, level=[80])
    sd = (answer["quantiles"][..., -1] - answer["mean"]) / ndtri(0.9)
    return answer["mean"][:, None] + ndtri([0.5, *PROBABILITIES])[:, None] * sd[:, None]


METHODS = {"Priorcast": together, "each node alone": alone, "MinT on AutoETS": peer}


def judge(name: str, origin: int, quantiles: Floats) -> tuple[float, float]:
    """The scaled CRPS over all nodes, and the share of the groups' outcomes in 95% intervals."""
    nodes = nodes_of(name)
    y, groups = nodes.y[:, origin : origin + HIERARCHIES[name].h], len(nodes.y) - len(nodes.tags)
    errors, p = y[:, None] - quantiles[:, 1:-2], PERCENTILES[:, None]
    crps = 2 * np.maximum(p * errors, (p - 1) * errors).mean(axis=1).sum() / np.abs(y).sum()
    inside = (quantiles[:, -2] <= y) & (y <= quantiles[:, -1])
    return float(crps), float(inside[:groups].mean())


def _score(method: str, name: str, origin: int) -> tuple[tuple[float, ...], list[Miss]]:
    if method != "each node alone":
        METHODS[method]("labour_monthly", 40)  # so that loading and compiling are not timed
    start = time.process_time()
    quantiles = METHODS[method](name, origin)
    seconds, y, h = time.process_time() - start, nodes_of(name).y, HIERARCHIES[name].h
    names = [f"node {i} at {origin}" for i in range(len(y))]
    misses = map(miss_of, names, y[:, :origin], y[:, origin : origin + h], quantiles[:, 0])
    return (*judge(name, origin, quantiles), seconds), list(misses)


def compare(pool: Executor, *, peers: bool, origins: int = 5) -> None:
    methods = list(METHODS)[: 2 + peers]
    for name, (h, _, _, target) in HIERARCHIES.items():
        nodes = nodes_of(name)
        ends = [len(nodes.ds) - h * back for back in range(1, origins + 1)]
        pending = [[pool.submit(_score, method, name, end) for method in methods] for end in ends]
        crps, cover, seconds = np.array([[each.result()[0] for each in row] for row in pending]).T
        print(f"\n{name}: {len(nodes.y)} nodes. Scaled CRPS by origin, the latest first.")
        for i, method in enumerate(methods):
            figures = "".join(f"{value:9.4f}" for value in crps[i])
            print(
                f"  {method:<18}{figures}   cover {cover[i].mean():.3f}  CPU s {seconds[i, 0]:.1f}"
            )
        show(
            "scaled CRPS, at the latest origin",
            crps[0, 0],
            "",
            at_most=target,
            note=f"{crps[0, 0]:.5f}",
        )
        show_worst([each for row in pending for each in row[0].result()[1]])
        ratios, note = (
            crps[0].mean() / crps.mean(axis=1),
            f"worst origin {max(crps[0] / crps[1]):.3f}",
        )
        show("over all origins, against each node alone", ratios[1], at_most=1.01, note=note)
        show("95% cover of the groups", cover[0].mean(), "", at_least=0.9)
        show("95% cover of the groups", cover[0].mean(), "", at_most=0.98)
        if peers:
            show("over all origins, against the peer", ratios[2], at_most=1)
        if peers and name == "tourism_monthly":
            show("CPU time, over the peer's", seconds[0].sum() / seconds[2].sum(), at_most=0.2)
