"""Reading the record back: observations, corrections, the whole of it as an export, and alerts."""

from typing import Any, cast

import numpy as np
import orjson

from priorcast.errors import InvalidInput
from priorcast.limits import check_limit
from priorcast.models.bands import stamps
from priorcast.service.series.loading import grid_of, load_one, moment
from priorcast.service.series.schemas import AlertPage, CorrectionPage, ObservationPage, StoredAlert
from priorcast.service.storage import alerts, record
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.database import database


def observations_page(
    series_id: str, *, cursor: int | None, limit: int, last: int | None
) -> ObservationPage:
    """The cursor is the last step that was read."""
    if last is not None and cursor is not None:
        raise InvalidInput("invalid_request", "Give either last or cursor, not both.", ("last",))
    with database().read() as connection:
        row, config, _ = load_one(connection, series_id)
        start = 1 + ((cursor or 0) if last is None else max(0, row.n - last))
        steps = range(start, min(row.n + 1, start + (last or limit)))
        values = len(steps) * (1 + len(config.regressors))
        check_limit("max_values", values, "The number of values asked for", ("limit",))
        y, x = record.history(connection, row.key, steps, len(config.regressors))
    return {
        "t": list(steps),
        "ds": stamps(config.calendar, steps),
        "y": y.tolist(),
        "x": dict(zip(config.regressors, x.tolist(), strict=True)),
        "next_cursor": str(steps[-1]) if steps.stop <= row.n else None,
    }


def corrections_page(series_id: str, *, cursor: int | None, limit: int) -> CorrectionPage:
    with database().read() as connection:
        row, config, _ = load_one(connection, series_id)
        found = record.corrections_of(connection, row.key, cursor or 0, limit + 1)
    calendar = config.calendar
    return {
        "corrections": [
            {
                "t": t,
                "ds": calendar.stamps(np.array([t]))[0] if calendar else None,
                "y": earlier.y,
                "x": dict(zip(config.regressors, earlier.x, strict=True)),
                "replaced_at": moment(replaced_at),
            }
            for t, earlier, replaced_at in list(found.values())[:limit]
        ],
        "next_cursor": str(list(found)[limit - 1]) if len(found) > limit else None,
    }


def export(series_id: str) -> dict[str, Any]:
    """A body for PUT /v1/series/{id}."""
    with database().read() as connection:
        series = load_one(connection, series_id)
        key, config = series.row.key, series.config
        grid, setup = grid_of(connection, series), series_rows.setup_of(connection, key)
        interventions = record.interventions_of(connection, key)
        tags = series_rows.tags_of(connection, [key])[key]
    # Under a calendar that is still a guess, steps that were never sent would pass for evidence.
    kept = np.flatnonzero(~np.isnan(grid.y) | (not config.provisional))
    if len(grid.y):
        kept = np.union1d(kept, [0, len(grid.y) - 1])
    return {
        **orjson.loads(setup.spec),
        "tags": tags,
        "freq": config.freq if config.provisional else config.known_freq,
        "timezone": config.timezone,
        "duplicates": config.duplicates,
        "interventions": [orjson.loads(row.spec) for row in interventions],
        "ds": config.calendar.stamps(kept + 1) if config.calendar else None,
        "y": grid.y[kept].tolist(),
        "x": {name: values[kept].tolist() for name, values in grid.x.items()},
    }


def alerts_page(
    selection: alerts.Selection, *, cursor: int | None, limit: int, newest: bool
) -> AlertPage:
    with database().read() as connection:
        found = alerts.page(connection, selection, cursor=cursor, limit=limit + 1, newest=newest)
        more = len(found) > limit
        end = None if newest else str(alerts.latest_position(connection))
    return {
        "alerts": [_shown(entry) for entry in found[:limit]],
        "next_cursor": str(found[limit - 1].position) if more else end,
        "has_more": more,
    }


def _shown(entry: alerts.Entry) -> StoredAlert:
    retracted = entry.retracted_at
    alert = {"id": entry.id, "series": entry.series, "t": entry.t, **orjson.loads(entry.body)}
    alert["status"] = "raised" if retracted is None else "retracted"
    alert["raised_at"] = moment(entry.raised_at)
    alert["retracted_at"] = None if retracted is None else moment(retracted)
    return cast(StoredAlert, alert)
