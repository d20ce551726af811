"""Forecasting many series with shared options, each on its own."""

from hashlib import blake2b
from typing import Any

from priorcast.errors import InvalidInput, as_failure
from priorcast.forecasting.forecast import FORECAST, forecast_series, horizon
from priorcast.forecasting.operation import Operation
from priorcast.forecasting.schemas.requests import (
    BatchRequest,
    BatchSeries,
    ForecastOptions,
    ForecastRequest,
    Modelling,
)
from priorcast.forecasting.schemas.results import BatchFailure, BatchForecast, BatchResult
from priorcast.limits import check_limit, limits
from priorcast.models.base import Progress, sub_progress
from priorcast.schema import validate

_SHARED = (*Modelling.model_fields, *ForecastOptions.model_fields)
_DEFAULTS = ("freq", "timezone", "duplicates", "absent")
_SAMPLE = 200  # series whose cost stands for that of all


def forecast_batch(request: BatchRequest, progress: Progress) -> BatchResult:
    _check_size(request)
    results: list[BatchForecast | BatchFailure] = []
    for i, raw in enumerate(request.series):
        progress(i / len(request.series))
        try:
            key, single = _single(request, raw)
            result = forecast_series(single, sub_progress(progress, i, len(request.series)))
            results.append({"id": key, **result})
        except InvalidInput as error:
            results.append({"id": _id_of(raw), "error": as_failure(error)})
    return {"results": results, "warnings": []}


def stream_seed(seed: int, series_id: str | int) -> int:
    """Return a series' own seed, which depends on no other series and on no place in a batch."""
    digest = blake2b(f"{seed} {series_id}".encode(errors="replace"), digest_size=8).digest()
    return int.from_bytes(digest, "little") >> 1


def _single(request: BatchRequest, raw: Any) -> tuple[str | int, ForecastRequest]:
    series = validate(BatchSeries, raw)
    fields = {name: getattr(request, name) for name in _SHARED}
    fields |= {name: value for name, value in series if name != "id"}
    fields |= {
        name: getattr(request, name) for name in _DEFAULTS if name not in series.model_fields_set
    }
    fields["interventions"] = request.interventions + series.interventions
    fields["seed"] = stream_seed(request.seed, series.id)
    return series.id, ForecastRequest.model_construct(**fields)


def _id_of(raw: Any) -> str | int | None:
    key = raw.get("id") if isinstance(raw, dict) else None
    return key if isinstance(key, str) or (isinstance(key, int) and abs(key) < 2**63) else None


def _check_size(request: BatchRequest) -> None:
    count = len(request.series)
    check_limit("max_batch", count, "The number of series", ("series",))
    each = horizon(request, None) * (request.paths + len(request.quantiles) + 1)
    check_limit("max_values", count * each, "The number of values asked for", ("series",))


def _seconds(request: BatchRequest) -> float:
    _check_size(request)
    stride, total = max(1, len(request.series) // _SAMPLE), 0.0
    for raw in request.series[::stride]:
        try:
            total += stride * (1e-3 + FORECAST.seconds(_single(request, raw)[1]))
        except InvalidInput:
            continue
        if total > 100 * limits().max_inline_seconds:
            break
    return total


BATCH = Operation("batch", BatchRequest, BatchResult, forecast_batch, _seconds)
