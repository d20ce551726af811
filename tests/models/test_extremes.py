"""A number at the edge of what a spec allows gives a result or a refusal, and never a crash."""

from contextlib import suppress

import numpy as np
import pytest

from priorcast.errors import InvalidInput
from priorcast.forecasting.fit_report import FIT
from priorcast.forecasting.forecast import FORECAST
from priorcast.models.base import no_progress
from priorcast.schema import validate
from tests.support.models import dlm, monthly

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
PARTS = [
    {"type": "trend", "order": 2},
    {"type": "seasonal", "period": 4},
    {"type": "arma", "ar": [0.5], "ma": [0.3]},
    {"type": "arma", "order": [1, 0]},
    {"type": "autoregression", "order": 1},
]


def specs(part, edge):
    for field in ("W", "W_ratio", "C0", "m0", *["variance"] * (part["type"] == "arma")):
        for variance in ({}, {"V": 1}, {"V": 1 / edge}, {"S0": 1 / edge}):
            yield dlm(part | {field: edge}, variance=variance)


@pytest.mark.parametrize("edge", [1e250, 1e-250])
@pytest.mark.parametrize("part", PARTS, ids=lambda part: "-".join(part) + part["type"])
def test_an_extreme_spec_gives_finite_numbers_or_a_refusal(part, edge):
    for model in specs(part, edge):
        body = {"y": monthly(12), "model": model}
        with suppress(InvalidInput):
            request = validate(FORECAST.request, body | {"h": 2, "paths": 2, "total": True})
            assert np.isfinite(FORECAST.run(request, no_progress)["forecast"]["yhat"]).all(), model
            FIT.run(validate(FIT.request, body | {"include": ["smoothed"]}), no_progress)
