"""The M4 competition's scores, and the check that they reproduce its published naive figures."""

import csv
from dataclasses import dataclass

import numpy as np
from scipy.stats import norm

from benchmarks.accuracy.competitions import SETS, Case, data_folder
from priorcast.core.arrays import Floats

LEVELS = (80, 95)
METRICS = ("sMAPE", "MASE", "MSIS", "cover80", "cover95")


@dataclass(frozen=True)
class Prediction:
    yhat: Floats
    intervals: dict[int, tuple[Floats, Floats]]


def score(case: Case, prediction: Prediction) -> Floats:
    """One series' scores, in the order of METRICS. MSIS is for the 95% interval."""
    y, lag = case.test, case.calendar.scale_lag
    scale = np.abs(case.train[lag:] - case.train[:-lag]).mean()
    error = np.abs(y - prediction.yhat)
    size = np.abs(y) + np.abs(prediction.yhat)
    smape = 200 * np.divide(error, size, out=np.zeros_like(error), where=size > 0)
    lo, hi = prediction.intervals[95]
    miss = np.maximum(lo - y, 0) + np.maximum(y - hi, 0)
    msis = (hi - lo + 2 / 0.05 * miss).mean() / scale
    covers = [
        ((low <= y) & (y <= high)).mean() for low, high in map(prediction.intervals.get, LEVELS)
    ]
    return np.array([smape.mean(), error.mean() / scale, msis, *covers])


def naive(case: Case, lag: int = 1) -> Prediction:
    """The last value `lag` steps back, with a random walk's normal intervals."""
    steps = np.arange(case.test.size)
    yhat = case.train[-lag:][steps % lag]
    spread = np.sqrt(np.mean((case.train[lag:] - case.train[:-lag]) ** 2) * (steps // lag + 1))
    widths = {level: norm.ppf(0.5 + level / 200) * spread for level in LEVELS}
    return Prediction(yhat, {level: (yhat - w, yhat + w) for level, w in widths.items()})


def _published(name: str) -> dict[str, dict[str, str]]:
    with (data_folder() / "m4" / f"published_{name}_scores.csv").open(newline="") as file:
        return {row["method"]: row for row in csv.DictReader(file)}


def naive_scores() -> dict[str, tuple[float, float]]:
    """Each naive figure that the M4 organisers published, by name, as (ours, theirs)."""
    point, interval = _published("point"), _published("interval")
    pairs = {}
    for group in ("hourly", "weekly"):
        cases = SETS[f"m4-{group}"]()
        plain = np.mean([score(case, naive(case)) for case in cases], axis=0)
        seasonal = np.mean(
            [score(case, naive(case, case.calendar.scale_lag)) for case in cases], axis=0
        )
        for method, table, column, ours in (
            ("Naive", point, "smape", plain[0]),
            ("Naive", point, "mase", plain[1]),
            ("sNaive", point, "smape", seasonal[0]),
            ("sNaive", point, "mase", seasonal[1]),
            ("Naive", interval, "msis", plain[2]),
            ("Naive", interval, "acd", abs(plain[4] - 0.95)),
        ):
            name = f"{column}_{group}"
            pairs[f"{method} {name}"] = (float(ours), float(table[method][name]))
    return pairs


def check_scorer() -> int:
    """Stop unless every published naive figure is matched to its last digit; return how many."""
    pairs = naive_scores()
    wrong = {name: pair for name, pair in pairs.items() if abs(pair[0] - pair[1]) > 0.0006}
    if wrong:
        raise SystemExit(f"The scorer does not reproduce M4's naive scores (ours, theirs): {wrong}")
    return len(pairs)


def quantile_loss(y: Floats, quantiles: Floats, q: Floats) -> Floats:
    return np.asarray(2 * np.abs((y - quantiles) * ((y <= quantiles) - q)))
