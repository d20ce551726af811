"""What a stored series is, and what its model makes of it. None of this changes its version."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from sqlalchemy import Connection

from priorcast.core.dlm.bank import Bank
from priorcast.data.grid import Grid
from priorcast.errors import Conflict
from priorcast.forecasting.caveats import forecast_warnings
from priorcast.forecasting.fit_report import report, report_seconds
from priorcast.forecasting.fitted import filter_series
from priorcast.forecasting.forecast import forecast_from, horizon
from priorcast.forecasting.schemas.requests import FitOptions
from priorcast.forecasting.schemas.results import Modelled
from priorcast.limits import check_limit
from priorcast.models.base import Model, filter_seconds
from priorcast.models.interventions import schedule, steps_of
from priorcast.service.series.caveats import series_warnings, standing_warnings
from priorcast.service.series.config import read_config
from priorcast.service.series.learning import is_quick, pending_job
from priorcast.service.series.loading import (
    Series,
    check_kept,
    grid_of,
    interventions_of,
    load_one,
    moment,
    read_modelling,
)
from priorcast.service.series.relearning import refresh
from priorcast.service.series.replay import current, replay
from priorcast.service.series.schemas import (
    SeriesDetail,
    SeriesPage,
    SeriesSummary,
    StoredFit,
    StoredForecast,
    StoredForecastRequest,
    UpdateResult,
    Versioned,
)
from priorcast.service.series.trimming import opening_model
from priorcast.service.series.unit_of_work import unit_of_work
from priorcast.service.series.updating import next_forecast
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.database import database
from priorcast.service.storage.series import SetupRow

_WORK = "The estimated work in seconds"


@contextmanager
def _up_to_date(series_id: str) -> Iterator[tuple[Connection, Series, SetupRow]]:
    """Give the series after any quick learning that is due, so that timing does not show."""
    for last in (False, True):
        with database().read() as connection:
            series = load_one(connection, series_id)
            setup = series_rows.setup_of(connection, series.row.key)
            if last or not is_behind(connection, series, setup):
                yield connection, series, setup
                return
        catch_up(series, setup)


def is_behind(connection: Connection, series: Series, setup: SetupRow) -> bool:
    """Return whether the model is to be learned again, and no job is seeing to that."""
    wanted = series.row.due_at is not None or bool(series.row.model and not series.model)
    return wanted and not pending_job(connection, setup)


def catch_up(series: Series, setup: SetupRow) -> None:
    """Learn the model now if that is quick, and otherwise see that it is due."""
    if is_quick(series, setup):
        refresh(series)
    elif series.row.due_at is None:
        with unit_of_work() as unit:
            if now := unit.find(series.row.id):
                unit.put(now.with_row(due_at=unit.now))


def list_series(*, cursor: str, limit: int, text: str, tags: Sequence[str]) -> SeriesPage:
    """Return a page of series. The cursor is the last id, in hexadecimal to suit a URL."""
    after = bytes.fromhex(cursor).decode(errors="replace").replace("\0", "")
    with database().read() as connection:
        found = series_rows.page(connection, after=after, limit=limit + 1, text=text, tagged=tags)
        labels = series_rows.tags_of(connection, [row.key for row in found])
    return {
        "series": [
            _summary(Series(row, read_config(row.config), None), labels[row.key])
            for row in found[:limit]
        ],
        "next_cursor": found[limit - 1].id.encode().hex() if len(found) > limit else None,
    }


def describe(series_id: str) -> SeriesDetail:
    with _up_to_date(series_id) as (connection, series, _):
        return detail_of(connection, series)


def detail_of(connection: Connection, series: Series) -> SeriesDetail:
    row, config, model = series
    setup = series_rows.setup_of(connection, row.key)
    job, spec = pending_job(connection, setup), read_modelling(setup.spec).model
    bank = current(connection, series).bank if model else None
    tags = series_rows.tags_of(connection, [row.key])[row.key]
    detail: SeriesDetail = {
        **_summary(series, tags),  # type: ignore[typeddict-item]
        "status": "fitting" if job else "ready" if model else "waiting",
        "job": job,
        "model": model.spec if model else spec.model_dump(mode="json", exclude_unset=True),
        "learned_n": row.learned_n if model and not model.given else None,
        "log_likelihood": bank.log_likelihood if bank else None,
        "monitor": config.monitor,
        "sensitivity": config.sensitivity,
        "timezone": config.timezone,
        "regressors": list(config.regressors),
        "absent": config.absent,
        "keep_steps": config.keep_steps,
        "filling": config.filling,
        "created_at": moment(setup.created_at),
        "warnings": series_warnings(connection, series, bank),
    }
    if model and bank and (chosen := spec.describe(model, bank)) is not None:
        detail["chosen"] = chosen
    return detail


def forecast_stored(series_id: str, request: StoredForecastRequest) -> StoredForecast:
    horizon(request, request.x_future)
    with _up_to_date(series_id) as (connection, series, setup):
        return forecast_of(connection, series, setup, request)


def forecast_of(
    connection: Connection,
    series: Series,
    setup: SetupRow,
    request: StoredForecastRequest,
    stream: str | None = None,
) -> StoredForecast:
    config, model = series.config, model_of(connection, series, setup)
    h, specs, since = horizon(request, request.x_future), None, series.row.n + 1
    if request.interventions:
        schedule(request.interventions, model.prior, config.calendar)  # errors count from these
        check_kept(series, request.interventions, series.first)
        specs = interventions_of(connection, series) + request.interventions
        since = min(since, *(s.start for s in steps_of(request.interventions, config.calendar)))
    replayed = replay(connection, series, since, specs=specs)
    bank = replayed.bank
    seconds = filter_seconds(h, bank.size, bank.members) + 1e-9 * h * request.paths * bank.size**2
    seconds += 3e-7 * h * bank.members * (2 * len(request.level) + len(request.quantiles))
    check_limit("max_inline_seconds", seconds, _WORK, ("h",))
    forecast = forecast_from(
        bank,
        model.inputs,
        config.calendar,
        request,
        x_future=request.x_future,
        interventions=replayed.interventions,
        stream=stream,
    )
    rest, planned = about(connection, series, setup, bank), replayed.interventions
    rest["warnings"] += forecast_warnings(
        model, bank, forecast["yhat"], planned, request.x_future, config.regressors
    )
    return {**rest, "forecast": forecast}  # type: ignore[typeddict-item]


def fit_stored(series_id: str, options: FitOptions) -> StoredFit:
    with _up_to_date(series_id) as (connection, series, setup):
        model, n = model_of(connection, series, setup), series.row.n - series.first + 1
        if not n:
            raise Conflict("no_values", f"Series {series_id!r} is empty. Post observations first.")
        size, members = model.prior.size, model.prior.members
        seconds = filter_seconds(n, size, members) + report_seconds(options, n, size, members)
        remedy = "Send its export to /v1/fit as a job, with the header Prefer: respond-async."
        check_limit("max_inline_seconds", seconds, _WORK, (), remedy)
        grid, specs = _padded(connection, series), interventions_of(connection, series)
        model = opening_model(connection, series, series.first)
        fitted = filter_series(grid, read_modelling(setup.spec), model, specs, keep="forecasts")
        warnings = standing_warnings(series, fitted.bank, lambda: connection)
    result = report(fitted, options)
    result["warnings"] += [each for each in warnings if each not in result["warnings"]]
    if series.first > 1 and (sampled := result.get("posterior", {}).get("fitted")):
        cut = max(series.row.learned_n - len(sampled["t"]), 0)
        sampled["t"] = [t + cut for t in sampled["t"]]
    return {**_versioned(series), **result}


def _padded(connection: Connection, series: Series) -> Grid:
    """Return the series with missing values for the steps that were cut, to keep their numbers."""
    kept, cut = grid_of(connection, series, series.first), series.first - 1
    y, *x = (np.pad(each, (cut, 0), constant_values=np.nan) for each in (kept.y, *kept.x.values()))
    return replace(kept, y=y, x=dict(zip(kept.x, x, strict=True)), calendar=series.config.calendar)


def outgrew_its_model(result: UpdateResult) -> bool:
    """Return whether an update brought half of the series, or found it with no model at all."""
    unmodelled = result["forecast"] is None and any(
        warning["code"] == "no_model_yet" for warning in result["warnings"]
    )
    return unmodelled or 2 * len(result["results"]) >= result["n"]


def with_learned_forecast(result: UpdateResult) -> UpdateResult:
    """Return the update's answer, with the forecast of a model learned from its values."""
    with _up_to_date(result["id"]) as (connection, series, _):
        if series.model is None or series.row.version != result["version"]:
            return result
        forecast = next_forecast(series, current(connection, series))
    stale = {"no_model_yet", "too_few_points"}
    warnings = [warning for warning in result["warnings"] if warning["code"] not in stale]
    return {**result, "forecast": forecast, "warnings": warnings}


