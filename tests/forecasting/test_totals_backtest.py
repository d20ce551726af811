"""Backtests of many series and their totals."""

import numpy as np
import pytest

from priorcast.forecasting.backtest import BACKTEST
from priorcast.forecasting.batch import BATCH
from priorcast.forecasting.totals.backtest import BATCH_BACKTEST
from priorcast.models.base import no_progress
from priorcast.schema import validate
from tests.support.models import monthly
from tests.support.stored import codes, months, numbers

SERIES = [
    {"id": f"shop-{i}", "tags": {"side": i % 2}, "y": monthly(48, i), "ds": months(48)}
    for i in range(3)
]
WINDOWS = {"h": 4, "n_windows": 2}


def run(operation, **body):
    return operation.run(validate(operation.request, body), no_progress)


def test_each_window_is_the_joint_forecast_from_what_was_known_then():
    late = {"id": "late", "tags": {"side": 1}, "y": monthly(6), "ds": months(48)[42:]}
    groupings = [[], ["side"]]
    result = run(BATCH_BACKTEST, series=[*SERIES, late], aggregate=groupings, **WINDOWS)
    first, second = result["aggregates"][0]["windows"]
    known = [each | {"y": each["y"][:40], "ds": each["ds"][:40]} for each in SERIES]
    then = run(BATCH, series=known, h=4, aggregate=groupings)["aggregates"][0]["forecast"]
    assert numbers(first["forecast"]) == pytest.approx(numbers(then), rel=1e-12)
    sums = np.sum([each["y"] for each in SERIES], axis=0)
    assert first["y"] == pytest.approx(sums[40:44])
    assert second["y"] == pytest.approx(sums[44:] + late["y"][2:])
    assert codes(result) == ["series_not_begun"]
    assert [len(each["windows"]) for each in result["results"]] == [2, 2, 2, 1]

    total, _, series = result["groupings"]
    scale = np.mean(first["y"] + second["y"])
    assert total["scaled_crps"] == pytest.approx(
        result["aggregates"][0]["scores"]["model"]["crps"] / scale
    )
    assert (total["by"], series["by"]) == ([], None)


def test_without_groupings_each_series_is_backtested_alone():
    good, bad = run(BATCH_BACKTEST, series=[SERIES[0], {"id": "short", "y": [1]}], **WINDOWS)[
        "results"
    ]
    alone = run(BACKTEST, y=SERIES[0]["y"], ds=SERIES[0]["ds"], **WINDOWS)
    assert good["scores"] == alone["scores"]
    assert bad["error"]["code"] == "too_few_points"
