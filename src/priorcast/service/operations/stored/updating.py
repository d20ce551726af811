"""The two requests that bring observations, as changes for the committer."""

import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar, cast

import orjson

from priorcast.service.errors import Caveat, Conflict, InvalidInput, NotFound, PriorcastError
from priorcast.service.limits import check_limit
from priorcast.service.operations.base import as_failure
from priorcast.service.operations.checks import guard_warnings
from priorcast.service.operations.forecast import forecast_from
from priorcast.service.operations.stored.appending import append
from priorcast.service.operations.stored.commits import MOST_SERIES
from priorcast.service.operations.stored.ledger import Ledger
from priorcast.service.operations.stored.observing import observe
from priorcast.service.operations.stored.placing import Sent
from priorcast.service.operations.stored.replay import Passage, current
from priorcast.service.operations.stored.series import Series, digest_of
from priorcast.service.schemas.base import validate
from priorcast.service.schemas.requests import ForecastOptions
from priorcast.service.schemas.results import Forecast
from priorcast.service.schemas.stored import (
    ManyUpdatesRequest,
    ManyUpdatesResult,
    NamedOutcome,
    Observation,
    Outcome,
    Refusal,
    UpdateRequest,
    UpdateResult,
)
from priorcast.service.storage.receipts import Receipt

Answer = TypeVar("Answer", bound=Mapping[str, Any])
_NEXT_STEP = ForecastOptions(h=1)
NO_MODEL: Caveat = {
    "code": "no_model_yet",
    "message": "The values are stored. Forecasts begin once the model has been fitted to enough.",
}


class Ticket(NamedTuple):
    """An Idempotency-Key, and a digest of the request that it came with."""

    key: str
    fingerprint: str


def ticket_for(key: str | None, series_id: str, request: object) -> Ticket | None:
    if key is None:
        return None
    options = orjson.OPT_SORT_KEYS | orjson.OPT_NON_STR_KEYS
    body = orjson.dumps(
        request, lambda part: list(part) if isinstance(part, tuple) else vars(part), options
    )
    return Ticket(digest_of(series_id.encode(), key.encode()), digest_of(body))


def as_sent(request: UpdateRequest) -> Sent:
    y = request.y if isinstance(request.y, list) else [request.y]
    check_limit("max_batch", len(y), "The number of observations", ("y",))

    def column(value: Any, *loc: str) -> Any:
        values = value if isinstance(value, list) else [value]
        if len(values) != len(y):
            detail = f"{'.'.join(loc)} has {len(values):,} values but y has {len(y):,}. "
            raise InvalidInput("length_mismatch", detail + "Give one for each value of y.", loc)
        return values

    ds = None if request.ds is None else column(request.ds, "ds")
    t = None if request.t is None else column(request.t, "t")
    x = {name: column(value, "x", name) for name, value in (request.x or {}).items()}
    return Sent(y, ds, t, x, request.allow_gap)


def update(ledger: Ledger, series_id: str, sent: Sent, ticket: Ticket | None) -> UpdateResult:
    def answer() -> UpdateResult:
        results, forecast, warnings = _observe_one_series(ledger, series_id, sent)
        head = ledger.series(series_id).head
        return {
            "id": series_id,
            "n": head.n,
            "version": head.version,
            "results": results,
            "forecast": forecast,
            "warnings": warnings,
        }

    return _once(ledger, ticket, ledger.series(series_id).head.key, answer)


def _observe_one_series(
    ledger: Ledger, series_id: str, sent: Sent
) -> tuple[list[Outcome], Forecast | None, list[Caveat]]:
    if len(sent.y) == 1 and not sent.x:
        ds, t = sent.ds[0] if sent.ds else None, sent.t[0] if sent.t else None
        if usual := append(ledger, ledger.series(series_id), sent.y[0], ds, t, ahead=True):
            return [usual[0]], usual[1], []
    series, passage, results, warnings = observe(ledger, series_id, sent)
    if passage is None and series.model is not None:
        passage = current(ledger.connection(series_id), series)
    forecast = next_forecast(series, passage) if passage else None
    return results, forecast, warnings + standing_warnings(series, passage)


def next_forecast(series: Series, passage: Passage) -> Forecast | None:
    """None where it needs what the caller has not sent, such as regressors."""
    assert series.model is not None
    with suppress(InvalidInput):
        return forecast_from(
            passage.bank,
            series.model.inputs,
            series.layout.calendar,
            _NEXT_STEP,
            x_future=None,
            interventions=passage.interventions,
        )
    return None


