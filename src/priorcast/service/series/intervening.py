"""The interventions that are kept with a series."""

from collections.abc import Sequence
from typing import Any

import orjson

from priorcast.errors import NotFound
from priorcast.forecasting.estimation import LEARNED_AROUND
from priorcast.models.interventions import InterventionSpec, schedule, steps_of
from priorcast.service.series.loading import (
    Series,
    intervention_text,
    interventions_of,
    load_one,
    moment,
    read_intervention,
)
from priorcast.service.series.replay import replay, stage
from priorcast.service.series.schemas import InterventionList
from priorcast.service.series.unit_of_work import UnitOfWork, unit_of_work
from priorcast.service.storage import record
from priorcast.service.storage.database import database


def list_interventions(series_id: str) -> InterventionList:
    with database().read() as connection:
        rows = record.interventions_of(connection, load_one(connection, series_id).row.key)
    return {"interventions": [_shown(row) for row in rows]}


def add_intervention(series_id: str, spec: InterventionSpec) -> dict[str, Any]:
    with unit_of_work() as unit:
        series, connection = unit.series(series_id), unit.connection()
        if series.model:  # alone first, so that an error does not count the stored ones
            schedule([spec], series.model.prior, series.config.calendar)
        _apply(unit, series, [*interventions_of(connection, series), spec], [spec])
        text = intervention_text(spec)
        return _shown(record.add_intervention(connection, series.row.key, text, unit.now))


def delete_interventions(series_id: str, number: int | None = None) -> None:
    """The one of this number, or else all of them."""
    with unit_of_work() as unit:
        series, connection = unit.series(series_id), unit.connection()
        rows = record.interventions_of(connection, series.row.key)
        specs = {row.id: read_intervention(row.spec) for row in rows}
        if number is not None and number not in specs:
            detail = f"Series {series_id!r} has no intervention {number}. List them for their ids."
            raise NotFound("intervention_not_found", detail)
        if numbers := list(specs) if number is None else [number]:
            removed = [specs.pop(each) for each in numbers]
            _apply(unit, series, list(specs.values()), removed)
            record.delete_interventions(connection, numbers)


def _apply(
    unit: UnitOfWork,
    series: Series,
    specs: Sequence[InterventionSpec],
    changed: Sequence[InterventionSpec],
) -> None:
    """Bring the state into line with `specs`, which differ from the stored ones by `changed`."""
    old, config, model = series
    starts = [steps.start for steps in steps_of(changed, config.calendar)]
    until = max((steps[-1] for steps in steps_of(specs, config.calendar)), default=0)
    row = old._replace(
        version=old.version + 1, epoch=old.epoch + 1, intervened_until=until, updated_at=unit.now
    )
    relearn = any(
        start <= old.learned_n and spec.type in LEARNED_AROUND
        for spec, start in zip(changed, starts, strict=True)
    )
    if old.due_at is None and not (model and model.given) and (relearn or config.last_fit_error):
        row = row._replace(due_at=unit.now)
    series = Series(row, config, model)
    if model is None:
        unit.put(series)
    else:
        replayed = replay(unit.connection(), series, min(starts), specs=specs)
        stage(unit, series, replayed, min(starts), old.n)


def _shown(row: record.Intervention) -> dict[str, Any]:
    return {"id": row.id, **orjson.loads(row.spec), "created_at": moment(row.created_at)}
