"""A request that brings observations for many series."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import nullcontext
from functools import partial
from typing import NamedTuple, cast

from priorcast.errors import Caveat, InvalidInput, NotFound, PriorcastError, as_failure
from priorcast.limits import check_limit
from priorcast.schema import validate
from priorcast.service.series.schemas import (
    ManyUpdatesRequest,
    ManyUpdatesResult,
    NamedOutcome,
    Observation,
    Refusal,
)
from priorcast.service.series.state.bulk_runs import thread_count
from priorcast.service.series.state.caveats import (
    collapse_warnings,
)
from priorcast.service.series.state.long_runs import Postponed
from priorcast.service.series.state.replay import current
from priorcast.service.series.state.unit_of_work import UnitOfWork
from priorcast.service.series.updates.bulk_path import NextValue, stage, step_together
from priorcast.service.series.updates.general_path import Observed, observe
from priorcast.service.series.updates.steps import NewObservations
from priorcast.service.storage.receipts import IdempotencyKey

_PIECE = 200  # series of a bulk update that are read, run and written together


class GroupedObservations(NamedTuple):
    """A request's observations by series, each with its place, and the refusals so far."""

    by_series: dict[str, list[tuple[int, Observation]]]
    refusals: dict[int, Refusal]
    size: int
    allow_gap: bool
    adding: bool


def group_by_series(request: ManyUpdatesRequest) -> GroupedObservations:
    count = len(request.observations)
    check_limit("max_batch", count, "The number of observations", ("observations",))
    grouped = GroupedObservations({}, {}, count, request.allow_gap, request.merge == "add")
    for i, raw in enumerate(request.observations):
        try:
            observation = validate(Observation, raw)
            grouped.by_series.setdefault(observation.id, []).append((i, observation))
        except InvalidInput as error:
            grouped.refusals[i] = refusal(raw.get("id") if isinstance(raw, dict) else None, error)
    return grouped


def update_many(
    unit: UnitOfWork, grouped: GroupedObservations, keyed: IdempotencyKey | None
) -> ManyUpdatesResult:
    ids = sorted(grouped.by_series)
    unit.lock(ids[:_PIECE])
    if first := unit.first_answer(keyed):
        return cast(ManyUpdatesResult, first)
    results: dict[int, NamedOutcome | Refusal] = dict(grouped.refusals)
    warnings: list[Caveat] = []
    postponed = False
    for piece in _pieces(unit, ids, grouped):
        for name in piece.stage(unit, results):
            try:
                results.update(
                    _observe_rows(unit, name, grouped.by_series[name], grouped, warnings)
                )
            except Postponed:
                postponed = True  # but go on, to learn of all the runs that are needed
        if len(ids) > _PIECE:
            unit.release(piece.ids)
    if postponed:
        raise Postponed
    result: ManyUpdatesResult = {
        "results": [results[i] for i in range(grouped.size)],
        "warnings": warnings,
    }
    unit.issue(keyed, result)
    return result


class _Piece:
    """Some series of a bulk update. Those with the usual update are run together."""

    def __init__(
        self,
        unit: UnitOfWork,
        ids: list[str],
        request: GroupedObservations,
        helper: Executor | None,
    ) -> None:
        unit.lock(ids)
        self.ids, self._places, self._others = ids, [], []
        self._values: list[NextValue] = []
        for name in ids:
            place, first = (rows := request.by_series[name])[0]
            if len(rows) > 1 or first.y is None or first.x or request.adding:
                self._others.append(name)
            else:
                self._places.append(place)
                self._values.append(NextValue(name, first.y, first.ds, first.t))
        found = unit.rows([value.id for value in self._values])
        work = partial(step_together, found, self._values, unit.now, ahead=False)
        self._stepped = helper.submit(work).result if helper else work

    def stage(self, unit: UnitOfWork, results: dict[int, NamedOutcome | Refusal]) -> list[str]:
        """Stage the usual updates, note their results, and return the ids of the other series."""
        others = list(self._others)
        for place, value, stepped in zip(self._places, self._values, self._stepped(), strict=True):
            if stepped:
                stage(unit, stepped)
                results[place] = {"id": value.id, **stepped.outcome}
            else:
                others.append(value.id)
        return sorted(others)


def _pieces(unit: UnitOfWork, ids: list[str], request: GroupedObservations) -> Iterator[_Piece]:
    """Give the pieces in turn. While one is written and the next but one read, the next is run."""
    piece, helped = None, len(ids) > _PIECE and thread_count() > 1
    with ThreadPoolExecutor(1, "stepping") if helped else nullcontext() as helper:
        for start in range(0, len(ids), _PIECE):
            before, piece = piece, _Piece(unit, ids[start : start + _PIECE], request, helper)
            if before:
                yield before
        if piece:
            yield piece


def refusal(name: object, error: PriorcastError) -> Refusal:
    shown = str(name)[:200] if isinstance(name, str | int) else None
    return {"id": shown, "status": "failed", "error": as_failure(error)}


def _observe_rows(
    unit: UnitOfWork,
    name: str,
    rows: Sequence[tuple[int, Observation]],
    request: GroupedObservations,
    warnings: list[Caveat],
) -> Iterator[tuple[int, NamedOutcome | Refusal]]:
    """Take a series' rows in one run if they are alike and none is at fault, and else by halves."""
    first = rows[0][1]
    try:
        if len(rows) == 1 or all(_form(row) == _form(first) for _, row in rows):
            observed = observe(unit, name, _as_columns([row for _, row in rows], request))
            for each in observed.warnings + _collapse_warnings(unit, observed):
                warnings.append({"code": each["code"], "message": f"{name}: {each['message']}"})
            for (i, _), result in zip(rows, observed.results, strict=True):
                yield i, {"id": name, **result}
            return
    except (InvalidInput, NotFound) as error:
        if len(rows) == 1 or isinstance(error, NotFound):
            yield from ((i, refusal(name, error)) for i, _ in rows)
            return
    for half in (rows[: len(rows) // 2], rows[len(rows) // 2 :]):
        yield from _observe_rows(unit, name, half, request, warnings)


def _collapse_warnings(unit: UnitOfWork, observed: Observed) -> list[Caveat]:
    series = observed.series
    if not (series.config.sampled and series.model):
        return []
    replayed = observed.replayed or current(unit.connection(series.row.id), series)
    return collapse_warnings(series, replayed.bank)


def _form(row: Observation) -> tuple[object, ...]:
    return row.ds is None, row.t is None, (row.x or {}).keys()


def _as_columns(rows: Sequence[Observation], request: GroupedObservations) -> NewObservations:
    first = rows[0]
    return NewObservations(
        [row.y for row in rows],
        None if first.ds is None else [cast(str, row.ds) for row in rows],
        None if first.t is None else [cast(int, row.t) for row in rows],
        {name: [(row.x or {})[name] for row in rows] for name in first.x} if first.x else {},
        request.allow_gap,
        request.adding,
    )
