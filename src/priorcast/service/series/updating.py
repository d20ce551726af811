"""The two requests that bring observations, as changes for the committer."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import nullcontext, suppress
from functools import partial
from typing import Any, NamedTuple, cast

from priorcast.errors import Caveat, InvalidInput, NotFound, PriorcastError, as_failure
from priorcast.forecasting.forecast import forecast_from
from priorcast.forecasting.schemas.requests import ForecastOptions
from priorcast.forecasting.schemas.results import Forecast
from priorcast.limits import check_limit
from priorcast.schema import validate
from priorcast.service.series.caveats import collapse_warnings, standing_warnings
from priorcast.service.series.fleet_runs import thread_count
from priorcast.service.series.loading import Series, not_found
from priorcast.service.series.next_values import NextValue, Stepped, stage, step_together
from priorcast.service.series.observing import Observed, observe
from priorcast.service.series.offloading import Postponed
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
from priorcast.service.series.writing import Conditions
from priorcast.service.storage.receipts import IdempotencyKey, idempotency_key

_PIECE = 200  # series of a bulk update that are read, run and written together
_NEXT_STEP = ForecastOptions(h=1)


def key_of_update(key: str | None, series_id: str, sent: tuple[Any, ...]) -> IdempotencyKey | None:
    """Identify an update. Its last field, `adding`, counts only if set, as in stored receipts."""
    return idempotency_key(key, (series_id,), sent if sent[-1] else sent[:-1])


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
    return NewObservations(y, ds, t, x, request.allow_gap, request.merge == "add")


def next_value(series_id: str, sent: NewObservations) -> NextValue | None:
    """Return the observations as one value with no regressors, if that is what they are."""
    if len(sent.y) != 1 or sent.y[0] is None or sent.x or sent.adding:
        return None
    return NextValue(
        series_id, sent.y[0], sent.ds[0] if sent.ds else None, sent.t[0] if sent.t else None
    )


def update(
    unit: UnitOfWork,
    series_id: str,
    sent: NewObservations,
    keyed: IdempotencyKey | None,
    conditions: Conditions,
) -> UpdateResult:
    row = unit.row(series_id)
    if first := unit.first_answer(keyed):
        return cast(UpdateResult, first)
    if row is None:
        raise not_found(series_id)
    conditions.check(series_id, row.version)
    warnings: list[Caveat] = []
    if (value := next_value(series_id, sent)) and (stepped := _stepped(unit, value)):
        stage(unit, stepped)
        row, results, forecast = stepped.after, [stepped.outcome], stepped.forecast
        last = row.n
    else:
        results, forecast, warnings = _observe_one_series(unit, series_id, sent)
        row, last = (series := unit.series(series_id)).row, series.last
    result: UpdateResult = {
        "id": series_id,
        "n": last,
        "version": row.version,
        "results": results,
        "forecast": forecast,
        "warnings": warnings,
    }
    unit.issue(keyed, result, row.key)
    return result


def _stepped(unit: UnitOfWork, value: NextValue) -> Stepped | None:
    """Return what was worked out for the value, or else run it as a batch of one."""
    if value in unit.stepped:
        stepped: Stepped | None = unit.stepped[value]
        if stepped is None or stepped.before is unit.row(value.id):
            return stepped
    return step_together([unit.row(value.id)], [value], unit.now, ahead=True)[0]


def _observe_one_series(
    unit: UnitOfWork, series_id: str, sent: NewObservations
) -> tuple[list[Outcome], Forecast | None, list[Caveat]]:
    series, replayed, results, warnings = observe(unit, series_id, sent)
    if replayed is None and series.model is not None:
        replayed = current(unit.connection(series_id), series)
    forecast = next_forecast(series, replayed) if replayed else None
    bank = replayed.bank if replayed else None
    warnings += standing_warnings(series, bank, lambda: unit.connection(series_id))
    return results, forecast, warnings


def next_forecast(series: Series, replayed: ReplayResult) -> Forecast | None:
    """Return the next step's forecast, or None where it needs what the caller has not sent."""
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
