"""The automatic model keeps its accuracy on a fixed sample of M3, through the running service.

`make bench-accuracy` scores whole competitions. When a change makes these scores better, record
the new ones, so that the guard stays tight.
"""

import numpy as np
import pytest

from benchmarks.accuracy.competitions import SETS
from benchmarks.accuracy.scorer import METRICS, score
from benchmarks.accuracy.served import as_prediction, as_series

SLACK = 0.015
RECORDED = {
    "yearly": {"sMAPE": 14.981, "MASE": 2.8590, "MSIS": 21.607, "cover95": 0.9213},
    "quarterly": {"sMAPE": 8.501, "MASE": 1.0590, "MSIS": 8.790, "cover95": 0.9266},
    "monthly": {"sMAPE": 12.764, "MASE": 0.7969, "MSIS": 6.003, "cover95": 0.9600},
    "other": {"sMAPE": 5.554, "MASE": 1.9456, "MSIS": 13.942, "cover95": 0.9302},
}


@pytest.fixture(scope="module")
def sample():
    """Every fourth series. All have even numbers, on which the model was not tuned."""
    return [case for case in SETS["m3"]() if case.number % 4 == 0]


@pytest.mark.parametrize("group", RECORDED)
def test_the_automatic_model_is_as_accurate_on_m3_as_recorded(post, sample, group):
    cases = [case for case in sample if case.group == group]
    series = [{"id": case.number, **as_series(case)} for case in cases]
    results = post("/v1/forecast/batch", series=series, h=cases[0].test.size)["results"]
    scores = [
        score(case, as_prediction(result["forecast"]))
        for case, result in zip(cases, results, strict=True)
    ]
    found = dict(zip(METRICS, np.mean(scores, axis=0).tolist(), strict=True))
    recorded = RECORDED[group]
    for name in ("sMAPE", "MASE", "MSIS"):
        assert found[name] <= (1 + SLACK) * recorded[name], (name, found)
    assert abs(found["cover95"] - 0.95) <= abs(recorded["cover95"] - 0.95) + SLACK, found