def model_of(connection: Connection, series: Series, setup: SetupRow) -> Model:
    if series.model:
        return series.model
    name = f"Series {series.row.id!r}"
    if job := pending_job(connection, setup):
        raise Conflict("fit_pending", f"{name} is being fitted. Follow /v1/jobs/{job}.")
    if last_fit_error := series.config.last_fit_error:
        raise Conflict(
            last_fit_error["code"], f"{name} has no model yet. {last_fit_error['message']}"
        )
    if series.row.due_at is not None:
        raise Conflict("fit_pending", f"{name} is about to be fitted. Try again soon.")
    raise Conflict("no_model_yet", f"{name} has no model yet. Post observations, or refit it.")


def about(connection: Connection, series: Series, setup: SetupRow, bank: Bank) -> dict[str, Any]:
    """Return all of a series' forecast from this state but the forecast itself."""
    model = model_of(connection, series, setup)
    modelled: Modelled = {
        "model": model.spec,
        "freq": series.config.known_freq,
        "log_likelihood": bank.log_likelihood,
        "warnings": series_warnings(connection, series, bank),
    }
    if (chosen := read_modelling(setup.spec).model.describe(model, bank)) is not None:
        modelled["chosen"] = chosen
    return {**_versioned(series), **modelled}


def _versioned(series: Series) -> Versioned:
    return {"id": series.row.id, "n": series.last, "version": series.row.version}


def _summary(series: Series, tags: list[str]) -> SeriesSummary:
    row, config, _ = series
    steps = np.array([series.first, series.last])
    ends = config.calendar.stamps(steps) if config.calendar else [None, None]
    return {
        **_versioned(series),
        "first_t": series.first,
        "freq": config.known_freq,
        "first_ds": ends[0],
        "last_ds": ends[1],
        "model_type": config.model_type,
        "tags": tags,
        "updated_at": moment(row.updated_at),
    }
