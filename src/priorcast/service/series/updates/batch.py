"""A request that brings observations for many series.

It is cut into pieces, by id, and a transaction takes as many as it can in a short time. With a
key each piece has a receipt, so a retry does only what is left.
"""

import time
from collections.abc import Generator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import closing, nullcontext
from functools import partial
from itertools import chain
from typing import NamedTuple

from typing_extensions import TypedDict

from priorcast.errors import Caveat, InvalidInput
from priorcast.limits import check_limit
from priorcast.schema import validate
from priorcast.service.series.results import ManyUpdatesResult, NamedOutcome, Refusal
from priorcast.service.series.schemas import ManyUpdatesRequest, MergeRule, Observation
from priorcast.service.series.state.bulk_runs import thread_count
from priorcast.service.series.state.plan import plans_of
from priorcast.service.series.state.series import identity_of
from priorcast.service.series.state.unit_of_work import UnitOfWork
from priorcast.service.series.updates.bulk_path import step_together
from priorcast.service.series.updates.rows import refusal, stage_each
from priorcast.service.series.updates.sifting import Rows
from priorcast.service.series.updates.steps import merge_in_receipts
from priorcast.service.storage import former_ids
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.receipts import IdempotencyKey, idempotency_key

_PIECE_SERIES, _PIECE_ROWS = 200, 4000  # receipts are by piece, so these must not change
_TRANSACTION_SECONDS = 0.2  # after which no further piece is begun


class Batch(NamedTuple):
    size: int
    by_series: dict[str, list[tuple[int, Observation]]]  # each row with its place
    refusals: dict[int, Refusal]  # of rows that are wrong whatever their series
    pieces: list[list[str]]
    allow_gap: bool
    merge: MergeRule
    keyed: IdempotencyKey | None

    def key_of_piece(self, number: int) -> IdempotencyKey | None:
        if self.keyed is None or number == 0:
            return self.keyed
        return self.keyed.of_piece(number)


class Taken(TypedDict):
    """What became of a piece, by id. This is its receipt."""

    outcomes: dict[str, list[NamedOutcome | Refusal]]
    warnings: dict[str, list[Caveat]]
    series: dict[str, list[float]]  # which series had the id: its identity and time of creation


def batch_of(request: ManyUpdatesRequest, key: str | None) -> Batch:
    size, merge = len(request.observations), request.merge
    check_limit("max_batch", size, "The number of observations", ("observations",))
    by_series: dict[str, list[tuple[int, Observation]]] = {}
    refusals: dict[int, Refusal] = {}
    for i, raw in enumerate(request.observations):
        try:
            observation = validate(Observation, raw)
            by_series.setdefault(observation.id, []).append((i, observation))
        except InvalidInput as error:
            refusals[i] = refusal(raw.get("id") if isinstance(raw, dict) else None, error)
    pieces: list[list[str]] = [[]]
    rows = 0
    for name in sorted(by_series):
        if len(pieces[-1]) == _PIECE_SERIES or rows >= _PIECE_ROWS:
            pieces.append([])
            rows = 0
        pieces[-1].append(name)
        rows += len(by_series[name])
    sent = _as_in_receipts(by_series) if key else None
    as_in_receipts = [sent, refusals, size, request.allow_gap, *merge_in_receipts(merge)]
    keyed = idempotency_key(key, ("",), as_in_receipts)
    return Batch(size, by_series, refusals, pieces, request.allow_gap, merge, keyed)


def _as_in_receipts(by_series: dict[str, list[tuple[int, Observation]]]) -> object:
    """Only a censored row names that field, so receipts from before it existed still match."""

    def fields(row: Observation) -> dict[str, object]:
        return {name: value for name, value in vars(row).items() if value or name != "censored"}

    return {name: [(i, fields(row)) for i, row in rows] for name, rows in by_series.items()}


def take_some(unit: UnitOfWork, batch: Batch, start: int) -> list[Taken]:
    """Stage the piece of this number, and as many of the next as there is time for."""
    taken: list[Taken] = []
    deadline = time.monotonic() + _TRANSACTION_SECONDS
    if start == 0 and (whole := _answered_whole(unit, batch)):
        return whole
    with closing(_pieces(unit, batch, start)) as pieces:
        for piece in pieces:
            taken.append(piece.stage(unit))
            if len(batch.pieces) > 1:
                unit.release(piece.ids)
            if time.monotonic() > deadline or (unit.offload and unit.offload.ready):
                break
    return taken


