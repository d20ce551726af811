"""Made-up series of every kind, beside the better of two rules that a planner might use."""

from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np

from benchmarks.accuracy.invented import Business, drawn
from benchmarks.accuracy.served import serve
from benchmarks.accuracy.worst import Miss, miss_of, show_worst
from benchmarks.report import show
from priorcast.forecasting.forecast import FORECAST

SERIES = 1000
SLACK = 0.02  # is added to both errors before they are divided, so that two small ones are alike


class Verdict(NamedTuple):
    miss: Miss
    ratio: float  # of our error to the better rule's
    lost: bool  # ours is twice that, and greater by a tenth of the level
    implausible: bool  # the forecast warned that it was


def compare(pool: Executor, every: int = 1) -> None:
    verdicts = list(pool.map(_verdict, range(0, SERIES, every), chunksize=10))
    print(f"\n{len(verdicts):,} made-up series")
    ratio, lost = summary(verdicts)
    show("Error, over the better rule's", ratio, at_most=0.68)
    show("Series with twice its error", 100 * lost, "%", at_most=4)
    show("Forecasts warned of as implausible", sum(each.implausible for each in verdicts), "")
    show_worst([each.miss for each in verdicts])


def summary(verdicts: Sequence[Verdict]) -> tuple[float, float]:
    """Return the geometric mean of the ratios, and the share that are lost."""
    ratio = np.exp(np.mean(np.log([each.ratio for each in verdicts])))
    return float(ratio), float(np.mean([each.lost for each in verdicts]))


def judge(seed: int, series: Business, body: dict[str, Any], result: dict[str, Any]) -> Verdict:
    """The rules are the mean of the latest values, and that of each step's place in four cycles."""
    y, yhat, cycle = np.array(body["y"], float), result["forecast"]["yhat"], series.cycle
    recent = y[~np.isnan(y)][-max(cycle, 12) :].mean()
    cycles = np.ma.masked_invalid(np.append(np.full(4 * cycle, np.nan), y)[-4 * cycle :])
    by_place = cycles.reshape(4, cycle).mean(axis=0).filled(recent)
    ours = series.error(yhat)
    rule = min(series.error(recent), series.error(np.resize(by_place, series.h)))
    return Verdict(
        miss_of(seed, y, series.truth, yhat),
        (ours + SLACK) / (rule + SLACK),
        ours > max(2 * rule, rule + 0.1),
        any(warning["code"] == "implausible_forecast" for warning in result["warnings"]),
    )


def _verdict(seed: int) -> Verdict:
    body = (series := drawn(seed)).request()
    return judge(seed, series, body, serve(FORECAST, body))
