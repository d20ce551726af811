"""Forecasts and fits of series that are sent with the request."""

from fastapi import APIRouter

from priorcast.service.api.computing import add_operation
from priorcast.service.operations.batch import BATCH
from priorcast.service.operations.fit import FIT
from priorcast.service.operations.forecast import FORECAST

router = APIRouter(tags=["Forecasts"])
add_operation(router, "/v1/forecast", FORECAST, "Forecast a series", many=BATCH)
add_operation(router, "/v1/forecast/batch", BATCH, "Forecast many series")
add_operation(router, "/v1/fit", FIT, "Fit a model and look inside it")
