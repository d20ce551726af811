"""What a stored series is, and what its model makes of it. None of this changes its version."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from sqlalchemy import Connection

from priorcast.core.dlm.bank import Bank
from priorcast.errors import Conflict
from priorcast.forecasting.fit_report import report
from priorcast.forecasting.fitted import filter_series
from priorcast.forecasting.forecast import forecast_from, horizon
from priorcast.forecasting.schemas.requests import FitOptions
from priorcast.forecasting.schemas.results import Modelled
from priorcast.limits import check_limit
from priorcast.models.base import Model, filter_seconds
from priorcast.models.interventions import schedule, steps_of
from priorcast.service.series.config import SeriesConfig, read_config
from priorcast.service.series.learning import is_quick, pending_job, refresh
from priorcast.service.series.loading import (
    Series,
    grid_of,
    interventions_of,
    load_one,
    moment,
    read_modelling,
)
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
from priorcast.service.series.unit_of_work import unit_of_work
from priorcast.service.series.updating import next_forecast, standing_warnings
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.database import database
from priorcast.service.storage.series import SeriesRow, SetupRow

_WORK = "The estimated work in seconds"


@contextmanager
def _up_to_date(series_id: str) -> Iterator[tuple[Connection, Series, SetupRow]]:
    """The series, with any quick learning that is due done first, so that timing does not show."""
    for last in (False, True):
        with database().read() as connection:
            series = load_one(connection, series_id)
            setup = series_rows.setup_of(connection, series.row.key)
            wanted = series.row.due_at is not None or (series.row.model and not series.model)
            if last or not wanted or pending_job(connection, setup):
                yield connection, series, setup
                return
        if is_quick(series, setup):
            refresh(series)
        elif series.row.due_at is None:
            with unit_of_work() as unit:
                series = unit.series(series_id)
                unit.put(series._replace(row=series.row._replace(due_at=unit.now)))


def list_series(*, cursor: str, limit: int, text: str, tags: Sequence[str]) -> SeriesPage:
    """The cursor is the last id, in hexadecimal so that a URL can carry it as it is."""
    after = bytes.fromhex(cursor).decode(errors="replace").replace("\0", "")
    with database().read() as connection:
        found = series_rows.page(connection, after=after, limit=limit + 1, text=text, tagged=tags)
        labels = series_rows.tags_of(connection, [row.key for row in found])
    return {
        "series": [_summary(h, read_config(h.config), labels[h.key]) for h in found[:limit]],
        "next_cursor": found[limit - 1].id.encode().hex() if len(found) > limit else None,
    }


def describe(series_id: str) -> SeriesDetail:
    with _up_to_date(series_id) as (connection, series, _):
        return detail_of(connection, series)


def detail_of(connection: Connection, series: Series) -> SeriesDetail:
    row, config, model = series
    setup = series_rows.setup_of(connection, row.key)
    job, spec = pending_job(connection, setup), read_modelling(setup.spec).model
    replayed = current(connection, series) if model else None
    tags = series_rows.tags_of(connection, [row.key])[row.key]
    detail: SeriesDetail = {
        **_summary(row, config, tags),  # type: ignore[typeddict-item]
        "status": "fitting" if job else "ready" if model else "waiting",
        "job": job,
        "model": model.spec if model else spec.model_dump(mode="json", exclude_unset=True),
        "learned_n": row.learned_n if model and not model.given else None,
        "log_likelihood": replayed.bank.log_likelihood if replayed else None,
        "monitor": config.monitor,
        "sensitivity": config.sensitivity,
        "timezone": config.timezone,
        "regressors": list(config.regressors),
        "created_at": moment(setup.created_at),
        "warnings": [*(model.warnings if model else ()), *standing_warnings(series, replayed)],
    }
    if model and replayed and (chosen := spec.describe(model, replayed.bank)) is not None:
        detail["chosen"] = chosen
    return detail


def forecast_stored(series_id: str, request: StoredForecastRequest) -> StoredForecast:
    h = horizon(request, request.x_future)
    with _up_to_date(series_id) as (connection, series, setup):
        row, config, model = series.row, series.config, _model_of(connection, series, setup)
        specs, since = None, row.n + 1
        if request.interventions:
            schedule(request.interventions, model.prior, config.calendar)  # errors count from these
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
    )
    modelled = _modelled(config, setup, model, bank)
    modelled["warnings"] = model.warnings + standing_warnings(series, replayed)
    return {**_versioned(row), "forecast": forecast, **modelled}


def fit_stored(series_id: str, options: FitOptions) -> StoredFit:
    with _up_to_date(series_id) as (connection, series, setup):
        model, n = _model_of(connection, series, setup), series.row.n
        if not n:
            raise Conflict("no_values", f"Series {series_id!r} is empty. Post observations first.")
        size, members = model.prior.size, model.prior.members
        passes = 10 if {"filtered", "smoothed", "components"} & {*(options.include or ())} else 1
        seconds = passes * (filter_seconds(n, size, members) + 1e-5 * n)
        remedy = "Send its export to /v1/fit as a job, with the header Prefer: respond-async."
        check_limit("max_inline_seconds", seconds, _WORK, (), remedy)
        grid, specs = grid_of(connection, series), interventions_of(connection, series)
    fitted = filter_series(grid, read_modelling(setup.spec), model, specs, keep="forecasts")
    return {**_versioned(series.row), **report(fitted, options)}


def outgrew_its_model(result: UpdateResult) -> bool:
    """Whether an update brought half of the series, or found it with no model at all."""
    unmodelled = result["forecast"] is None and any(
        warning["code"] == "no_model_yet" for warning in result["warnings"]
    )
    return unmodelled or 2 * len(result["results"]) >= result["n"]


def with_learned_forecast(result: UpdateResult) -> UpdateResult:
    """The update's answer, with the forecast of a model that was learned from its values."""
    with _up_to_date(result["id"]) as (connection, series, _):
        if series.model is None or series.row.version != result["version"]:
            return result
        forecast = next_forecast(series, current(connection, series))
    stale = {"no_model_yet", "too_few_points"}
    warnings = [warning for warning in result["warnings"] if warning["code"] not in stale]
    return {**result, "forecast": forecast, "warnings": warnings}


def _model_of(connection: Connection, series: Series, setup: SetupRow) -> Model:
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


def _modelled(config: SeriesConfig, setup: SetupRow, model: Model, bank: Bank) -> Modelled:
    modelled: Modelled = {
        "model": model.spec,
        "freq": config.known_freq,
        "log_likelihood": bank.log_likelihood,
        "warnings": [],
    }
    if (chosen := read_modelling(setup.spec).model.describe(model, bank)) is not None:
        modelled["chosen"] = chosen
    return modelled


def _versioned(row: SeriesRow) -> Versioned:
    return {"id": row.id, "n": row.n, "version": row.version}


def _summary(row: SeriesRow, config: SeriesConfig, tags: list[str]) -> SeriesSummary:
    ends = config.calendar.stamps(np.array([1, row.n])) if config.calendar else [None, None]
    return {
        **_versioned(row),
        "freq": config.known_freq,
        "first_ds": ends[0],
        "last_ds": ends[1],
        "model_type": config.model_type,
        "tags": tags,
        "updated_at": moment(row.updated_at),
    }
