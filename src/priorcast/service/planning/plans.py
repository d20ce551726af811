"""Writing, reading and deleting the plans of stored series."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from priorcast.data.categories import sources_of
from priorcast.errors import Caveat, InvalidInput
from priorcast.limits import check_limit
from priorcast.schema import validate
from priorcast.service.planning.schemas import (
    PlanOutcome,
    PlanRow,
    PlansRequest,
    PlansResult,
    StoredPlan,
)
from priorcast.service.series.edits.plan_revision import Revision, first_regressors
from priorcast.service.series.fits.freshness import up_to_date
from priorcast.service.series.results import Refusal
from priorcast.service.series.state.conditions import Conditions, Written, write_once
from priorcast.service.series.state.description import versioned
from priorcast.service.series.state.hidden import PAUSE
from priorcast.service.series.state.plan import NO_PLAN, plan_of, with_plan
from priorcast.service.series.state.retries import retriable
from priorcast.service.series.state.series import Series, bare, not_found
from priorcast.service.series.state.unit_of_work import UnitOfWork, unit_of_work
from priorcast.service.series.updates.rows import refusal
from priorcast.service.storage import receipts
from priorcast.service.storage.outages import after_part
from priorcast.service.storage.receipts import IdempotencyKey

_PIECE_SERIES, _PIECE_ROWS = 200, 2000  # in one transaction, which updates may have to wait for

Rows = dict[int, PlanRow]  # by their places in the request


class _Taken(NamedTuple):
    """What became of one series' rows. This is its receipt."""

    outcomes: list[PlanOutcome | Refusal]
    warnings: list[Caveat]


def put_plans(request: PlansRequest, key: str | None) -> PlansResult:
    """Work rows into their series' plans, a few hundred series to a transaction."""
    size = len(request.rows)
    check_limit("max_batch", size, "The number of rows", ("rows",))
    by_series: dict[str, Rows] = {}
    results: dict[int, PlanOutcome | Refusal] = {}
    for i, raw in enumerate(request.rows):
        try:
            row = validate(PlanRow, raw)
            by_series.setdefault(row.id, {})[i] = row
        except InvalidInput as error:
            results[i] = refusal(raw.get("id") if isinstance(raw, dict) else None, error)
    whole = receipts.idempotency_key(key, ("plans", ""), [by_series, results])
    warnings: list[Caveat] = []
    for piece in _pieces(by_series):
        with after_part(len(results), f"of its {size:,} rows were dealt with"):
            taken = _commit(piece, key, whole)
        for rows, (outcomes, more) in zip(piece.values(), taken, strict=True):
            results.update(zip(rows, outcomes, strict=True))
            warnings += more
        time.sleep(PAUSE)
    return {"results": [results[i] for i in range(size)], "warnings": warnings}


def read_plan(series_id: str) -> StoredPlan:
    with up_to_date(series_id) as (connection, series, _):  # its group may give it its dates
        plan = plan_of(connection, series)
    calendar = series.as_forecast().config.calendar
    planned, unplaced = plan.by_step(calendar), plan.unplaced(calendar)
    steps, stamps = sorted(t for t in planned if t > series.row.n), sorted(unplaced)
    rows = [*(planned[t] for t in steps), *(unplaced[ds] for ds in stamps)]
    dates = calendar.stamps(np.array(steps)) if calendar and steps else [None] * len(steps)
    return {
        **versioned(series),
        "t": [*steps, *[None] * len(stamps)],
        "ds": [*dates, *stamps] if calendar or stamps else None,
        "x": {name: [x.get(name) for x in rows] for name in sorted(set().union(*rows))},
    }


def delete_plan(series_id: str, conditions: Conditions) -> Written:
    def change(unit: UnitOfWork, series: Series) -> tuple[None, Series]:
        if series.config.has_plan:
            unit.put(series := with_plan(unit.connection(), series, NO_PLAN).changed(unit.now))
        return None, series

    return write_once(series_id, conditions, "delete plan", None, change)


def _pieces(by_series: Mapping[str, Rows]) -> Iterator[dict[str, Rows]]:
    piece: dict[str, Rows] = {}
    count = 0
    for name in sorted(by_series):
        piece[name], count = by_series[name], count + len(by_series[name])
        if len(piece) == _PIECE_SERIES or count >= _PIECE_ROWS:
            yield piece
            piece, count = {}, 0
    if piece:
        yield piece


def _commit(
    piece: Mapping[str, Rows], key: str | None, whole: IdempotencyKey | None
) -> list[_Taken]:
    """The `whole` request's receipt guards its key against other bodies. Each series has its own.

    So a retry follows a series through a rename, and is new to one that has been replaced.
    """
    taken = []
    with unit_of_work() as unit:
        receipts.reserve(unit.connection(), whole)
        if not unit.first_answer(whole):
            unit.issue(whole, {"begun": True})
        keys = [retriable(key, ("plan",), name, whole) for name in piece]
        found = list(zip(keys, unit.rows(list(piece)), strict=True))
        unit.look_up_receipts(
            each for keyed, row in found if keyed and row for each in keyed.receipt_keys(row)
        )
        for (name, rows), (keyed, row) in zip(piece.items(), found, strict=True):
            if keyed and (first := keyed.first_answer(unit, row)):
                taken.append(_Taken(*first))
            elif row is None:
                taken.append(_Taken([refusal(name, not_found(name))] * len(rows), []))
            else:
                series = bare(row)  # its model has no part in it
                taken.append(_revise(unit, series, list(rows.values())))
                if keyed:
                    keyed.issue(unit, row, list(taken[-1]))
    return taken


def _revise(unit: UnitOfWork, series: Series, rows: Sequence[PlanRow]) -> _Taken:
    connection, name, known = unit.connection(flush=False), series.row.id, series.config.regressors
    if not series.last:
        with suppress(InvalidInput):  # they are too many, and each row is refused for its own
            series = series.configured(regressors=(*known, *first_regressors(rows, known)))
    revision = Revision(series, plan_of(connection, series))
    outcomes: list[PlanOutcome | Refusal] = []
    for row in rows:
        try:
            t, ds, status = revision.take(row)
            outcomes.append({"id": name, "t": t, "ds": ds, "status": status})
        except InvalidInput as error:
            outcomes.append(refusal(name, error))
    if any(each["status"] == "planned" for each in outcomes):
        if series.config.regressors != known:
            series = _with_first_regressors(series, known, revision, unit.now)
        unit.put_row(with_plan(connection, series, revision.plan).changed(unit.now).row)
    warnings = [
        Caveat(code=w["code"], message=f"{name}: {w['message']}") for w in revision.warnings
    ]
    return _Taken(outcomes, warnings)


def _with_first_regressors(
    series: Series, known: Sequence[str], revision: Revision, now: float
) -> Series:
    """Keep those of an empty series' new regressors that a good row has named."""
    planned = set[str]().union(*revision.plan.entries.values())
    columns = series.config.regressors
    kept = tuple(c for c in columns if c in known or sources_of([c], columns)[0] in planned)
    series = series.configured(regressors=kept)
    return series.with_row(due_at=series.row.due_at or now) if series.row.model else series
