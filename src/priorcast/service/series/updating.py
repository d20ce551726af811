"""The two requests that bring observations, as changes for the committer."""

import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar, cast

import orjson

from priorcast.errors import Caveat, Conflict, InvalidInput, NotFound, PriorcastError, as_failure
from priorcast.forecasting.checks import guard_warnings
from priorcast.forecasting.forecast import forecast_from
from priorcast.forecasting.schemas.requests import ForecastOptions
from priorcast.forecasting.schemas.results import Forecast
from priorcast.limits import check_limit
from priorcast.schema import validate
from priorcast.service.series.appending import append
from priorcast.service.series.commits import MOST_SERIES
from priorcast.service.series.loading import Series, digest_of
from priorcast.service.series.observing import observe
from priorcast.service.series.placing import NewObservations
from priorcast.service.series.replay import ReplayResult, current
from priorcast.service.series.schemas import (
    ManyUpdatesRequest,
    ManyUpdatesResult,
    NamedOutcome,
    Observation,
    Outcome,
    Refusal,
    UpdateRequest,
    UpdateResult,
)
from priorcast.service.series.unit_of_work import UnitOfWork
from priorcast.service.storage.receipts import Receipt

Answer = TypeVar("Answer", bound=Mapping[str, Any])
_NEXT_STEP = ForecastOptions(h=1)
NO_MODEL: Caveat = {
    "code": "no_model_yet",
    "message": "The values are stored. Forecasts begin once the model has been fitted to enough.",
}


class IdempotencyKey(NamedTuple):
    """An Idempotency-Key, and a digest of the request that it came with."""

    key: str
    fingerprint: str


def idempotency_key(key: str | None, series_id: str, request: object) -> IdempotencyKey | None:
    if key is None:
        return None
    options = orjson.OPT_SORT_KEYS | orjson.OPT_NON_STR_KEYS
    body = orjson.dumps(
        request, lambda part: list(part) if isinstance(part, tuple) else vars(part), options
    )
    return IdempotencyKey(digest_of(series_id.encode(), key.encode()), digest_of(body))


def as_observations(request: UpdateRequest) -> NewObservations:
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
    return NewObservations(y, ds, t, x, request.allow_gap)


def update(
    unit: UnitOfWork, series_id: str, sent: NewObservations, keyed: IdempotencyKey | None
) -> UpdateResult:
    def answer() -> UpdateResult:
        results, forecast, warnings = _observe_one_series(unit, series_id, sent)
        row = unit.series(series_id).row
        return {
            "id": series_id,
            "n": row.n,
            "version": row.version,
            "results": results,
            "forecast": forecast,
            "warnings": warnings,
        }

    return _once(unit, keyed, unit.series(series_id).row.key, answer)


def _observe_one_series(
    unit: UnitOfWork, series_id: str, sent: NewObservations
) -> tuple[list[Outcome], Forecast | None, list[Caveat]]:
    if len(sent.y) == 1 and not sent.x:
        ds, t = sent.ds[0] if sent.ds else None, sent.t[0] if sent.t else None
        if usual := append(unit, unit.series(series_id), sent.y[0], ds, t, ahead=True):
            return [usual[0]], usual[1], []
    series, replayed, results, warnings = observe(unit, series_id, sent)
    if replayed is None and series.model is not None:
        replayed = current(unit.connection(series_id), series)
    forecast = next_forecast(series, replayed) if replayed else None
    return results, forecast, warnings + standing_warnings(series, replayed)


def next_forecast(series: Series, replayed: ReplayResult) -> Forecast | None:
    """None where it needs what the caller has not sent, such as regressors."""
    assert series.model is not None
    with suppress(InvalidInput):
        return forecast_from(
            replayed.bank,
            series.model.inputs,
            series.config.calendar,
            _NEXT_STEP,
            x_future=None,
            interventions=replayed.interventions,
        )
    return None


def standing_warnings(series: Series, replayed: ReplayResult | None) -> list[Caveat]:
    last_fit_error = [series.config.last_fit_error] if series.config.last_fit_error else []
    return (guard_warnings(replayed.bank) if replayed else [NO_MODEL]) + last_fit_error


class GroupedObservations(NamedTuple):
    """A request's observations by series, each with its place, and the refusals so far."""

    by_series: dict[str, list[tuple[int, Observation]]]
    refusals: dict[int, Refusal]
    size: int
    allow_gap: bool


def group_by_series(request: ManyUpdatesRequest) -> GroupedObservations:
    count = len(request.observations)
    check_limit("max_batch", count, "The number of observations", ("observations",))
    grouped = GroupedObservations({}, {}, count, request.allow_gap)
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

    def answer() -> ManyUpdatesResult:
        results: dict[int, NamedOutcome | Refusal] = dict(grouped.refusals)
        warnings: list[Caveat] = []
        for start in range(0, len(ids), MOST_SERIES):
            if start:
                unit.release()
            unit.lock(ids[start : start + MOST_SERIES])
            for name in ids[start : start + MOST_SERIES]:
                rows = grouped.by_series[name]
                results.update(_observe_rows(unit, name, rows, grouped.allow_gap, warnings))
        return {"results": [results[i] for i in range(grouped.size)], "warnings": warnings}

    unit.lock(ids[:MOST_SERIES])
    return _once(unit, keyed, None, answer)


def refusal(name: object, error: PriorcastError) -> Refusal:
    shown = str(name)[:200] if isinstance(name, str | int) else None
    return {"id": shown, "status": "failed", "error": as_failure(error)}


def _observe_rows(
    unit: UnitOfWork,
    name: str,
    rows: Sequence[tuple[int, Observation]],
    allow_gap: bool,
    warnings: list[Caveat],
) -> Iterator[tuple[int, NamedOutcome | Refusal]]:
    """In one run if they are alike and none is at fault, and otherwise by halves."""
    place, first = rows[0]
    try:
        alone = len(rows) == 1 and not first.x
        if alone and (usual := append(unit, unit.series(name), first.y, first.ds, first.t)):
            yield place, {"id": name, **usual[0]}
            return
        if len(rows) == 1 or all(_form(row) == _form(first) for _, row in rows):
            observed = observe(unit, name, _as_columns([row for _, row in rows], allow_gap))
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
        yield from _observe_rows(unit, name, half, allow_gap, warnings)


def _form(row: Observation) -> tuple[object, ...]:
    return row.ds is None, row.t is None, (row.x or {}).keys()


def _as_columns(rows: Sequence[Observation], allow_gap: bool) -> NewObservations:
    first = rows[0]
    return NewObservations(
        [row.y for row in rows],
        None if first.ds is None else [cast(str, row.ds) for row in rows],
        None if first.t is None else [cast(int, row.t) for row in rows],
        {name: [(row.x or {})[name] for row in rows] for name in first.x} if first.x else {},
        allow_gap,
    )


def _once(
    unit: UnitOfWork, keyed: IdempotencyKey | None, owner: int | None, answer: Callable[[], Answer]
) -> Answer:
    """A request that comes again with its key is given its first answer, and changes nothing."""
    if keyed is None:
        return answer()
    if receipt := unit.receipt(keyed.key):
        if receipt.fingerprint != keyed.fingerprint:
            detail = "This Idempotency-Key came before with another body. Use a new key for each."
            raise Conflict("idempotency_key_reused", detail)
        return cast(Answer, orjson.loads(zlib.decompress(receipt.answer)))
    result = answer()
    body = zlib.compress(orjson.dumps(result), 1)
    unit.issue(Receipt(keyed.key, owner, keyed.fingerprint, unit.now, body))
    return result
