"""The forecasts of those stored series that can be run from their bytes, on all cores."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

from priorcast.core.dlm.bank import IN_GAP, LOG_LIKELIHOOD
from priorcast.cores import usable_cores
from priorcast.forecasting.forecast import horizon
from priorcast.forecasting.schemas.requests import ForecastOptions
from priorcast.models.auto_report import describe_each
from priorcast.service.series.fleet_runs import Runnable, alike, forecasts_of, run_group, runnable
from priorcast.service.series.schemas import StoredForecast
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.database import database

_AT_ONCE = 250  # series that are read together
_LONGEST_HORIZON = 400  # beyond it, a series' steps cost far more than building its model
_MOST_THREADS = 4  # as about a quarter of the work holds the GIL


def forecast_together(
    ids: Sequence[str], options: ForecastOptions, progress: Callable[[int], None]
) -> dict[str, StoredForecast]:
    """Return by id the forecasts of as many of the series as need nothing but their bytes."""
    results: dict[str, StoredForecast] = {}
    if (h := horizon(options, None)) > _LONGEST_HORIZON:
        return results
    threads = min(usable_cores(), _MOST_THREADS)
    running: deque[Future[dict[str, StoredForecast]]] = deque()
    with ThreadPoolExecutor(threads, "fleet") as pool:
        for group in _groups(ids, h):
            running.append(pool.submit(_forecast_group, group, options, h))
            while len(running) > 2 * threads:
                results |= running.popleft().result()
                progress(len(results))
    for future in running:
        results |= future.result()
    return results


def _groups(ids: Sequence[str], h: int) -> Iterator[list[Runnable]]:
    for start in range(0, len(ids), _AT_ONCE):
        with database().read() as connection:
            rows = series_rows.find(connection, ids[start : start + _AT_ONCE])
        prepared = [runnable(0, row, h) for row in rows if row.due_at is None]
        yield from alike([each for each in prepared if each and _is_usual(each, h)])


def _is_usual(series: Runnable, h: int) -> bool:
    """Return whether its forecast has a closed form, and its `chosen` is made here or is none."""
    simulated = h > 1 and len(series.model.prior.state.lags)
    return series.config.model_type in ("auto", "dlm") and not simulated


def _forecast_group(
    group: list[Runnable], options: ForecastOptions, h: int
) -> dict[str, StoredForecast]:
    group, run = run_group(group, h, states=True)
    if not group:
        return {}
    banks, forecasts = run.side_by_side(), forecasts_of(group, run, options)
    counters, models = banks.state.counters.tolist(), [each.model for each in group]
    chosen = describe_each(models, banks) if group[0].config.model_type == "auto" else None
    results: dict[str, StoredForecast] = {}
    for i, (series, model, forecast) in enumerate(zip(group, models, forecasts, strict=True)):
        row = series.row
        if forecast is None or counters[IN_GAP][i]:
            continue  # it may have an error or a warning to be told of
        results[row.id] = {
            "id": row.id,
            "n": row.n,
            "version": row.version,
            "model": model.spec,
            "freq": series.config.known_freq,
            "log_likelihood": counters[LOG_LIKELIHOOD][i],
            "warnings": list(model.warnings),
            "forecast": forecast,
        }
        if chosen:
            results[row.id]["chosen"] = chosen[i]
    return results
