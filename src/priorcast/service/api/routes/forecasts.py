"""Forecasts and fits of series that are sent with the request."""

from fastapi import APIRouter

from priorcast.forecasting.batch import BATCH
from priorcast.forecasting.fit_report import FIT
from priorcast.forecasting.forecast import FORECAST
from priorcast.service.api.execution.computing import add_operation

router = APIRouter(tags=["Forecasts"])
add_operation(router, "/v1/forecast", FORECAST, "Forecast a series", many=BATCH)
add_operation(router, "/v1/forecast/batch", BATCH, "Forecast many series")
add_operation(router, "/v1/fit", FIT, "Fit a model and look inside it")
