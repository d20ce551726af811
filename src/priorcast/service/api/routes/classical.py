"""Looking at a series before it has a model, and at a model without a series."""

from fastapi import APIRouter

from priorcast.forecasting.diagnose import DIAGNOSE
from priorcast.forecasting.explain import EXPLAIN
from priorcast.forecasting.simulate import SIMULATE
from priorcast.service.api.execution.computing import add_operation

router = APIRouter(tags=["Analysis"])
add_operation(router, "/v1/diagnose", DIAGNOSE, "Correlations, spectrum and stationarity")
add_operation(router, "/v1/explain", EXPLAIN, "What a given model implies")
add_operation(router, "/v1/simulate", SIMULATE, "Draw series from a given model")
