"""The interventions that are kept with a series."""

from collections.abc import Sequence
from typing import Any

import orjson

from priorcast.service.errors import NotFound
from priorcast.service.operations.learning import LEARNED_AROUND
from priorcast.service.operations.stored.ledger import Ledger, open_ledger
from priorcast.service.operations.stored.replay import replay, stage
from priorcast.service.operations.stored.series import (
    Series,
    intervention_text,
    interventions_of,
    load_one,
    moment,
    read_intervention,
)
from priorcast.service.schemas.interventions import InterventionSpec, schedule, steps_of
from priorcast.service.schemas.stored import InterventionList
from priorcast.service.storage import record
from priorcast.service.storage.database import database


def list_interventions(series_id: str) -> InterventionList:
    with database().read() as connection:
        rows = record.interventions_of(connection, load_one(connection, series_id).head.key)
    return {"interventions": [_shown(row) for row in rows]}


def add_intervention(series_id: str, spec: InterventionSpec) -> dict[str, Any]:
    with open_ledger() as ledger:
        series, connection = ledger.series(series_id), ledger.connection()
        if series.model:  # alone first, so that an error does not count the stored ones
            schedule([spec], series.model.prior, series.layout.calendar)
        _apply(ledger, series, [*interventions_of(connection, series), spec], [spec])
        text = intervention_text(spec)
        return _shown(record.add_intervention(connection, series.head.key, text, ledger.now))


def delete_interventions(series_id: str, number: int | None = None) -> None:
    """The one of this number, or else all of them."""
    with open_ledger() as ledger:
        series, connection = ledger.series(series_id), ledger.connection()
        rows = record.interventions_of(connection, series.head.key)
        specs = {row.id: read_intervention(row.spec) for row in rows}
        if number is not None and number not in specs:
            detail = f"Series {series_id!r} has no intervention {number}. List them for their ids."
            raise NotFound("intervention_not_found", detail)
        if numbers := list(specs) if number is None else [number]:
            removed = [specs.pop(each) for each in numbers]
            _apply(ledger, series, list(specs.values()), removed)
            record.delete_interventions(connection, numbers)


def _apply(
    ledger: Ledger,
    series: Series,
    specs: Sequence[InterventionSpec],
    changed: Sequence[InterventionSpec],
) -> None:
    """Bring the state into line with `specs`, which differ from the stored ones by `changed`."""
    old, layout, model = series
    starts = [steps.start for steps in steps_of(changed, layout.calendar)]
    until = max((steps[-1] for steps in steps_of(specs, layout.calendar)), default=0)
    head = old._replace(
        version=old.version + 1, epoch=old.epoch + 1, intervened_until=until, updated_at=ledger.now
    )
    relearn = any(
        start <= old.learned_n and spec.type in LEARNED_AROUND
        for spec, start in zip(changed, starts, strict=True)
    )
    if old.due_at is None and not (model and model.given) and (relearn or layout.trouble):
        head = head._replace(due_at=ledger.now)
    series = Series(head, layout, model)
    if model is None:
        ledger.put(series)
    else:
        passage = replay(ledger.connection(), series, min(starts), specs=specs)
        stage(ledger, series, passage, min(starts), old.n)


def _shown(row: record.Intervention) -> dict[str, Any]:
    return {"id": row.id, **orjson.loads(row.spec), "created_at": moment(row.created_at)}
