"""Judging and choosing models."""

from fastapi import APIRouter

from priorcast.service.api.computing import add_operation
from priorcast.service.operations.backtest import BACKTEST
from priorcast.service.operations.tune import TUNE

router = APIRouter(tags=["Evaluation"])
add_operation(router, "/v1/tune", TUNE, "Choose a model's discounts")
add_operation(router, "/v1/backtest", BACKTEST, "Score a model from rolling origins")
