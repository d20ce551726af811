"""Forecasting and backtesting one series or many."""

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ConfigDict

from priorcast.data.tabular import warnings_in
from priorcast.errors import Caveat, InvalidInput, as_failure
from priorcast.forecasting.backtest import BACKTEST
from priorcast.forecasting.batch import BATCH
from priorcast.forecasting.forecast import FORECAST
from priorcast.forecasting.schemas.evaluation import BacktestRequest
from priorcast.forecasting.schemas.requests import BatchRequest, ForecastRequest
from priorcast.library.frames import Frame
from priorcast.library.inputs import Data, Input, options_of, read
from priorcast.library.notices import progress_bar, warn
from priorcast.library.results import Result
from priorcast.models.base import Progress, sub_progress
from priorcast.schema import validate


def forecast(
    data: Data,
    h: int | None = None,
    *,
    level: Any = None,
    model: Any = None,
    x_future: Any = None,
    details: bool = False,
    progress: bool | None = None,
    **options: Any,
) -> Frame:
    """Forecast each series in the data `h` steps ahead.

        priorcast.forecast(frame, h=12)
        priorcast.forecast([52, 61, 74, 58, 57, 66, 81, 62], h=4, freq="QS", level=90)
        priorcast.forecast("sales.xlsx", h=6, target_col="Units", total=True)

    Args:
        data: A pandas or Polars frame with `unique_id`, `ds`, `y` and regressors; a Series; a
            list or an array; or the path of a file.
        h: How many steps ahead. By default the length of `x_future`, or 1.
        level: Central intervals, in percent. By default 80 and 95.
        model: A dictionary, or an object of `priorcast.specs`. By default the automatic model.
        x_future: The regressors over the horizon: a frame like the data, or lists by name.
        details: Whether to return a `Result`, which has the API's whole answer.
        progress: Whether to show a bar. By default only a sampled model does.
        **options: Any other field of POST /v1/forecast, or option for reading a table.

    Returns:
        A frame of the data's kind, or else of pandas: unique_id, ds, yhat, lo-80, hi-80, ...

    Raises:
        InvalidInput: With the API's `code`. Of many series, one that fails gets a warning and a
            row with its `error`, and the others are still forecast.
    """
    options = options_of({"h": h, "level": level, "model": model, **options})
    for_many = BatchRequest.model_fields.keys() - ForecastRequest.model_fields.keys()
    schema = BatchRequest if for_many & options.keys() else ForecastRequest
    given = read(data, options, schema, BatchRequest, x_future)
    operation: Any = BATCH if isinstance(given.request, BatchRequest) else FORECAST
    with progress_bar("Forecasting", shown=shows_progress(given.request, progress)) as bar:
        result = conclude(operation.run(given.request, bar), given)
    return result if details else result.frame


class _Backtests(BaseModel):
    """Many series, and the options that they share."""

    model_config = ConfigDict(extra="allow")

    series: list[dict[str, Any]]


def backtest(
    data: Data,
    h: int | None = None,
    *,
    n_windows: int | None = None,
    model: Any = None,
    details: bool = False,
    progress: bool | None = None,
    **options: Any,
) -> Frame:
    """Forecast each series from rolling origins in its past, beside what then happened.

        priorcast.backtest(frame, h=12, n_windows=5)
        priorcast.backtest(frame, h=12, details=True).scores    # beside seasonal naive's

    Args:
        data: As for `forecast`.
        h: How many steps each window has. By default 1.
        n_windows: How many origins. By default up to 5, within the series' second half.
        model: As for `forecast`.
        details: Whether to return a `Result`, which has the scores.
        progress: Whether to show a bar. By default only a sampled model does.
        **options: Any other field of POST /v1/backtest, or option for reading a table.

    Returns:
        A frame with a row for each step of each window: unique_id, ds, origin, y, yhat, lo-80, ...
    """
    options = options_of({"h": h, "n_windows": n_windows, "model": model, **options})
    given = read(data, options, BacktestRequest, _Backtests)
    request = given.request
    many = isinstance(request, _Backtests)
    shared = validate(BacktestRequest, {**request.model_extra, "y": []}) if many else request
    with progress_bar("Backtesting", shown=shows_progress(shared, progress)) as bar:
        result = conclude(_backtests(request, bar) if many else BACKTEST.run(request, bar), given)
    return result if details else result.frame


def _backtests(request: _Backtests, progress: Progress) -> dict[str, Any]:
    results: list[dict[str, Any]] = []
    for i, series in enumerate(request.series):
        fields = {**(request.model_extra or {}), **series}
        key, share = fields.pop("id", i), sub_progress(progress, i, len(request.series))
        try:
            results.append({"id": key, **BACKTEST.run(validate(BacktestRequest, fields), share)})
        except InvalidInput as error:
            results.append({"id": key, "error": as_failure(error)})
    return {"results": results, "warnings": []}


def shows_progress(request: Any, asked: bool | None) -> bool:
    return bool(request.model and request.model.needs_job) if asked is None else asked


def conclude(answer: Mapping[str, Any], given: Input) -> Result:
    """Issue the answer's warnings, and raise the first error if every series failed."""
    answer = {**answer, "warnings": [*given.warnings, *answer["warnings"]]}
    failed = [part for part in answer.get("results", ()) if "error" in part]
    failures = [f"Series {part['id']!r} failed: {part['error']['detail']}" for part in failed]
    if failed and len(failed) == len(answer["results"]):
        raise InvalidInput(failed[0]["error"]["code"], failures[0])
    warn(warnings_in(answer, as_rows=False))
    warn(Caveat(code="series_failed", message=message) for message in failures)
    return Result(answer, given.label, given.style)
