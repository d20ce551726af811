"""Judging and choosing models, and measuring events."""

from fastapi import APIRouter

from priorcast.forecasting.backtest import BACKTEST
from priorcast.forecasting.impact import IMPACT
from priorcast.forecasting.totals.backtest import BATCH_BACKTEST
from priorcast.forecasting.tune import TUNE
from priorcast.service.api.execution.computing import add_operation

router = APIRouter(tags=["Evaluation"])
add_operation(router, "/v1/tune", TUNE, "Choose a model's discounts")
add_operation(
    router, "/v1/backtest", BACKTEST, "Score a model from rolling origins", many=BATCH_BACKTEST
)
add_operation(router, "/v1/backtest/batch", BATCH_BACKTEST, "Score many series, and their totals")
add_operation(router, "/v1/impact", IMPACT, "Measure what an event did")
