"""The forecast of one stored series."""

from collections.abc import Callable
from typing import Any

from sqlalchemy import Connection

from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.forecast import SIMULATED_PATHS, SIMULATED_VALUES
from priorcast.forecasting.caveats import forecast_warnings, override_warnings
from priorcast.forecasting.components import components_seconds
from priorcast.forecasting.forecast import forecast_from, horizon
from priorcast.forecasting.over_steps import steps_back, warnings_over_steps
from priorcast.limits import check_limit
from priorcast.models.base import filter_seconds, no_progress
from priorcast.models.interventions import schedule, steps_of
from priorcast.service.series.fits.freshness import up_to_date
from priorcast.service.series.results import StoredForecast
from priorcast.service.series.schemas import StoredForecastRequest
from priorcast.service.series.state.description import about, model_of
from priorcast.service.series.state.future import future_of
from priorcast.service.series.state.overrides import overrides_of
from priorcast.service.series.state.replay import read_replay, replay
from priorcast.service.series.state.series import (
    Series,
    check_kept,
    interventions_of,
    last_values,
    load,
)
from priorcast.service.storage.database import database
from priorcast.service.storage.series import SetupRow

Expect = Callable[[float], None]  # is told the seconds that the work is about to take


def forecast_stored(
    series_id: str, request: StoredForecastRequest, expect: Expect = no_progress
) -> StoredForecast:
    horizon(request, request.x_future)
    with up_to_date(series_id) as (connection, series, setup):
        forecast = read_forecast(connection, series, setup, request, expect=expect)
    return forecast()


def read_forecast(
    connection: Connection,
    series: Series,
    setup: SetupRow,
    request: StoredForecastRequest,
    stream: str | None = None,
    expect: Expect = no_progress,
) -> Callable[[], StoredForecast]:
    """Read all that a forecast needs, and return the work, which needs the snapshot no longer."""
    series = series.as_forecast()
    config, model = series.config, model_of(connection, series, setup)
    h, specs, since = horizon(request, request.x_future), None, series.row.n + 1
    if config.has_plan:
        x_future = future_of(connection, series, request.x_future, range(since, since + h))
        request = request.model_copy(update={"h": h, "x_future": x_future})
    if request.interventions:
        schedule(request.interventions, model.prior, config.calendar)  # errors count from these
        check_kept(series, request.interventions, series.first)
        specs = interventions_of(connection, series) + request.interventions
        since = min(since, *(s.start for s in steps_of(request.interventions, config.calendar)))
    size, members, again = model.prior.size, model.prior.members, series.row.n + 1 - since
    drawn = request.needs_draws or config.overridden_until > series.row.n
    paths = request.paths + min(SIMULATED_PATHS, SIMULATED_VALUES // h) * drawn
    seconds = filter_seconds(h, size, members) + 1e-9 * h * paths * size**2
    seconds += 3e-7 * h * members * (2 * len(request.level) + len(request.quantiles))
    if request.components:
        count = len(model.prior.parts) + len(model.inputs.columns)
        seconds += components_seconds(h, count, size, members)
    check_limit("max_inline_seconds", seconds, "The estimated work in seconds", ("h",))
    expect(seconds + filter_seconds(again, size, members))
    now = replay(connection, series, series.row.n + 1, specs=specs)
    rerun = read_replay(connection, series, since, specs=specs) if again else None
    overrides = overrides_of(connection, series, range(series.row.n + 1, series.row.n + 1 + h))
    past = last_values(connection, series, steps_back(request, config.calendar))
    said = about(connection, series, setup, now.bank)

    def work() -> StoredForecast:
        replayed = rerun() if rerun else now
        rest = (_about_what_if(series, setup, replayed.bank) if rerun else None) or said
        bank, planned = replayed.bank, replayed.interventions
        forecast = forecast_from(
            bank,
            model.inputs,
            config.calendar,
            request,
            x_future=request.x_future,
            interventions=planned,
            stream=stream,
            overrides=overrides,
            past=past,
        )
        rest["warnings"] += warnings_over_steps(forecast, request, past)
        rest["warnings"] += override_warnings(forecast, cumulative=bank.cumulative)
        own = forecast.get("baseline", forecast["yhat"])
        rest["warnings"] += forecast_warnings(
            model, bank, own, planned, request.x_future, config.regressors
        )
        return {**rest, "forecast": forecast}  # type: ignore[typeddict-item]

    return work


def _about_what_if(series: Series, setup: SetupRow, bank: Bank) -> dict[str, Any] | None:
    """Describe the state that a what-if has led to, unless the record has other columns by now."""
    with database().read() as connection:
        now = load(connection, [series.row.id]).get(series.row.id)
        if now and (now.row.key, now.config.regressors) == (
            series.row.key,
            series.config.regressors,
        ):
            return about(connection, series, setup, bank)
    return None
