"""A fit's sections for series with closed steps, and for counts."""

import numpy as np
import pytest

from tests.support.models import dlm, monthly


def test_closures_take_the_other_components_away_where_a_step_is_closed(post):
    y = np.array(monthly(140)) * (np.arange(140) % 7 != 3)
    parts = post("/v1/fit", y=y.tolist(), freq="D", include="components")["components"]
    fitted = np.sum([part["smoothed"]["yhat"] for part in parts.values()], axis=0)
    assert fitted[-28:] == pytest.approx(y[-28:], abs=5)
    assert parts["closures"]["smoothed"]["yhat"][-4] < -100


def test_the_coverage_of_counts_is_that_of_their_whole_number_intervals(post):
    y, model = np.random.default_rng(0).poisson(0.7, 200), dlm({"type": "trend"}, family="poisson")
    fit = post("/v1/fit", y=y.tolist(), model=model, include=["one_step", "residuals", "filtered"])
    for level, band in fit["one_step"]["intervals"].items():
        assert fit["residuals"]["coverage"][level] == np.mean((band["lo"] <= y) & (y <= band["hi"]))
    assert set(fit["filtered"]["S"]) == {None}
