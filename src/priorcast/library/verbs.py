"""Forecasting and backtesting one series or many."""

from collections.abc import Mapping
from typing import Any

from priorcast.data.option_text import Fields
from priorcast.data.tabular import warnings_in
from priorcast.errors import Caveat, InvalidInput
from priorcast.forecasting.backtest import BACKTEST
from priorcast.forecasting.batch import BATCH
from priorcast.forecasting.forecast import FORECAST
from priorcast.forecasting.operation import Operation
from priorcast.forecasting.totals.backtest import BATCH_BACKTEST
from priorcast.library.frames import Frame
from priorcast.library.inputs import Data, Input, options_of, read_one_or_many
from priorcast.library.notices import progress_bar, warn
from priorcast.library.results import Result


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
        priorcast.forecast(frame, h=12, aggregate=[[], ["region"]])     # and totals that add up
        priorcast.forecast(frame, h=12, components=True)                # and what yhat is made of
        priorcast.forecast(frame, h=12, related=["dept"])       # series learn from one another
        priorcast.forecast(frame, h=12, like={"new": ["old"]}, scale={"new": 0.5})

    Args:
        data: A pandas or Polars frame with `unique_id`, `ds`, `y` and regressors; a Series; a
            list or an array; or the path of a file.
        h: How many steps ahead. By default the length of `x_future`, or 1.
        level: Central intervals, in percent. By default 80 and 95.
        model: A dictionary, or an object of `priorcast.specs`. By default the automatic model.
        x_future: The regressors over the horizon: a frame like the data, or lists by name.
        details: Whether to return a `Result`, which has the API's whole answer.
        progress: Whether to show a bar. By default only a sampled model does.
        **options: Any other field of POST /v1/forecast or of a batch, such as `aggregate`, or an
            option for reading a table. `related`, `like` and `scale` are the automatic model's,
            and the last two may be given by id.

    Returns:
        A frame of the data's kind, or else of pandas: unique_id, ds, yhat, lo-80, hi-80, ...

    Raises:
        InvalidInput: With the API's `code`. Of many series, one that fails gets a warning and a
            row with its `error`, and the others are still forecast.
    """
    options = options_of({"h": h, "level": level, "model": model, **options})
    result = _run(FORECAST, BATCH, data, options, progress, x_future=x_future)
    return result if details else result.frame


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
        priorcast.backtest(frame, h=12, details=True).all_scores    # beside naive forecasts'

    Each window is given the true future of any regressors, which `known_regressors` then names.

    Args:
        data: As for `forecast`.
        h: How many steps each window has. By default 1.
        n_windows: How many origins. By default up to 5, within the series' second half.
        model: As for `forecast`.
        details: Whether to return a `Result`, which has the scores.
        progress: Whether to show a bar. By default only a sampled model does.
        **options: Any other field of POST /v1/backtest or of a batch, such as `aggregate`, or an
            option for reading a table.

    Returns:
        A frame with a row for each step of each window: unique_id, ds, origin, y, yhat, lo-80, ...
    """
    options = options_of({"h": h, "n_windows": n_windows, "model": model, **options})
    result = _run(BACKTEST, BATCH_BACKTEST, data, options, progress)
    return result if details else result.frame


def _run(
    one: Operation[Any],
    many: Operation[Any],
    data: Data,
    options: Fields,
    progress: bool | None,
    *,
    x_future: Any = None,
) -> Result:
    """Run the operation for one series, unless the data or an option call for the one for many."""
    given = read_one_or_many(data, options, one.request, many.request, x_future)
    operation = many if isinstance(given.request, many.request) else one
    title = f"{one.name.capitalize()}ing"
    with progress_bar(title, shown=shows_progress(given.request, progress)) as bar:
        return conclude(operation.run(given.request, bar), given)


def shows_progress(request: Any, asked: bool | None) -> bool:
    return bool(request.model and request.model.needs_job) if asked is None else asked


def conclude(answer: Mapping[str, Any], given: Input) -> Result:
    """Issue the answer's warnings, and raise the first error if every series failed."""
    answer = {**answer, "warnings": [*given.warnings, *answer["warnings"]]}
    failed = [part for part in answer.get("results", ()) if "error" in part]
    failures = [f"Series {part['id']!r} failed: {part['error']['detail']}" for part in failed]
    if failed and len(failed) == len(answer["results"]):
        raise InvalidInput(failed[0]["error"]["code"], failures[0])
    warn(warnings_in(answer))
    warn(Caveat(code="series_failed", message=message) for message in failures)
    return Result(answer, given.label, given.style)
