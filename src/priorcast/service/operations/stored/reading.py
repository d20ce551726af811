"""What a stored series is, and what its model makes of it. None of this changes its version."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from sqlalchemy import Connection

from priorcast.core.dlm.bank import Bank
from priorcast.service.errors import Conflict
from priorcast.service.limits import check_limit
from priorcast.service.models.base import Model, filter_seconds
from priorcast.service.operations.fit import report
from priorcast.service.operations.fitting import filter_series
from priorcast.service.operations.forecast import forecast_from, horizon
from priorcast.service.operations.stored.layout import Layout, read_layout
from priorcast.service.operations.stored.learning import is_quick, pending_job, refresh
from priorcast.service.operations.stored.ledger import open_ledger
from priorcast.service.operations.stored.replay import current, replay
from priorcast.service.operations.stored.series import (
    Series,
    grid_of,
    interventions_of,
    load_one,
    moment,
    read_modelling,
)
from priorcast.service.operations.stored.updating import next_forecast, standing_warnings
from priorcast.service.schemas.interventions import schedule, steps_of
from priorcast.service.schemas.requests import FitOptions
from priorcast.service.schemas.results import Modelled
from priorcast.service.schemas.stored import (
    SeriesDetail,
    SeriesPage,
    SeriesSummary,
    StoredFit,
    StoredForecast,
    StoredForecastRequest,
    UpdateResult,
    Versioned,
)
from priorcast.service.storage import series as heads
from priorcast.service.storage.database import database
from priorcast.service.storage.series import Head, Setup

_WORK = "The estimated work in seconds"


@contextmanager
def _settled(series_id: str) -> Iterator[tuple[Connection, Series, Setup]]:
    """The series, with any quick learning that is due done first, so that timing does not show."""
    for last in (False, True):
        with database().read() as connection:
            series = load_one(connection, series_id)
            setup = heads.setup_of(connection, series.head.key)
            wanted = series.head.due_at is not None or (series.head.model and not series.model)
            if last or not wanted or pending_job(connection, setup):
                yield connection, series, setup
                return
        if is_quick(series, setup):
            refresh(series)
        elif series.head.due_at is None:
            with open_ledger() as ledger:
                series = ledger.series(series_id)
                ledger.put(series._replace(head=series.head._replace(due_at=ledger.now)))


def list_series(*, cursor: str, limit: int, text: str, tags: Sequence[str]) -> SeriesPage:
    """The cursor is the last id, in hexadecimal so that a URL can carry it as it is."""
    after = bytes.fromhex(cursor).decode(errors="replace").replace("\0", "")
    with database().read() as connection:
        found = heads.page(connection, after=after, limit=limit + 1, text=text, tagged=tags)
        labels = heads.tags_of(connection, [head.key for head in found])
    return {
        "series": [_summary(h, read_layout(h.layout), labels[h.key]) for h in found[:limit]],
        "next_cursor": found[limit - 1].id.encode().hex() if len(found) > limit else None,
    }


def describe(series_id: str) -> SeriesDetail:
    with _settled(series_id) as (connection, series, _):
        return detail_of(connection, series)


def detail_of(connection: Connection, series: Series) -> SeriesDetail:
    head, layout, model = series
    setup = heads.setup_of(connection, head.key)
    job, spec = pending_job(connection, setup), read_modelling(setup.spec).model
    passage = current(connection, series) if model else None
    tags = heads.tags_of(connection, [head.key])[head.key]
    detail: SeriesDetail = {
        **_summary(head, layout, tags),  # type: ignore[typeddict-item]
        "status": "fitting" if job else "ready" if model else "waiting",
        "job": job,
        "model": model.spec if model else spec.model_dump(mode="json", exclude_unset=True),
        "learned_n": head.learned_n if model and not model.given else None,
        "log_likelihood": passage.bank.log_likelihood if passage else None,
        "monitor": layout.monitor,
        "sensitivity": layout.sensitivity,
        "timezone": layout.timezone,
        "regressors": list(layout.regressors),
        "created_at": moment(setup.created_at),
        "warnings": [*(model.warnings if model else ()), *standing_warnings(series, passage)],
    }
    if model and passage and (chosen := spec.describe(model, passage.bank)) is not None:
        detail["chosen"] = chosen
    return detail


def forecast_stored(series_id: str, request: StoredForecastRequest) -> StoredForecast:
    h = horizon(request, request.x_future)
    with _settled(series_id) as (connection, series, setup):
        head, layout, model = series.head, series.layout, _model_of(connection, series, setup)
        specs, since = None, head.n + 1
        if request.interventions:
            schedule(request.interventions, model.prior, layout.calendar)  # errors count from these
            specs = interventions_of(connection, series) + request.interventions
            since = min(since, *(s.start for s in steps_of(request.interventions, layout.calendar)))
        passage = replay(connection, series, since, specs=specs)
    bank = passage.bank
    seconds = filter_seconds(h, bank.size, bank.members) + 1e-9 * h * request.paths * bank.size**2
    seconds += 3e-7 * h * bank.members * (2 * len(request.level) + len(request.quantiles))
    check_limit("max_inline_seconds", seconds, _WORK, ("h",))
    forecast = forecast_from(
        bank,
        model.inputs,
        layout.calendar,
        request,
        x_future=request.x_future,
        interventions=passage.interventions,
    )
    modelled = _modelled(layout, setup, model, bank)
    modelled["warnings"] = model.warnings + standing_warnings(series, passage)
    return {**_versioned(head), "forecast": forecast, **modelled}


def fit_stored(series_id: str, options: FitOptions) -> StoredFit:
    with _settled(series_id) as (connection, series, setup):
        model, n = _model_of(connection, series, setup), series.head.n
        if not n:
            raise Conflict("no_values", f"Series {series_id!r} is empty. Post observations first.")
        size, members = model.prior.size, model.prior.members
        passes = 10 if {"filtered", "smoothed", "components"} & {*(options.include or ())} else 1
        seconds = passes * (filter_seconds(n, size, members) + 1e-5 * n)
        remedy = "Send its export to /v1/fit as a job, with the header Prefer: respond-async."
        check_limit("max_inline_seconds", seconds, _WORK, (), remedy)
        grid, specs = grid_of(connection, series), interventions_of(connection, series)
    fitted = filter_series(grid, read_modelling(setup.spec), model, specs, keep="forecasts")
    return {**_versioned(series.head), **report(fitted, options)}


def outgrew_its_model(result: UpdateResult) -> bool:
    """Whether an update brought half of the series, or found it with no model at all."""
    unmodelled = result["forecast"] is None and any(
        warning["code"] == "no_model_yet" for warning in result["warnings"]
    )
    return unmodelled or 2 * len(result["results"]) >= result["n"]


def with_learned_forecast(result: UpdateResult) -> UpdateResult:
    """The update's answer, with the forecast of a model that was learned from its values."""
    with _settled(result["id"]) as (connection, series, _):
        if series.model is None or series.head.version != result["version"]:
            return result
        forecast = next_forecast(series, current(connection, series))
    stale = {"no_model_yet", "too_few_points"}
    warnings = [warning for warning in result["warnings"] if warning["code"] not in stale]
    return {**result, "forecast": forecast, "warnings": warnings}


