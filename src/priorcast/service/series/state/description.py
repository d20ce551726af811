"""What answers say of a stored series, besides its forecast."""

from typing import Any

import numpy as np
from sqlalchemy import Connection

from priorcast.core.dlm.bank import Bank
from priorcast.errors import Conflict
from priorcast.forecasting.schemas.results import Modelled
from priorcast.models.base import Model
from priorcast.service.series.alerting import shown_alerting
from priorcast.service.series.results import SeriesDetail, SeriesSummary, Versioned
from priorcast.service.series.state.borrowing import (
    pending_group_job,
    standing_of,
    with_group_warnings,
)
from priorcast.service.series.state.caveats import series_warnings
from priorcast.service.series.state.replay import current
from priorcast.service.series.state.series import (
    Series,
    moment,
    read_modelling,
)
from priorcast.service.storage import jobs
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.series import SetupRow


def detail_of(connection: Connection, series: Series) -> SeriesDetail:
    row, config, model = series
    setup = series_rows.setup_of(connection, row.key)
    job, spec = pending_job(connection, setup), read_modelling(setup.spec).model
    bank = current(connection, series).bank if model else None
    tags = series_rows.tags_of(connection, [row.key])[row.key]
    standing = standing_of(connection, series, setup)
    unsettled = standing is not None and not standing.is_settled
    if standing and standing.group_is_due:
        job = job or pending_group_job(connection, standing.kinship)
    warnings = series_warnings(connection, series, bank)
    detail: SeriesDetail = {
        **summary_of(series, tags),  # type: ignore[typeddict-item]
        "status": "fitting" if job or unsettled else "ready" if model else "waiting",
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
        "alerting": shown_alerting(config.alerting),
        "filling": config.filling,
        "created_at": moment(setup.created_at),
        "warnings": with_group_warnings(connection, standing, warnings),
    }
    if model and bank and (chosen := spec.describe(model, bank)) is not None:
        detail["chosen"] = chosen
    return detail


def model_of(connection: Connection, series: Series, setup: SetupRow) -> Model:
    if series.model:
        return series.model
    name = f"Series {series.row.id!r}"
    if job := pending_job(connection, setup):
        raise Conflict("fit_pending", f"{name} is being fitted. Follow /v1/jobs/{job}.")
    standing = standing_of(connection, series, setup)
    if standing and not standing.is_settled:
        job = pending_group_job(connection, standing.kinship)
        remedy = f"Follow /v1/jobs/{job}." if job else "Try again soon."
        raise Conflict("fit_pending", f"{name} is waiting for its related series. {remedy}")
    if last_fit_error := series.config.last_fit_error:
        raise Conflict(
            last_fit_error["code"], f"{name} has no model yet. {last_fit_error['message']}"
        )
    if series.row.due_at is not None:
        raise Conflict("fit_pending", f"{name} is about to be fitted. Try again soon.")
    detail = f"{name} has no model yet. Post observations, or refit it."
    if standing:
        notes = [each["message"] for each in with_group_warnings(connection, standing, [])]
        detail = " ".join([detail, "No series that it is related to has values to lend.", *notes])
    raise Conflict("no_model_yet", detail)


def about(connection: Connection, series: Series, setup: SetupRow, bank: Bank) -> dict[str, Any]:
    """Return all of a series' forecast from this state but the forecast itself."""
    model = model_of(connection, series, setup)
    warnings = series_warnings(connection, series, bank)
    modelled: Modelled = {
        "model": model.spec,
        "freq": series.as_forecast().config.known_freq,
        "log_likelihood": bank.log_likelihood,
        "warnings": with_group_warnings(
            connection, standing_of(connection, series, setup), warnings
        ),
    }
    if (chosen := read_modelling(setup.spec).model.describe(model, bank)) is not None:
        modelled["chosen"] = chosen
    return {**versioned(series), **modelled}


def versioned(series: Series) -> Versioned:
    return {"id": series.row.id, "n": series.last, "version": series.row.version}


def summary_of(series: Series, tags: list[str]) -> SeriesSummary:
    row, config, _ = series
    steps = np.array([series.first, series.last])
    ends = config.calendar.stamps(steps) if config.calendar else [None, None]
    return {
        **versioned(series),
        "first_t": series.first,
        "freq": config.known_freq,
        "first_ds": ends[0],
        "last_ds": ends[1],
        "model_type": config.model_type,
        "tags": tags,
        "updated_at": moment(row.updated_at),
    }


def pending_job(connection: Connection, setup: series_rows.SetupRow) -> str | None:
    """Return the job that is to fit the series, if it has not ended."""
    job = jobs.find(connection, setup.job) if setup.job else None
    return job.id if job and job.status in jobs.UNFINISHED else None
