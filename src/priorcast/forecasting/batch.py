"""Forecasting many series with shared options, each on its own, or with their totals."""

from priorcast.errors import InvalidInput, as_failure
from priorcast.forecasting.forecast import FORECAST, forecast_series, horizon
from priorcast.forecasting.operation import Operation
from priorcast.forecasting.schemas.requests import (
    BatchRequest,
    ForecastRequest,
)
from priorcast.forecasting.schemas.results import BatchFailure, BatchForecast, BatchResult
from priorcast.forecasting.singles import id_of, single_of
from priorcast.forecasting.totals.batch import forecast_with_totals
from priorcast.forecasting.totals.forecast import joint_seconds
from priorcast.limits import check_limit, limits
from priorcast.models.base import Progress, sub_progress

_SAMPLE = 200  # series whose cost stands for that of all


def forecast_batch(request: BatchRequest, progress: Progress) -> BatchResult:
    _check_size(request)
    if request.aggregate is not None:
        return forecast_with_totals(request, progress)
    results: list[BatchForecast | BatchFailure] = []
    for i, raw in enumerate(request.series):
        progress(i / len(request.series))
        try:
            key, _, single = single_of(request, raw, ForecastRequest)
            result = forecast_series(single, sub_progress(progress, i, len(request.series)), key)
            results.append({"id": key, **result})
        except InvalidInput as error:
            results.append({"id": id_of(raw), "error": as_failure(error)})
    return {"results": results, "warnings": []}


def _check_size(request: BatchRequest) -> None:
    count = len(request.series)
    check_limit("max_batch", count, "The number of series", ("series",))
    each = horizon(request, None) * (request.paths + len(request.quantiles) + 1)
    check_limit("max_values", count * each, "The number of values asked for", ("series",))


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
    return total


BATCH = Operation("batch", BatchRequest, BatchResult, forecast_batch, _seconds)
