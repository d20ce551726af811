"""Deleting a series' old steps. The state that they led to is kept, as a checkpoint."""

from dataclasses import replace

from sqlalchemy import Connection

from priorcast.models.base import Model
from priorcast.service.series.state.replay import replay
from priorcast.service.series.state.series import (
    Series,
    clipped,
    intervention_text,
    read_intervention,
)
from priorcast.service.series.state.unit_of_work import UnitOfWork
from priorcast.service.storage import record
from priorcast.service.storage.packed import pack_state


def opening_model(connection: Connection, series: Series, first: int) -> Model:
    """Return the series' model with, as its prior, the state that the earlier steps led to."""
    assert series.model is not None
    if series.model.prior.t >= first - 1:
        return series.model
    return replace(series.model, prior=replay(connection, series, first, until=first - 1).bank)


def trim(unit: UnitOfWork, series: Series, first: int | None = None) -> Series:
    """Delete the steps before `first`; by default, those that `keep_steps` has passed."""
    if first is None:
        first = series.config.first if series.is_held else series.first
    if first <= series.config.first:
        return series
    connection, key = unit.connection(), series.row.key
    if series.model and (opening := opening_model(connection, series, first)) is not series.model:
        unit.checkpoints.append((key, first - 1, pack_state(opening.prior)))
    unit.drop_before(key, range(series.config.first, first))
    for number, text, _ in record.interventions_of(connection, key):
        spec = read_intervention(text)
        if (rest := clipped(spec, series.config.calendar, first)) is None:
            record.delete_interventions(connection, [number])
        elif rest is not spec:
            record.change_intervention(connection, number, intervention_text(rest))
    series = series.configured(first=first)
    unit.put(series)
    unit.connection()  # so that a run that follows finds the checkpoint
    return series
