import numpy as np
import pytest

from priorcast.data.grid import to_grid
from priorcast.models.interventions import Ignore

MODEL = {"type": "dlm", "components": [{"type": "trend"}]}


def calendar_of(*ds):
    return to_grid([1.0] * len(ds), ds=ds, max_steps=100).calendar


@pytest.mark.parametrize("form", ["{}", "{}-01-01", "{}-12-31"])
def test_a_number_that_can_only_be_a_year_is_read_as_one(form):
    calendar, spec = (
        calendar_of(*map(form.format, (2020, 2021, 2022))),
        Ignore(type="ignore", t=2027, until=2028),
    )
    assert spec.steps(calendar, ()) == spec.with_dates(calendar).steps(calendar, ()) == range(8, 10)
    assert spec.with_dates(calendar).ds == form.format(2027)
    assert Ignore(type="ignore", t=8).steps(calendar, ()) == range(8, 9)


def test_steps_of_other_series_stay_steps():
    for ds in [("0800", "0801", "0802"), ("2020-01", "2020-02", "2020-03")]:
        assert Ignore(type="ignore", t=1200).steps(calendar_of(*ds), ()) == range(1200, 1201)


def test_a_stored_series_of_years_takes_interventions_and_overrides_by_year(api):
    url, y = "/v1/series/by-year", np.random.default_rng(0).normal(100, 1, 15).tolist()
    api.put(
        url, json={"ds": list(map(str, range(2010, 2025))), "y": y, "model": MODEL}
    ).raise_for_status()
    api.post(
        f"{url}/interventions", json={"type": "effect", "t": 2027, "amount": 50}
    ).raise_for_status()
    api.post(
        "/v1/overrides", json={"ids": ["by-year"], "t": 2025, "until": 2026, "value": 7}
    ).raise_for_status()
    yhat = api.get(f"{url}/forecast?h=4").json()["forecast"]["yhat"]
    assert yhat == pytest.approx([7, 7, 150, 100], rel=0.1)
