"""The two requests that bring observations, as changes for the committer."""

from contextlib import suppress
from typing import Any, cast

from priorcast.errors import Caveat, InvalidInput
from priorcast.forecasting.forecast import forecast_from
from priorcast.forecasting.schemas.requests import ForecastOptions
from priorcast.forecasting.schemas.results import Forecast
from priorcast.limits import check_limit
from priorcast.service.series.fits.freshness import up_to_date
from priorcast.service.series.schemas import (
    Outcome,
    UpdateRequest,
    UpdateResult,
)
from priorcast.service.series.state.caveats import standing_warnings
from priorcast.service.series.state.conditions import Conditions
from priorcast.service.series.state.replay import ReplayResult, current
from priorcast.service.series.state.series import Series, not_found
from priorcast.service.series.state.unit_of_work import UnitOfWork
from priorcast.service.series.updates.bulk_path import NextValue, Stepped, stage, step_together
from priorcast.service.series.updates.general_path import observe
from priorcast.service.series.updates.steps import NewObservations
from priorcast.service.storage.receipts import IdempotencyKey, idempotency_key

_NEXT_STEP = ForecastOptions(h=1)


def key_of_update(key: str | None, series_id: str, sent: tuple[Any, ...]) -> IdempotencyKey | None:
    """Identify an update. Its last field, `adding`, counts only if set, as in stored receipts."""
    return idempotency_key(key, (series_id,), sent if sent[-1] else sent[:-1])


def as_observations(request: UpdateRequest) -> NewObservations:
    y = request.y if isinstance(request.y, list) else [request.y]
    check_limit("max_batch", len(y), "The number of observations", ("y",))

    def column(value: Any, *loc: str) -> Any:
        values = value if isinstance(value, list) else [value]
        if len(values) != len(y):
            detail = f"{'.'.join(loc)} has {len(values):,} values but y has {len(y):,}. "
            raise InvalidInput("length_mismatch", detail + "Give one for each value of y.", loc)
        return values

    ds = None if request.ds is None else column(request.ds, "ds")
    t = None if request.t is None else column(request.t, "t")
    x = {name: column(value, "x", name) for name, value in (request.x or {}).items()}
    return NewObservations(y, ds, t, x, request.allow_gap, request.merge == "add")


def next_value(series_id: str, sent: NewObservations) -> NextValue | None:
    """Return the observations as one value with no regressors, if that is what they are."""
    if len(sent.y) != 1 or sent.y[0] is None or sent.x or sent.adding:
        return None
    return NextValue(
        series_id, sent.y[0], sent.ds[0] if sent.ds else None, sent.t[0] if sent.t else None
    )


def update(
    unit: UnitOfWork,
    series_id: str,
    sent: NewObservations,
    keyed: IdempotencyKey | None,
    conditions: Conditions,
) -> UpdateResult:
    row = unit.row(series_id)
    if first := unit.first_answer(keyed):
        return cast(UpdateResult, first)
    if row is None:
        raise not_found(series_id)
    conditions.check(series_id, row.version)
    warnings: list[Caveat] = []
    if (value := next_value(series_id, sent)) and (stepped := _stepped(unit, value)):
        stage(unit, stepped)
        row, results, forecast = stepped.after, [stepped.outcome], stepped.forecast
        last = row.n
    else:
        results, forecast, warnings = _observe_one_series(unit, series_id, sent)
        row, last = (series := unit.series(series_id)).row, series.last
    result: UpdateResult = {
        "id": series_id,
        "n": last,
        "version": row.version,
        "results": results,
        "forecast": forecast,
        "warnings": warnings,
    }
    unit.issue(keyed, result, row.key)
    return result


def _stepped(unit: UnitOfWork, value: NextValue) -> Stepped | None:
    """Return what was worked out for the value, or else run it as a batch of one."""
    if value in unit.stepped:
        stepped: Stepped | None = unit.stepped[value]
        if stepped is None or stepped.before is unit.row(value.id):
            return stepped
    return step_together([unit.row(value.id)], [value], unit.now, ahead=True)[0]


def _observe_one_series(
    unit: UnitOfWork, series_id: str, sent: NewObservations
) -> tuple[list[Outcome], Forecast | None, list[Caveat]]:
    series, replayed, results, warnings = observe(unit, series_id, sent)
    if replayed is None and series.model is not None:
        replayed = current(unit.connection(series_id), series)
    forecast = next_forecast(series, replayed) if replayed else None
    bank = replayed.bank if replayed else None
    warnings += standing_warnings(series, bank, lambda: unit.connection(series_id))
    return results, forecast, warnings


def next_forecast(series: Series, replayed: ReplayResult) -> Forecast | None:
    """Return the next step's forecast, or None where it needs what the caller has not sent."""
    assert series.model is not None
    with suppress(InvalidInput):
        return forecast_from(
            replayed.bank,
            series.model.inputs,
            series.config.calendar,
            _NEXT_STEP,
            x_future=None,
            interventions=replayed.interventions,
        )
    return None


def outgrew_its_model(result: UpdateResult) -> bool:
    """Return whether an update brought half of the series, or found it with no model at all."""
    unmodelled = result["forecast"] is None and any(
        warning["code"] == "no_model_yet" for warning in result["warnings"]
    )
    return unmodelled or 2 * len(result["results"]) >= result["n"]


def with_learned_forecast(result: UpdateResult) -> UpdateResult:
    """Return the update's answer, with the forecast of a model learned from its values."""
    with up_to_date(result["id"]) as (connection, series, _):
        if series.model is None or series.row.version != result["version"]:
            return result
        forecast = next_forecast(series, current(connection, series))
    stale = {"no_model_yet", "too_few_points"}
    warnings = [warning for warning in result["warnings"] if warning["code"] not in stale]
    return {**result, "forecast": forecast, "warnings": warnings}