def answer_of(batch: Batch, taken: list[Taken]) -> ManyUpdatesResult:
    results: dict[int, NamedOutcome | Refusal] = dict(batch.refusals)
    for name, outcomes in chain.from_iterable(piece["outcomes"].items() for piece in taken):
        for (place, _), outcome in zip(batch.by_series[name], outcomes, strict=True):
            results[place] = outcome
    warnings = [each for piece in taken for some in piece["warnings"].values() for each in some]
    return {"results": [results[i] for i in range(batch.size)], "warnings": warnings}


class _Piece:
    """Some series of a batch. Those that the bulk path takes are run together."""

    def __init__(
        self, unit: UnitOfWork, batch: Batch, number: int, helper: Executor | None
    ) -> None:
        self.ids, self._keyed = batch.pieces[number], batch.key_of_piece(number)
        unit.reserve(self._keyed)
        unit.lock(self.ids)
        self._taken: Taken = {"outcomes": {}, "warnings": {}, "series": {}}
        left = self._recall(unit) if self._keyed else self.ids
        self._rows = [
            Rows(name, [row for _, row in batch.by_series[name]], batch.allow_gap, batch.merge)
            for name in left
        ]
        self._sent = [rows.if_alike() for rows in self._rows]
        rows = unit.rows(left)
        plans = plans_of(unit.connection(flush=False), rows)
        work = partial(step_together, rows, self._sent, unit.now, ahead=False, plans=plans)
        self._stepped = helper.submit(work).result if helper else work

    def stage(self, unit: UnitOfWork) -> Taken:
        outcomes, warnings = stage_each(unit, self._rows, self._sent, self._stepped())
        self._taken["outcomes"] |= outcomes
        self._taken["warnings"] |= warnings
        if self._rows or not self.ids:
            unit.issue(self._keyed, self._taken)
        return self._taken

    def _recall(self, unit: UnitOfWork) -> list[str]:
        """Start from the piece's receipt, if it has one, and return the ids that are left to do.

        The receipt holds for a series that is still there, under the same id or a new one.
        """
        connection = unit.connection(flush=False)
        self._taken = unit.first_answer(self._keyed) or self._taken
        rows = [row for row in unit.rows(self.ids) if row]
        created = series_rows.creation_times(connection, [row.key for row in rows])
        now = {row.id: [identity_of(row), created[row.key]] for row in rows}
        then = self._taken["series"]
        gone = former_ids.find(connection, then.keys() - now.keys())
        renamed = {name for name, former in gone.items() if former.renamed}
        left = [
            name
            for name in self.ids
            if name not in renamed and (name not in then or then[name] != now.get(name))
        ]
        for name in left:
            self._taken["warnings"].pop(name, None)
        then |= now
        return left


def _pieces(unit: UnitOfWork, batch: Batch, start: int) -> Generator[_Piece, None, None]:
    """Give the pieces in turn. While one is written and the next but one read, the next is run."""
    piece, helped = None, len(batch.pieces) > start + 1 and thread_count() > 1
    with ThreadPoolExecutor(1, "stepping") if helped else nullcontext() as helper:
        for number in range(start, len(batch.pieces)):
            before, piece = piece, _Piece(unit, batch, number, helper)
            if before:
                yield before
        if piece:
            yield piece


def _answered_whole(unit: UnitOfWork, batch: Batch) -> list[Taken]:
    """Return the pieces of a request that release 0.2.0 answered, with one receipt for all."""
    unit.reserve(batch.keyed)
    first = unit.first_answer(batch.keyed)
    if first is None or "results" not in first:
        return []
    results, rows = first["results"], batch.by_series
    return [
        {
            "outcomes": {name: [results[place] for place, _ in rows[name]] for name in ids},
            "warnings": {} if number else {"": first["warnings"]},
            "series": {},
        }
        for number, ids in enumerate(batch.pieces)
    ]
