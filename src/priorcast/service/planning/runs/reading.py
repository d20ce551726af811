"""Listing runs, and reading one back."""

from collections.abc import Sequence

from priorcast.limits import check_limit, limits
from priorcast.service.planning.runs import saved
from priorcast.service.planning.schemas import Run, RunPage
from priorcast.service.storage import runs
from priorcast.service.storage.database import database


def list_runs(*, cursor: int | None, limit: int) -> RunPage:
    with database().read() as connection:
        found = runs.page(connection, cursor, limit + 1)
    return {
        "runs": [saved.header_of(row).summary for row in found[:limit]],
        "next_cursor": str(found[limit - 1].key) if len(found) > limit else None,
    }


def read_run(
    name: str, *, ids: Sequence[str], tags: Sequence[str], cursor: str, limit: int | None
) -> tuple[Run, int]:
    """Return a page of the run, and its ETag's number. The cursor is an id, in hexadecimal."""
    after = bytes.fromhex(cursor).decode(errors="replace").replace("\0", "")
    limit = min(limit or limits().max_batch, limits().max_batch)
    with database().read() as connection:
        run = saved.find_run(connection, name)
        values = min(limit, run.summary["saved"]) * runs.usual_size(connection, run.key) / 8
        check_limit("max_values", values, "The number of values asked for", ("limit",))
        rows = runs.forecasts_in(connection, run.key, ids, tags, after=after, limit=limit + 1)
        aggregates = runs.aggregates_of(connection, run.key)
    page = list(rows.items())[:limit]
    result: Run = {
        **run.summary,  # type: ignore[typeddict-item]
        "results": [saved.as_result(series_id, row, run.levels) for series_id, row in page],
        "next_cursor": page[-1][0].encode().hex() if len(rows) > limit else None,
        "warnings": run.warnings,
    }
    if aggregates:
        result["aggregates"] = saved.unpack(aggregates)
    return result, run.key