def _model_of(connection: Connection, series: Series, setup: Setup) -> Model:
    if series.model:
        return series.model
    name = f"Series {series.head.id!r}"
    if job := pending_job(connection, setup):
        raise Conflict("fit_pending", f"{name} is being fitted. Follow /v1/jobs/{job}.")
    if trouble := series.layout.trouble:
        raise Conflict(trouble["code"], f"{name} has no model yet. {trouble['message']}")
    if series.head.due_at is not None:
        raise Conflict("fit_pending", f"{name} is about to be fitted. Try again soon.")
    raise Conflict("no_model_yet", f"{name} has no model yet. Post observations, or refit it.")


def _modelled(layout: Layout, setup: Setup, model: Model, bank: Bank) -> Modelled:
    modelled: Modelled = {
        "model": model.spec,
        "freq": layout.known_freq,
        "log_likelihood": bank.log_likelihood,
        "warnings": [],
    }
    if (chosen := read_modelling(setup.spec).model.describe(model, bank)) is not None:
        modelled["chosen"] = chosen
    return modelled


def _versioned(head: Head) -> Versioned:
    return {"id": head.id, "n": head.n, "version": head.version}


def _summary(head: Head, layout: Layout, tags: list[str]) -> SeriesSummary:
    ends = layout.calendar.stamps(np.array([1, head.n])) if layout.calendar else [None, None]
    return {
        **_versioned(head),
        "freq": layout.known_freq,
        "first_ds": ends[0],
        "last_ds": ends[1],
        "model_type": layout.model_type,
        "tags": tags,
        "updated_at": moment(head.updated_at),
    }
