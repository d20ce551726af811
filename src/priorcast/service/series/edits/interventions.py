"""The interventions that are kept with a series."""

from collections.abc import Sequence
from typing import Any

import orjson

from priorcast.errors import NotFound
from priorcast.forecasting.estimation import LEARNED_AROUND
from priorcast.models.interventions import InterventionSpec, schedule, steps_of
from priorcast.service.series.groups.membership import tell_kinships
from priorcast.service.series.results import InterventionList
from priorcast.service.series.state.conditions import Conditions, Written, write_once
from priorcast.service.series.state.replay import replay_in, stage
from priorcast.service.series.state.series import (
    Series,
    check_kept,
    clipped,
    intervention_text,
    interventions_of,
    load_one,
    moment,
    read_intervention,
)
from priorcast.service.series.state.trimming import trim
from priorcast.service.series.state.unit_of_work import UnitOfWork
from priorcast.service.storage import record
from priorcast.service.storage.database import database


def list_interventions(series_id: str) -> InterventionList:
    with database().read() as connection:
        series = load_one(connection, series_id)
        rows = record.interventions_of(connection, series.row.key)
    calendar, first = series.config.calendar, series.first
    kept = [row for row in rows if clipped(read_intervention(row.spec), calendar, first)]
    return {"interventions": [_shown(row) for row in kept]}


def add_intervention(series_id: str, spec: InterventionSpec, conditions: Conditions) -> Written:
    text = intervention_text(spec)

    def change(unit: UnitOfWork, series: Series) -> tuple[object, Series]:
        series, connection = trim(unit, series, series.first), unit.connection()
        check_kept(series, [spec], series.first)
        if series.model:  # alone first, so that an error does not count the stored ones
            schedule([spec], series.model.prior, series.config.calendar)
        series = _apply(unit, series, [*interventions_of(connection, series), spec], [spec])
        return _shown(record.add_intervention(connection, series.row.key, text, unit.now)), series

    return write_once(series_id, conditions, "intervene", text, change)


def delete_interventions(series_id: str, number: int | None, conditions: Conditions) -> Written:
    """Delete the intervention of this number, or else all of them."""

    def change(unit: UnitOfWork, series: Series) -> tuple[None, Series]:
        series, connection = trim(unit, series, series.first), unit.connection()
        rows = record.interventions_of(connection, series.row.key)
        specs = {row.id: read_intervention(row.spec) for row in rows}
        if number is not None and number not in specs:
            detail = f"Series {series_id!r} has no intervention {number}. List them for their ids."
            raise NotFound("intervention_not_found", detail)
        if numbers := list(specs) if number is None else [number]:
            removed = [specs.pop(each) for each in numbers]
            series = _apply(unit, series, list(specs.values()), removed)
            record.delete_interventions(connection, numbers)
        return None, series

    return write_once(series_id, conditions, f"withdraw {number}", None, change)


def _apply(
    unit: UnitOfWork,
    series: Series,
    specs: Sequence[InterventionSpec],
    changed: Sequence[InterventionSpec],
) -> Series:
    """Bring the state into line with `specs`, which differ from the stored ones by `changed`."""
    old, config, model = series
    starts = [steps.start for steps in steps_of(changed, config.calendar)]
    until = max((steps[-1] for steps in steps_of(specs, config.calendar)), default=0)
    replayed = replay_in(unit, series, min(starts), specs=specs, until=old.n) if model else None
    series = series.changed(unit.now).with_row(epoch=old.epoch + 1, intervened_until=until)
    relearn = any(
        start <= old.learned_n and spec.type in LEARNED_AROUND
        for spec, start in zip(changed, starts, strict=True)
    )
    if old.due_at is None and not (model and model.given) and (relearn or config.last_fit_error):
        series = series.with_row(due_at=unit.now)
    if any(
        start <= old.n and spec.type in LEARNED_AROUND
        for spec, start in zip(changed, starts, strict=True)
    ):
        tell_kinships(unit, old)
    return stage(unit, series, replayed, min(starts), old.n)


def _shown(row: record.Intervention) -> dict[str, Any]:
    return {"id": row.id, **orjson.loads(row.spec), "created_at": moment(row.created_at)}
