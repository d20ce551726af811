import pytest

from tests.support.classical import arma_series, as_json, with_gaps
from tests.support.stored import Stored

Y = as_json(with_gaps(20 + arma_series([1.1, -0.5], count=45), [18, 30, 31]))
AR2 = {"type": "ar", "order": 2}


@pytest.mark.parametrize("y", [Y, [0.0] * 12 + Y[:12]], ids=["gaps", "constant at first"])
def test_a_stored_ar_is_the_batch_fit_after_every_observation(api, y):
    series = Stored(api).put(y=y[:2], model=AR2)
    for count in range(3, len(y) + 1):
        series.observe(y=y[count - 1])
        if count >= 6:
            series.assert_forecast_is_that_of(y=y[:count], model=AR2)


@pytest.mark.parametrize("t", [1, 5, 25])
def test_a_stored_ar_is_the_batch_fit_after_a_correction(api, post, t):
    series, y = Stored(api).put(y=Y, model=AR2), [*Y[: t - 1], 21.5, *Y[t:]]
    series.observe(y=21.5, t=t)
    series.assert_forecast_is_that_of(y=y, model=AR2)
    stored, sent = series.get("fit")["posterior"], post("/v1/fit", y=y, model=AR2)["posterior"]
    assert stored["phi[2]"]["quantiles"] == pytest.approx(sent["phi[2]"]["quantiles"])


def test_a_stored_ar_can_ignore_one_of_its_first_values(api):
    series = Stored(api).put(y=Y, model=AR2)
    series.post("interventions", 201, type="ignore", t=3)
    series.assert_forecast_is_that_of(y=[*Y[:2], None, *Y[3:]], model=AR2)


def test_a_stored_arima_filters_on_with_its_coefficients(api, airline):
    model = {"type": "arima", "order": [0, 1, 1], "seasonal_order": [0, 1, 1, 12]}
    y = as_json(with_gaps(airline, [3, 135]))
    series = Stored(api).put(y=y[:130], model=model)
    for value in y[130:]:
        series.observe(y=value)
    series.assert_forecast_is_that_of(y=y, model=series.get("forecast")["model"])
