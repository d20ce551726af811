"""Forecasting many series with shared options, each on its own, or with their totals."""

from functools import partial
from typing import Any

from priorcast.errors import InvalidInput, as_failure
from priorcast.forecasting.forecast import FORECAST, forecast_series, horizon, values_per_step
from priorcast.forecasting.operation import Operation
from priorcast.forecasting.parallel import in_parallel
from priorcast.forecasting.related.census import seeks_peers
from priorcast.forecasting.related.shares import (
    GROUPS_SHARE,
    Share,
    shares_of,
)
from priorcast.forecasting.schemas.requests import (
    BatchRequest,
    ForecastRequest,
)
from priorcast.forecasting.schemas.results import BatchFailure, BatchForecast, BatchResult
from priorcast.forecasting.singles import id_of, single_of, without_series
from priorcast.forecasting.totals.batch import forecast_with_totals
from priorcast.forecasting.totals.forecast import joint_seconds
from priorcast.limits import check_limit, limits
from priorcast.models.base import Progress, split_progress

_SAMPLE = 200  # series whose cost stands for that of all


def forecast_batch(request: BatchRequest, progress: Progress) -> BatchResult:
    _check_size(request)
    learning, progress = split_progress(progress, GROUPS_SHARE * seeks_peers(request))
    shares = shares_of(request, learning)
    if request.aggregate is not None:
        return forecast_with_totals(request, shares, progress)
    sources = list(zip(request.series, shares, strict=True))
    forecast = partial(_forecast_one, without_series(request))
    return {"results": list(in_parallel(forecast, sources, progress)), "warnings": []}


def _forecast_one(
    options: BatchRequest, source: tuple[Any, Share], progress: Progress
) -> BatchForecast | BatchFailure:
    raw, share = source
    try:
        key, _, single = single_of(options, raw, ForecastRequest)
        return {"id": key, **forecast_series(share.given_to(key, single), progress, key)}
    except InvalidInput as error:
        return {"id": id_of(raw), "error": as_failure(error)}


def _check_size(request: BatchRequest) -> None:
    count = len(request.series)
    check_limit("max_batch", count, "The number of series", ("series",))
    regressors = sum(map(_regressor_count, request.series)) if request.components else 0
    each = horizon(request, None) * values_per_step(request, regressors / count)
    check_limit("max_values", count * each, "The number of values asked for", ("series",))


def _regressor_count(raw: Any) -> int:
    """Count those of a series that is yet to be validated."""
    x = raw.get("x") if isinstance(raw, dict) else getattr(raw, "x", None)
    return len(x) if isinstance(x, dict) else 0


def _seconds(request: BatchRequest) -> float:
    _check_size(request)
    stride, total = max(1, len(request.series) // _SAMPLE), 0.0
    joint = joint_seconds(request) if request.aggregate else 0.0
    for raw in request.series[::stride]:
        try:
            single = single_of(request, raw, ForecastRequest).request
            total += stride * (1e-3 + joint + FORECAST.seconds(single))
        except InvalidInput:
            continue
        if total > 100 * limits().max_inline_seconds:
            break
    return total * (1 + GROUPS_SHARE * seeks_peers(request))


BATCH = Operation("batch", BatchRequest, BatchResult, forecast_batch, _seconds)
