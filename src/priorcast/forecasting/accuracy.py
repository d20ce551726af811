"""The accuracy of forecasts, from sums that can be added up over series, lags and groups."""

from collections.abc import Sequence

import numpy as np
from typing_extensions import TypedDict

from priorcast.core.arrays import Floats, Ints

# The columns of a table of sums. After them come, for each level, the values that had such an
# interval, and those that fell within it.
N, SIZE, ERROR, EXCESS, BASELINE_ERROR, OVERRIDDEN, NAIVE_SIZE, NAIVE_ERROR = range(_PLAIN := 8)


class Accuracy(TypedDict):
    """Of `n` forecasts, of which so many were `overridden`.

    A `wape` is the sum of the errors' sizes over that of the values, and `bias` is positive where
    forecasts were too high. The naive forecast is the last value before the forecast was made.
    """

    n: int
    wape: float | None
    bias: float | None
    mae: float | None
    coverage: dict[str, float]
    baseline_wape: float | None
    naive_wape: float | None
    overridden: int


def no_sums(rows: int, levels: int) -> Floats:
    return np.zeros((rows, _PLAIN + 2 * levels))


def terms_of(
    y: Floats, band: Floats, baseline: Floats, naive: Floats, levels: Sequence[int]
) -> dict[int, Floats]:
    """Return what each value adds to each column. `band` is yhat, then the `levels`' bounds."""
    size, excess, has_naive = np.abs(y), band[0] - y, ~np.isnan(naive)
    terms = {
        N: np.ones(len(y)),
        SIZE: size,
        ERROR: np.abs(excess),
        EXCESS: excess,
        BASELINE_ERROR: np.abs(baseline - y),
        OVERRIDDEN: (baseline != band[0]).astype(float),
        NAIVE_SIZE: size * has_naive,
        NAIVE_ERROR: np.where(has_naive, np.abs(naive - y), 0),
    }
    for level, low, high in zip(levels, band[1::2], band[2::2], strict=True):
        terms[_PLAIN + 2 * level] = terms[N]
        terms[_PLAIN + 2 * level + 1] = ((low <= y) & (y <= high)).astype(float)
    return terms


def add_terms(sums: Floats, rows: Ints, terms: dict[int, Floats]) -> None:
    for column, values in terms.items():
        sums[:, column] += np.bincount(rows, values, len(sums))


def accuracy_of(sums: Sequence[float], levels: Sequence[str]) -> Accuracy:
    def ratio(above: int, below: int) -> float | None:
        return sums[above] / sums[below] if sums[below] else None

    counted = zip(levels, sums[_PLAIN::2], sums[_PLAIN + 1 :: 2], strict=True)
    return {
        "n": int(sums[N]),
        "wape": ratio(ERROR, SIZE),
        "bias": ratio(EXCESS, SIZE),
        "mae": ratio(ERROR, N),
        "coverage": {level: inside / count for level, count, inside in counted if count},
        "baseline_wape": ratio(BASELINE_ERROR, SIZE),
        "naive_wape": ratio(NAIVE_ERROR, NAIVE_SIZE),
        "overridden": int(sums[OVERRIDDEN]),
    }


def worst_first(sums: Floats, order: str) -> Ints:
    """Return the rows in this order. Those that tie stay as they are."""
    with np.errstate(divide="ignore", invalid="ignore"):
        badness = {
            "worst": sums[:, ERROR],
            "wape": np.nan_to_num(sums[:, ERROR] / sums[:, SIZE]),
            "bias": np.abs(sums[:, EXCESS]),
            "override": sums[:, ERROR] - sums[:, BASELINE_ERROR],
            "id": np.zeros(len(sums)),
        }
    return np.argsort(-badness[order], kind="stable")
