"""A stored series as a body for PUT, which makes the same series again."""

from typing import Any

import numpy as np
import orjson

from priorcast.limits import reserve
from priorcast.service.series.fits.carried import carried
from priorcast.service.series.fits.freshness import catch_up, is_behind
from priorcast.service.series.groups.loans import UnreadableGroup, as_carried, lent_to
from priorcast.service.series.state.borrowing import seeks_peers
from priorcast.service.series.state.overrides import carried_overrides, entries_of
from priorcast.service.series.state.plan import plan_of
from priorcast.service.series.state.series import (
    clipped,
    grid_of,
    intervention_text,
    interventions_of,
    load_one,
    moment,
    read_modelling,
)
from priorcast.service.series.state.trimming import opening_model
from priorcast.service.storage import record
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.database import database

_VALUE_BYTES = 100  # roughly, on its way into the answer
_CORRECTION_VALUES = 8  # that take as much room as one correction


def export(series_id: str) -> tuple[dict[str, Any], int]:
    """Return the body, and the version that it is of."""
    with database().read() as connection:
        series = load_one(connection, series_id)
        setup = series_rows.setup_of(connection, series.row.key)
        behind = seeks_peers(setup) and is_behind(connection, series, setup)
    if behind:
        catch_up(series, setup)
    try:
        return _export(series_id)
    except UnreadableGroup as unreadable:
        unreadable.mend()
        return _export(series_id)


def _export(series_id: str) -> tuple[dict[str, Any], int]:
    with database().read() as connection:
        series = load_one(connection, series_id)
        (row, config, model), first = series, series.first
        rows = (
            series.last
            - first
            + 1
            + _CORRECTION_VALUES * record.count_corrections(connection, row.key)
        )
        reserve(_VALUE_BYTES * rows * (1 + len(config.regressors)))
        grid = grid_of(connection, series, first, series.last)
        spec = series_rows.setup_of(connection, row.key).spec
        specs = [clipped(s, config.calendar, first) for s in interventions_of(connection, series)]
        tags = series_rows.tags_of(connection, [row.key])[row.key]
        corrections = record.corrections_of(connection, row.key, first).values()
        plan, overrides = plan_of(connection, series), entries_of(connection, series)
        fitted = None
        if model and (config.sampled or (model.given and first > 1)):
            opening = opening_model(connection, series, first)
            fitted = carried(opening, read_modelling(spec), grid, first)
        offer = lent_to(connection, series, read_modelling(spec).model).offer
    # Under a calendar that is still a guess, steps that were never sent would pass for evidence.
    guessed = config.provisional and first == 1
    kept = np.flatnonzero(~np.isnan(grid.y) | (not guessed))
    if len(grid.y):
        kept = np.union1d(kept, [0, len(grid.y) - 1])
    body = {
        **orjson.loads(spec),
        "tags": tags,
        "freq": config.freq if guessed else config.freq_to_send,
        "timezone": config.timezone,
        "duplicates": config.duplicates,
        "interventions": [orjson.loads(intervention_text(each)) for each in specs if each],
        "ds": config.calendar.stamps(kept + first) if config.calendar else None,
        "y": grid.y[kept].tolist(),
        "x": {name: values[kept].tolist() for name, values in grid.x.items()},
    }
    # These are left out where they say nothing, so that a plain series' export stays plain.
    rest = {
        "censored": grid.censored.any() and grid.censored[kept].tolist(),
        "absent": config.absent == "zero" and config.absent,
        "keep_steps": config.keep_steps,
        "alerting": config.alerting.to_json(),
        "first_t": first > 1 and first,
        "filling": config.filling,
        "paused_until": config.paused and series.is_held and config.held_until,
        "corrections": [
            {
                "t": t,
                "y": earlier.y,
                "x": dict(zip(config.regressors, earlier.x, strict=True)),
                "replaced_at": moment(replaced_at),
            }
            | ({"censored": True} if earlier.censored else {})
            for t, earlier, replaced_at in corrections
        ],
        "plan": [
            {"ds" if isinstance(at, str) else "t": at, "x": x}
            for at, x in plan.entries.items()
            if isinstance(at, str) or at > row.n
        ],
        "overrides": [
            each
            for entry in overrides
            for each in carried_overrides(entry, series.as_forecast().config.calendar)
        ],
        "fitted": fitted,
        "borrowed": offer and offer.fitted_to(series) and as_carried(offer).model_dump(mode="json"),
    }
    return body | {name: value for name, value in rest.items() if value}, row.version
