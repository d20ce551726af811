"""A series' first days: at rest, empty, or sent the wrong rows."""

import numpy as np
import pytest

from tests.support.models import dlm
from tests.support.stored import Stored, history


@pytest.mark.parametrize("rest", [0, 5])
@pytest.mark.parametrize("reading", [True, False])
def test_a_series_that_rested_for_a_year_takes_up_its_first_sales(api, rest, reading):
    series = Stored(api, f"launch-{rest}-{reading}").put(y=[rest] * 365)
    for value in np.random.default_rng(1).poisson(5, 40).tolist():
        series.observe(y=value)
        if reading:
            assert series.forecast(1)["intervals"]["95"]["hi"][0] < 100
    bounds = series.forecast(1)["intervals"]["95"]
    assert bounds["lo"][0] < 4.5
    assert 5.5 < bounds["hi"][0] < 20


def test_an_empty_series_needs_its_model_s_regressors_from_the_first_value(api):
    model = dlm({"type": "trend"}, {"type": "regression", "columns": "price"})
    series = Stored(api, "needs a price").put(model=model)
    assert series.observe(422, y=5)["code"] == "missing_x"
    assert series.observe(y=5, x={"price": 2})["n"] == 1


def test_a_table_for_another_series_is_refused(api):
    series = Stored(api, "north shop").put(**history())
    table, path = "unique_id,ds,y\nsouth shop,2000-02-01,999\n", f"{series.path}/observations"
    assert api.post(path, content=table).json()["code"] == "wrong_series"
    assert series.get()["version"] == 1
    assert api.post(path, content=table.replace("south", "north")).status_code == 200


def test_a_slip_that_opens_a_long_gap_is_reported(api):
    update = Stored(api, "slipped").put(**history()).observe(ds="2015-01-01", y=120)
    assert "missing_steps" in [warning["code"] for warning in update["warnings"]]