def standing_warnings(series: Series, passage: Passage | None) -> list[Caveat]:
    trouble = [series.layout.trouble] if series.layout.trouble else []
    return (guard_warnings(passage.bank) if passage else [NO_MODEL]) + trouble


class Scattered(NamedTuple):
    """A request's observations by series, each with its place, and the refusals so far."""

    by_series: dict[str, list[tuple[int, Observation]]]
    refusals: dict[int, Refusal]
    size: int
    allow_gap: bool


def scatter(request: ManyUpdatesRequest) -> Scattered:
    count = len(request.observations)
    check_limit("max_batch", count, "The number of observations", ("observations",))
    scattered = Scattered({}, {}, count, request.allow_gap)
    for i, raw in enumerate(request.observations):
        try:
            observation = validate(Observation, raw)
            scattered.by_series.setdefault(observation.id, []).append((i, observation))
        except InvalidInput as error:
            scattered.refusals[i] = refusal(raw.get("id") if isinstance(raw, dict) else None, error)
    return scattered


def update_many(ledger: Ledger, scattered: Scattered, ticket: Ticket | None) -> ManyUpdatesResult:
    ids = sorted(scattered.by_series)

    def answer() -> ManyUpdatesResult:
        results: dict[int, NamedOutcome | Refusal] = dict(scattered.refusals)
        warnings: list[Caveat] = []
        for start in range(0, len(ids), MOST_SERIES):
            if start:
                ledger.release()
            ledger.lock(ids[start : start + MOST_SERIES])
            for name in ids[start : start + MOST_SERIES]:
                rows = scattered.by_series[name]
                results.update(_observe_rows(ledger, name, rows, scattered.allow_gap, warnings))
        return {"results": [results[i] for i in range(scattered.size)], "warnings": warnings}

    ledger.lock(ids[:MOST_SERIES])
    return _once(ledger, ticket, None, answer)


def refusal(name: object, error: PriorcastError) -> Refusal:
    shown = str(name)[:200] if isinstance(name, str | int) else None
    return {"id": shown, "status": "failed", "error": as_failure(error)}


def _observe_rows(
    ledger: Ledger,
    name: str,
    rows: Sequence[tuple[int, Observation]],
    allow_gap: bool,
    warnings: list[Caveat],
) -> Iterator[tuple[int, NamedOutcome | Refusal]]:
    """In one run if they are alike and none is at fault, and otherwise by halves."""
    place, first = rows[0]
    try:
        alone = len(rows) == 1 and not first.x
        if alone and (usual := append(ledger, ledger.series(name), first.y, first.ds, first.t)):
            yield place, {"id": name, **usual[0]}
            return
        if len(rows) == 1 or all(_form(row) == _form(first) for _, row in rows):
            observed = observe(ledger, name, _as_columns([row for _, row in rows], allow_gap))
            for each in observed.warnings:
                warnings.append({"code": each["code"], "message": f"{name}: {each['message']}"})
            for (i, _), result in zip(rows, observed.results, strict=True):
                yield i, {"id": name, **result}
            return
    except (InvalidInput, NotFound) as error:
        if len(rows) == 1 or isinstance(error, NotFound):
            yield from ((i, refusal(name, error)) for i, _ in rows)
            return
    for half in (rows[: len(rows) // 2], rows[len(rows) // 2 :]):
        yield from _observe_rows(ledger, name, half, allow_gap, warnings)


def _form(row: Observation) -> tuple[object, ...]:
    return row.ds is None, row.t is None, (row.x or {}).keys()


def _as_columns(rows: Sequence[Observation], allow_gap: bool) -> Sent:
    first = rows[0]
    return Sent(
        [row.y for row in rows],
        None if first.ds is None else [cast(str, row.ds) for row in rows],
        None if first.t is None else [cast(int, row.t) for row in rows],
        {name: [(row.x or {})[name] for row in rows] for name in first.x} if first.x else {},
        allow_gap,
    )


def _once(
    ledger: Ledger, ticket: Ticket | None, owner: int | None, answer: Callable[[], Answer]
) -> Answer:
    """A request that comes again with its key is given its first answer, and changes nothing."""
    if ticket is None:
        return answer()
    if receipt := ledger.receipt(ticket.key):
        if receipt.fingerprint != ticket.fingerprint:
            detail = "This Idempotency-Key came before with another body. Use a new key for each."
            raise Conflict("idempotency_key_reused", detail)
        return cast(Answer, orjson.loads(zlib.decompress(receipt.answer)))
    result = answer()
    body = zlib.compress(orjson.dumps(result), 1)
    ledger.issue(Receipt(ticket.key, owner, ticket.fingerprint, ledger.now, body))
    return result
