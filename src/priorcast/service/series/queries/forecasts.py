"""The forecast of one stored series."""

from sqlalchemy import Connection

from priorcast.forecasting.caveats import forecast_warnings
from priorcast.forecasting.forecast import forecast_from, horizon
from priorcast.limits import check_limit
from priorcast.models.base import filter_seconds
from priorcast.models.interventions import schedule, steps_of
from priorcast.service.series.fits.freshness import up_to_date
from priorcast.service.series.schemas import (
    StoredForecast,
    StoredForecastRequest,
)
from priorcast.service.series.state.description import about, model_of
from priorcast.service.series.state.replay import replay
from priorcast.service.series.state.series import Series, check_kept, interventions_of
from priorcast.service.storage.series import SetupRow


def forecast_stored(series_id: str, request: StoredForecastRequest) -> StoredForecast:
    horizon(request, request.x_future)
    with up_to_date(series_id) as (connection, series, setup):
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
    check_limit("max_inline_seconds", seconds, "The estimated work in seconds", ("h",))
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
