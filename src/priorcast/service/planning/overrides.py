"""Making, listing and deleting overrides. Each is made for all of its series, or for none."""

import time
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection

from priorcast.errors import Conflict, InvalidInput, NotFound
from priorcast.limits import check_limit
from priorcast.schema import validate
from priorcast.service.jobs.kinds import as_payload
from priorcast.service.planning.override_drafts import Draft, draft_of
from priorcast.service.planning.schemas import (
    NewOverride,
    Override,
    OverridePage,
    OverrideRow,
    OverridesRequest,
    OverridesResult,
)
from priorcast.service.series.results import Refusal
from priorcast.service.series.state.conditions import Conditions
from priorcast.service.series.state.hidden import PAUSE, SERIES_AT_ONCE
from priorcast.service.series.state.overrides import (
    as_stated,
    entries_of,
    read_entry,
    with_overrides,
)
from priorcast.service.series.state.series import Series, bare, identity_of, moment
from priorcast.service.series.state.unit_of_work import UnitOfWork, unit_of_work
from priorcast.service.series.updates.rows import refusal
from priorcast.service.storage import overrides, receipts
from priorcast.service.storage.database import database
from priorcast.service.storage.outages import after_part
from priorcast.service.storage.receipts import IdempotencyKey

# A row's own field displaces the defaults that say the same in another way.
_ALTERNATIVES = ({"id", "ids", "tags"}, {"ds", "t"}, {"value", "percent"})


def add_override(request: OverridesRequest, conditions: Conditions) -> NewOverride:
    fields = request.model_dump(exclude_none=True)
    keyed = receipts.idempotency_key(conditions.key, ("override", ""), fields)
    if (first := _first_answer(keyed)) is None:
        draft = draft_of(validate(OverrideRow, fields))
        with unit_of_work() as unit:
            receipts.reserve(unit.connection(), keyed)
            if (first := unit.first_answer(keyed)) is None:
                unit.lock(draft.entries)
                _check(unit, list(draft.entries), conditions)
                unit.issue(keyed, first := _add(unit, draft))
    answer: NewOverride = first
    return answer


def add_overrides(request: OverridesRequest, key: str | None) -> OverridesResult:
    """Make an override of each row, a few hundred to a transaction."""
    rows: list[Any] = request.rows or []
    check_limit("max_batch", len(rows), "The number of rows", ("rows",))
    defaults = request.model_dump(exclude_none=True, exclude={"rows"})
    whole = receipts.idempotency_key(key, ("overrides", ""), as_payload(request))
    results: list[NewOverride | Refusal] = []
    for start in range(0, len(rows), SERIES_AT_ONCE):
        keyed = whole and whole.of_piece(start)
        some = [_with_defaults(row, defaults) for row in rows[start : start + SERIES_AT_ONCE]]
        with after_part(len(results), f"of its {len(rows):,} rows were dealt with"):
            results += _first_answer(keyed) or _commit(list(map(_drafted, some)), keyed)
        time.sleep(PAUSE)
    return {"results": results, "warnings": []}


def list_overrides(
    *, ids: Sequence[str], tags: Sequence[str], cursor: int, limit: int
) -> OverridePage:
    with database().read() as connection:
        found = overrides.page(connection, ids=ids, tagged=tags, after=cursor, limit=limit + 1)
        shown = [_shown(connection, number, count) for number, count in found[:limit]]
    return {"overrides": shown, "next_cursor": str(shown[-1]["id"]) if len(found) > limit else None}


def delete_override(number: int, conditions: Conditions) -> None:
    keyed = receipts.idempotency_key(conditions.key, ("withdraw override", str(number)), None)
    with unit_of_work(freeing=True) as unit:
        receipts.reserve(connection := unit.connection(), keyed)
        if unit.first_answer(keyed):
            return
        ids: list[str] = []
        while ids != (now := [each.series_id for each in overrides.members(connection, number)]):
            unit.lock(ids := now)  # and look again, lest one was renamed meanwhile
        if not ids:
            detail = f"There is no override {number}. GET /v1/overrides lists them."
            raise NotFound("override_not_found", detail, ("id",))
        _check(unit, ids, conditions)
        overrides.delete(connection, number)
        for series in (_locked(unit, name) for name in ids):
            unit.put_row(
                with_overrides(series, entries_of(connection, series)).changed(unit.now).row
            )
        unit.issue(keyed, {"deleted": 1})


def _with_defaults(row: Any, defaults: dict[str, Any]) -> Any:
    if not isinstance(row, dict):
        return row
    displaced = set[str]().union(*(names for names in _ALTERNATIVES if names & row.keys()))
    return {name: value for name, value in defaults.items() if name not in displaced} | row


def _drafted(raw: Any) -> Draft | Refusal:
    try:
        return draft_of(validate(OverrideRow, raw))
    except (InvalidInput, NotFound, Conflict) as error:
        return refusal(raw.get("id") if isinstance(raw, dict) else None, error)


def _first_answer(keyed: IdempotencyKey | None) -> Any:
    with database().read() as connection:
        return receipts.first_answer(connection, keyed)


def _commit(drafts: list[Draft | Refusal], keyed: IdempotencyKey | None) -> list[Any]:
    with unit_of_work() as unit:
        receipts.reserve(unit.connection(), keyed)
        if first := unit.first_answer(keyed):
            return list(first)
        unit.lock(name for each in drafts if isinstance(each, Draft) for name in each.entries)
        results: list[NewOverride | Refusal] = []
        for each in drafts:
            try:
                results.append(_add(unit, each) if isinstance(each, Draft) else each)
            except Conflict as error:
                results.append(refusal(None, error))
        unit.issue(keyed, results)
    return results


def _check(unit: UnitOfWork, ids: list[str], conditions: Conditions) -> None:
    if len(ids) == 1:
        conditions.check(ids[0], row.version if (row := unit.row(ids[0])) else 0)
    elif conditions.if_match or conditions.if_none_match:
        detail = "If-Match names one series' version, but this override is of many. Leave it out."
        raise InvalidInput("invalid_request", detail)


def _locked(unit: UnitOfWork, name: str) -> Series:
    row = unit.row(name)
    assert row is not None
    return bare(row)


def _add(unit: UnitOfWork, draft: Draft) -> NewOverride:
    for name, identity in draft.identities.items():
        if (row := unit.row(name)) is None or identity_of(row) != identity:
            detail = f"Series {name!r} was renamed or deleted while it was overridden. Try again."
            raise Conflict("series_changing", detail)
    connection, rows = unit.connection(flush=False), []
    [number] = overrides.new_ids(connection, 1)
    for name, entry in draft.entries.items():
        series = _locked(unit, name)
        series = with_overrides(series, [entry], besides=series.config.overridden_until)
        unit.put_row(series.changed(unit.now).row)
        rows.append(overrides.OverrideRow(series.row.key, number, entry.to_text(), unit.now))
    overrides.save(connection, rows)
    shown = _shown(connection, number, len(rows))
    return {**shown, "status": "created", "warnings": draft.warnings}


def _shown(connection: Connection, number: int, count: int) -> Override:
    members = overrides.members(connection, number, limit=1)
    entry = read_entry(members[0].row.entry)
    if count > 1 and not entry.tags:
        members = overrides.members(connection, number)
    return {
        "id": number,
        "ids": None if entry.tags else [each.series_id for each in members],
        "tags": entry.tags,
        "series_count": count,
        **as_stated(entry),  # type: ignore[typeddict-item]
        "created_at": moment(members[0].row.created_at),
    }
