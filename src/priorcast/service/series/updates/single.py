"""A request that brings observations for one series."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, cast

from sqlalchemy import Connection

from priorcast.errors import Caveat, InvalidInput
from priorcast.forecasting.forecast import forecast_from
from priorcast.forecasting.schemas.requests import ForecastOptions
from priorcast.forecasting.schemas.results import Forecast
from priorcast.limits import check_limit
from priorcast.service.series.fits.freshness import up_to_date
from priorcast.service.series.results import Outcome, UpdateResult
from priorcast.service.series.schemas import UpdateRequest
from priorcast.service.series.state.caveats import standing_warnings
from priorcast.service.series.state.conditions import Conditions
from priorcast.service.series.state.future import future_of
from priorcast.service.series.state.overrides import overrides_of
from priorcast.service.series.state.replay import ReplayResult, current
from priorcast.service.series.state.retries import Retriable, retriable
from priorcast.service.series.state.series import Series, not_found
from priorcast.service.series.state.unit_of_work import UnitOfWork
from priorcast.service.series.updates.bulk_path import Stepped, stage, step_together
from priorcast.service.series.updates.general_path import observe
from priorcast.service.series.updates.steps import NewObservations, merge_in_receipts

_NEXT_STEP = ForecastOptions(h=1)


class Update(NamedTuple):
    id: str
    sent: NewObservations
    conditions: Conditions
    keyed: Retriable | None


def update_of(series_id: str, request: UpdateRequest, conditions: Conditions) -> Update:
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
    censored = None if request.censored is None else column(request.censored, "censored")
    sent = NewObservations(y, ds, t, x, request.allow_gap, request.merge, None, censored)
    as_in_receipts = [y, ds, t, x, sent.allow_gap, *merge_in_receipts(sent.merge)]
    if censored and any(censored):
        as_in_receipts.append([bool(each) for each in censored])
    keyed = retriable(conditions.key, (), series_id, as_in_receipts)
    return Update(series_id, sent, conditions, keyed)


def prepare_together(unit: UnitOfWork, updates: Sequence[Update]) -> list[Stepped | None]:
    """Fetch the updates' receipts in one query, and run those for the bulk path in one call."""
    rows = unit.rows([each.id for each in updates])
    pairs = zip(updates, rows, strict=True)
    unit.look_up_receipts(
        key for each, row in pairs if each.keyed and row for key in each.keyed.receipt_keys(row)
    )
    return step_together(rows, [each.sent for each in updates], unit.now, ahead=True)


def apply(unit: UnitOfWork, update: Update, stepped: Stepped | None = None) -> UpdateResult:
    """Stage the update. `stepped` is what the bulk path made of it, if it took it."""
    series_id, sent, conditions, keyed = update
    row = unit.row(series_id)
    if keyed and (first := keyed.first_answer(unit, row)):
        return cast(UpdateResult, first)
    if row is None:
        raise not_found(series_id)
    conditions.check(series_id, row.version)
    if stepped and stepped.before is not row:  # an earlier update of its group has moved it
        [stepped] = step_together([row], [sent], unit.now, ahead=True)
    warnings: list[Caveat] = []
    if stepped:
        stage(unit, stepped)
        row, results, forecast = stepped.after, [stepped.outcome], stepped.forecast
        last = row.n
    else:
        results, forecast, warnings = _observe(unit, series_id, sent)
        row, last = (series := unit.series(series_id)).row, series.last
    result: UpdateResult = {
        "id": series_id,
        "n": last,
        "version": row.version,
        "results": results,
        "forecast": forecast,
        "warnings": warnings,
    }
    if keyed:
        keyed.issue(unit, row, result)
    return result


def outgrew_its_model(result: UpdateResult) -> bool:
    """Return whether an update brought half of the series, or found it with no model at all."""
    unmodelled = result["forecast"] is None and any(
        warning["code"] == "no_model_yet" for warning in result["warnings"]
    )
    return unmodelled or 2 * len(result["results"]) >= result["n"]


def with_learned_forecast(result: UpdateResult) -> UpdateResult:
    """Return the update's answer, with the forecast of a model learned from its values."""
    with up_to_date(result["id"], with_group=False) as (connection, series, _):
        if series.model is None or series.row.version != result["version"]:
            return result
        forecast, unplanned = _next_forecast(
            series, current(connection, series), lambda: connection
        )
    stale = {"no_model_yet", "too_few_points", "plan_ended"}
    warnings = [warning for warning in result["warnings"] if warning["code"] not in stale]
    return {**result, "forecast": forecast, "warnings": warnings + unplanned}


def _observe(
    unit: UnitOfWork, series_id: str, sent: NewObservations
) -> tuple[list[Outcome], Forecast | None, list[Caveat]]:
    series, replayed, results, warnings = observe(unit, series_id, sent)
    if replayed is None and series.model is not None:
        replayed = current(unit.connection(series_id), series)
    connect = partial(unit.connection, series_id)
    forecast, unplanned = _next_forecast(series, replayed, connect) if replayed else (None, [])
    bank = replayed.bank if replayed else None
    warnings += unplanned + standing_warnings(series, bank, connect)
    return results, forecast, warnings


def _next_forecast(
    series: Series, replayed: ReplayResult, connect: Callable[[], Connection]
) -> tuple[Forecast | None, list[Caveat]]:
    """Return the next step's forecast, or None where it needs regressors that are not planned."""
    assert series.model is not None
    x_future, forecast, t = None, None, series.row.n + 1
    if series.config.has_plan:
        try:
            x_future = future_of(connect(), series, None, range(t, t + 1))
        except InvalidInput as error:
            return None, [{"code": "plan_ended", "message": error.detail}]
    overridden = series.config.overridden_until >= t
    overrides = overrides_of(connect(), series, range(t, t + 1)) if overridden else None
    with suppress(InvalidInput):
        forecast = forecast_from(
            replayed.bank,
            series.model.inputs,
            series.config.calendar,
            _NEXT_STEP,
            x_future=x_future,
            interventions=replayed.interventions,
            overrides=overrides,
        )
    return forecast, []
