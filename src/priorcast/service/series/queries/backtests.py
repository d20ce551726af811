"""Backtests of stored series, each from its record and with the model that it asks for."""

from collections import Counter
from typing import Any

import orjson
from sqlalchemy import Connection

from priorcast.data.tables.data import as_list
from priorcast.errors import Caveat, as_failure
from priorcast.forecasting.operation import Operation
from priorcast.forecasting.schemas.evaluation import BacktestOptions
from priorcast.forecasting.schemas.totals import BatchBacktestRequest, BatchBacktestResult
from priorcast.forecasting.totals.backtest import BATCH_BACKTEST, backtest_batch
from priorcast.forecasting.totals.forecast import blaming
from priorcast.limits import check_limit
from priorcast.models.bands import stamps
from priorcast.models.base import Progress
from priorcast.service.series.queries.fleets import chosen_ids, no_series
from priorcast.service.series.schemas import FleetBacktestRequest
from priorcast.service.series.state.series import (
    Series,
    bare,
    from_step,
    grid_of,
    intervention_text,
    interventions_of,
    not_found,
)
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.database import database

_SAMPLE = 20  # series whose cost stands for that of all


def backtest_stored(request: FleetBacktestRequest, progress: Progress) -> BatchBacktestResult:
    ids = chosen_ids(request)
    batch, firsts, warnings = _as_batch(request, ids)
    missing = [name for name in ids if name not in firsts]
    if missing and request.aggregate is not None:
        with blaming(missing[0]):
            raise not_found(missing[0])
    result: BatchBacktestResult = {"results": [], "warnings": no_series(request, ids)}
    if batch.series:
        result = backtest_batch(batch, progress)
    found: dict[Any, Any] = {each["id"]: each for each in result["results"]}
    for name, each in found.items():
        for window in each.get("windows", ()) if (cut := firsts[name] - 1) else ():
            window.update(origin=window["origin"] + cut, t=[t + cut for t in window["t"]])
    found |= {name: {"id": name, "error": as_failure(not_found(name))} for name in missing}
    results = [found[name] for name in ids]
    return {**result, "results": results, "warnings": result["warnings"] + warnings}


def _as_batch(
    request: FleetBacktestRequest, ids: list[str]
) -> tuple[BatchBacktestRequest, dict[str, int], list[Caveat]]:
    """Return the request that would send these series, and the number of each one's first step."""
    check_limit("max_batch", len(ids), "The number of series", ("tags",))
    with database().read() as connection:
        rows = series_rows.find(connection, ids, bare=True)
        found = [bare(row) for row in rows]
        size = sum((s.row.n - s.first + 1) * (2 + len(s.config.regressors)) for s in found)
        check_limit("max_values", size, "The number of stored values", ("tags",))
        series: list[Any] = [
            _as_sent(connection, each) for each in sorted(found, key=lambda s: s.row.id)
        ]
    monitors = Counter((each.config.monitor, each.config.sensitivity) for each in found)
    mode, sensitivity = monitors.most_common(1)[0][0] if found else (None, 1.0)
    message = (
        f"The series differ in monitor or sensitivity. All were given {mode} at {sensitivity:g}."
    )
    options = {
        name: getattr(request, name) for name in (*BacktestOptions.model_fields, "aggregate")
    }
    batch = BatchBacktestRequest.model_construct(
        **options, series=series, monitor=mode, sensitivity=sensitivity
    )
    warnings = [Caveat(code="monitor_assumed", message=message)] * (len(monitors) > 1)
    return batch, {each.row.id: each.first for each in found}, warnings


def _as_sent(connection: Connection, series: Series) -> dict[str, Any]:
    (row, config, _), first = series, series.first
    grid = grid_of(connection, series, first)
    specs = from_step(interventions_of(connection, series), config.calendar, first)
    return {
        "id": row.id,
        "tags": series_rows.tags_of(connection, [row.key])[row.key],
        "model": orjson.loads(series_rows.setup_of(connection, row.key).spec)["model"],
        "freq": config.freq_to_send,
        "timezone": config.timezone,
        "ds": stamps(config.calendar, range(first, row.n + 1)),
        "interventions": [orjson.loads(intervention_text(each)) for each in specs],
        "y": as_list(grid.y),
        "x": {name: as_list(values) for name, values in grid.x.items()},
        **({"censored": grid.censored.tolist()} if grid.censored.any() else {}),
    }


def _seconds(request: FleetBacktestRequest) -> float:
    ids = chosen_ids(request)
    check_limit("max_batch", len(ids), "The number of series", ("tags",))
    sample = ids[:: max(1, len(ids) // _SAMPLE)]
    batch = _as_batch(request, sample)[0]
    return BATCH_BACKTEST.seconds(batch) * len(ids) / max(len(sample), 1)


FLEET_BACKTEST = Operation(
    "backtest_stored", FleetBacktestRequest, BatchBacktestResult, backtest_stored, _seconds
)
