"""The forecasts of those stored series that can be run from their bytes, on several cores."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, cast

from priorcast.core.dlm.bank import IN_GAP, LOG_LIKELIHOOD, OBSERVED, Bank
from priorcast.core.dlm.filter import NO_INTERVENTIONS
from priorcast.data.categories import new_category_warnings
from priorcast.data.series import Columns
from priorcast.errors import Caveat
from priorcast.forecasting.caveats import (
    has_odd_regressors,
    implausible_warnings,
    may_end_in_gap,
    range_warnings,
    value_warnings,
)
from priorcast.forecasting.forecast import horizon
from priorcast.forecasting.schemas.requests import ForecastOptions
from priorcast.models.auto.report import describe_each
from priorcast.models.base import Progress
from priorcast.service.series.results import StoredForecast
from priorcast.service.series.schemas import FleetRequest
from priorcast.service.series.state.bulk_columns import Numbers, are_numbers, as_numbers
from priorcast.service.series.state.bulk_runs import (
    Runnable,
    alike,
    forecasts_of,
    run_group,
    runnable,
    thread_count,
)
from priorcast.service.series.state.caveats import series_warnings
from priorcast.service.series.state.future import future_by
from priorcast.service.series.state.plan import Plan, plans_of
from priorcast.service.series.state.series import Series
from priorcast.service.storage import groups as group_rows
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.database import database
from priorcast.service.storage.namespaces import carried
from priorcast.service.storage.series import SeriesRow

_MOST_SERIES, _MOST_STEPS = 250, 6000  # that are read and forecast together
_LONGEST_HORIZON = 400  # beyond it, a series' steps cost far more than building its model


def forecast_together(
    ids: Sequence[str], options: FleetRequest, progress: Progress
) -> dict[str, StoredForecast]:
    """Return by id the forecasts of those series that need nothing but their bytes and plans."""
    if (h := horizon(options, None)) > _LONGEST_HORIZON:
        return {}

    def prepare(row: SeriesRow, plan: Plan | None) -> Runnable | None:
        if not (sent := options.x_future.get(row.id)) and not plan:
            return runnable(0, row, h)
        if sent and not options.h:  # they then give the horizon
            return None
        return runnable(0, row, h, regressors=partial(_regressors, sent, plan, h))

    def forecast(some: Sequence[str]) -> list[StoredForecast]:
        with database().read() as connection:
            rows = series_rows.find(connection, some)
            if group_rows.any_kinship(connection):
                warned = group_rows.borrowers_to_warn(connection, [row.key for row in rows])
                rows = [row for row in rows if row.key not in warned]
            plans = plans_of(connection, rows)
        prepared = [prepare(row, plans.get(row.key)) for row in rows if row.due_at is None]
        groups = alike([each for each in prepared if each and _is_usual(each, h)], states=True)
        return [each for group in groups for each in _forecast_group(group, options, h)]

    size = min(_MOST_SERIES, _MOST_STEPS // h)
    pieces = [ids[start : start + size] for start in range(0, len(ids), size)]
    results: dict[str, StoredForecast] = {}
    pool = ThreadPoolExecutor(thread_count(), "fleet")
    try:
        for i, piece in enumerate(pool.map(carried(forecast), pieces)):
            progress(i / len(pieces))
            results |= {each["id"]: each for each in piece}
    finally:
        pool.shutdown(cancel_futures=True)
    return results


def _regressors(sent: Columns | None, plan: Plan | None, h: int, series: Series) -> Numbers | None:
    assert series.model is not None
    steps, names = range(series.row.n + 1, series.row.n + 1 + h), series.model.inputs.regressors
    x_future: Any = future_by(plan, series, sent, steps) if plan else sent
    if x_future.keys() <= set(names) and are_numbers(x_future):
        return cast(Numbers, x_future)
    if new_category_warnings(x_future, series.config.regressors):
        return None
    return as_numbers(x_future, "x_future", names)


def _is_usual(series: Runnable, h: int) -> bool:
    """Return whether its forecast has a closed form, and its `chosen` is made here or is none."""
    simulated = h > 1 and len(series.model.prior.state.lags)
    return series.config.model_type in ("auto", "dlm") and not simulated


def _forecast_group(
    group: list[Runnable], options: ForecastOptions, h: int
) -> list[StoredForecast]:
    group, run = run_group(group, h, states=True)
    if not group:
        return []
    banks, forecasts = run.side_by_side(), forecasts_of(group, run, options)
    counters, models = banks.state.counters.tolist(), [each.model for each in group]
    chosen = describe_each(models, banks) if group[0].config.model_type == "auto" else None
    tallies = banks.state.tally.reshape(len(group), -1).tolist()
    doubtful = {
        series.row.key: (series, run.bank(i))
        for i, (series, tally) in enumerate(zip(group, tallies, strict=True))
        if has_odd_regressors(series.model, tally)
        or (counters[IN_GAP][i] and may_end_in_gap(tally))
    }
    from_record = _warnings_from_record(doubtful) if doubtful else {}
    results: list[StoredForecast] = []
    for i, (series, model, forecast) in enumerate(zip(group, models, forecasts, strict=True)):
        row, tally = series.row, tallies[i]
        if row.key in doubtful:
            warnings = from_record.get(row.key)
        else:
            own = value_warnings(model, tally, counters[OBSERVED][i]) if row.n else []
            warnings = model.warnings + own
        if forecast is None or warnings is None:
            continue  # it has an error to be told of, or has changed meanwhile
        warnings += range_warnings(model.inputs, series.x, h) if series.x else []
        warnings += implausible_warnings(model, tally, forecast["yhat"], NO_INTERVENTIONS, 0)
        result: StoredForecast = {
            "id": row.id,
            "n": row.n,
            "version": row.version,
            "model": model.spec,
            "freq": series.config.known_freq,
            "log_likelihood": counters[LOG_LIKELIHOOD][i],
            "warnings": warnings,
            "forecast": forecast,
        }
        if chosen:
            result["chosen"] = chosen[i]
        results.append(result)
    return results


def _warnings_from_record(doubtful: Mapping[int, tuple[Runnable, Bank]]) -> dict[int, list[Caveat]]:
    """Return by key all the warnings of series whose record may add some, if it is as it was."""
    warnings = {}
    with database().read() as connection:
        ids = [series.row.id for series, _ in doubtful.values()]
        now = {row.key: row for row in series_rows.find(connection, ids, bare=True)}
        for key, (each, bank) in doubtful.items():
            if now.get(key) == each.row._replace(state=None, packed_model=None):
                series = Series(each.row, each.config, each.model)
                warnings[key] = series_warnings(connection, series, bank)
    return warnings
