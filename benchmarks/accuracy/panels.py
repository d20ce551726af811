"""Related series, beside Chronos-2 with its cross-learning; and demand behind stock-outs.

Each panel is one request, made three times: with its groups, without, and with its tags shuffled.
"""

import time
from concurrent.futures import Executor
from itertools import product

import numpy as np
import pandas as pd

from benchmarks.accuracy.arena import DECILES
from benchmarks.accuracy.competitions import data_folder
from benchmarks.accuracy.retail import judged, sent
from benchmarks.accuracy.served import serve
from benchmarks.accuracy.worst import show_worst
from benchmarks.report import show
from priorcast.forecasting.batch import BATCH
from tests.support.panels import SHAPES, panel

WAYS = ("related", "alone", "shuffled")
STOCKED_SERIES = 60


def compare(pool: Executor, *, every: int = 1) -> None:
    cases = pd.read_csv(data_folder() / "retail" / "panels.csv", dtype={"id": str})[::every]
    panels = [part for _, part in cases.groupby("task")]
    rows = pd.concat(pool.map(_scored, *zip(*product(panels, WAYS), strict=True)))
    rows["part"] = np.where(rows.history > 0, "cut short", "whole")
    means = rows.groupby(["part", "way", "task"])[["loss", "chronos2", "inside"]].mean()
    ratios = (means.loss / means.chronos2).unstack("way")
    for part, most in (("cut short", 0.9), ("whole", 0.88)):
        print(f"\nPanels, {part}: our quantile loss over Chronos-2's")
        own = ratios.loc[part].assign(cover=means.inside[part, "related"])
        print(own.round(3).to_string())
        overall = np.exp(np.log(ratios.loc[part]).mean())
        note = f"{overall.related:.3f}, and {overall.alone:.3f} without related"
        show("Geometric mean", overall.related, at_most=most, note=note)
        harm = (own.shuffled / own.alone).max()
        show("Shuffled over alone, in the worst task", harm, at_most=1.02, note=f"{harm:.3f}")
    related = rows[rows.way == "related"]
    show("The worst task, cut short", ratios.related["cut short"].max(), at_most=1)
    cover = related.inside[related.part == "cut short"].mean()
    show("80% cover, cut short", cover, "", at_least=0.72)
    show("80% cover, cut short", cover, "", at_most=0.88)
    seconds = rows.groupby("way").seconds.sum()
    show("CPU time, over that without related", seconds.related / seconds.alone, at_most=1.3)
    show_worst(related.miss.tolist())

    print("\nDemand behind stock-outs at a third of the steps: forecasts over the true means")
    kinds = list(product(SHAPES, ("amounts", "counts")))
    for kind, (flagged, unflagged, whole) in zip(kinds, pool.map(_recovered, kinds), strict=True):
        note = f"{flagged:.3f}; {unflagged:.3f} unflagged, {whole:.3f} if never out of stock"
        show(f"{', '.join(kind)}: miss", abs(flagged - 1), "", at_most=0.05, note=note)


def _scored(cases: pd.DataFrame, way: str) -> pd.DataFrame:
    groups = np.random.default_rng(0).permutation(cases.group) if way == "shuffled" else cases.group
    series = [
        sent(case.task, case.id, case.origin, case.h, case.history)
        | {"id": case.id, "tags": {"group": group}}
        for case, group in zip(cases.itertuples(), groups, strict=True)
    ]
    model = {"type": "auto", "related": None if way == "alone" else ["group"]}
    options = {"h": int(cases.h.iloc[0]), "level": [], "quantiles": DECILES, "model": model}
    serve(BATCH, options | {"series": series[:2]})  # so that loading the kernels is not timed
    start = time.process_time()
    results = serve(BATCH, options | {"series": series})["results"]
    seconds = (time.process_time() - start) / len(cases)
    scores = pd.DataFrame(
        judged(case.task, case.id, case.origin, each["forecast"])
        for case, each in zip(cases.itertuples(), results, strict=True)
    ).set_index(cases.index)
    return cases.join(scores).assign(loss=scores.loss / cases.scale, way=way, seconds=seconds)


def _recovered(kind: tuple[str, str]) -> list[float]:
    """Stock is anywhere between none and three times the mean demand."""
    group = panel(*kind, count=STOCKED_SERIES, seed=7)
    stock = np.rint(group.means * np.random.default_rng(8).uniform(0, 3, group.y.shape))
    sales, out = group._replace(y=np.minimum(group.y, stock)), (group.y >= stock)[:, : -group.h]
    fleets = (
        [sales.series(i, censored=flags.tolist()) for i, flags in enumerate(out)],
        [sales.series(i) for i in range(len(out))],
        [group.series(i) for i in range(len(out))],
    )
    answers = (serve(BATCH, {"series": each, "h": group.h, "point": "mean"}) for each in fleets)
    sums = [np.sum([r["forecast"]["yhat"] for r in each["results"]]) for each in answers]
    return [float(each / group.future.sum()) for each in sums]
