"""One series' rows of a batch. A bad row spoils no other, and a step's rows stay together."""

from collections.abc import Sequence

from priorcast.errors import Caveat, InvalidInput, PriorcastError, as_failure
from priorcast.service.series.results import NamedOutcome, Refusal
from priorcast.service.series.state.caveats import collapse_warnings
from priorcast.service.series.state.long_runs import Postponed
from priorcast.service.series.state.plan import plan_of
from priorcast.service.series.state.replay import current
from priorcast.service.series.state.series import Series, not_found
from priorcast.service.series.state.unit_of_work import UnitOfWork
from priorcast.service.series.updates.bulk_path import Stepped, stage
from priorcast.service.series.updates.general_path import observe
from priorcast.service.series.updates.sifting import Rows, Sifted, sift
from priorcast.service.series.updates.steps import NewObservations

_SIFTING_SECONDS = 2e-5  # roughly, for one row
_MOST_FAILED_RUNS = 40  # in search of the steps that only a run finds fault with


def refusal(name: object, error: PriorcastError) -> Refusal:
    shown = str(name)[:200] if isinstance(name, str | int) else None
    return {"id": shown, "status": "failed", "error": as_failure(error)}


def stage_each(
    unit: UnitOfWork,
    by_series: Sequence[Rows],
    alike: Sequence[NewObservations | None],
    stepped: Sequence[Stepped | None],
) -> tuple[dict[str, list[NamedOutcome | Refusal]], dict[str, list[Caveat]]]:
    """Stage what the bulk path made of some series' rows, and observe the others'."""
    outcomes: dict[str, list[NamedOutcome | Refusal]] = {}
    warnings, postponed = {}, False
    for rows, sent, step in zip(by_series, alike, stepped, strict=True):
        if step:
            stage(unit, step)
            outcomes[rows.id] = [{"id": rows.id, **step.outcome}]
            continue
        try:
            outcomes[rows.id], warnings[rows.id] = _observe_rows(unit, rows, sent)
        except Postponed:
            postponed = True  # but go on, to learn of all the runs that are needed
    if postponed:
        raise Postponed
    return outcomes, warnings


def _observe_rows(
    unit: UnitOfWork, rows: Rows, alike: NewObservations | None
) -> tuple[list[NamedOutcome | Refusal], list[Caveat]]:
    """Stage the good rows, and return each row's outcome. `alike` is `rows.if_alike()`."""
    if (series := unit.find(rows.id)) is None:
        return [refusal(rows.id, not_found(rows.id))] * len(rows.rows), []
    if alike:
        try:
            return _observe(unit, rows.id, alike)
        except InvalidInput as error:
            if len(rows.rows) == 1:
                return [refusal(rows.id, error)], []
    sifted, outcomes = _sifted(unit, series, rows)
    warnings: list[Caveat] = []
    waiting, failures = sifted.runs[::-1], 0
    while waiting:
        steps = waiting.pop()
        which = [i for step in steps for i in step]
        try:
            results, more = _observe(unit, rows.id, sifted.observations(sorted(which)))
            outcomes.update(zip(sorted(which), results, strict=True))
            warnings += more
        except InvalidInput as error:
            failures += 1
            if len(steps) == 1 or failures > _MOST_FAILED_RUNS:
                outcomes |= dict.fromkeys(which, refusal(rows.id, error))
            else:
                waiting += [steps[len(steps) // 2 :], steps[: len(steps) // 2]]
    return [outcomes[i] for i in range(len(rows.rows))], warnings


def _sifted(
    unit: UnitOfWork, series: Series, rows: Rows
) -> tuple[Sifted, dict[int, NamedOutcome | Refusal]]:
    """Sift the rows, and word the refusals: outside the transaction, if they are many."""
    row, plan = series.row, plan_of(unit.connection(flush=False), series)
    basis = row.config, row.model, row.n, row.intervened_until, plan

    def work() -> tuple[object, Sifted, dict[int, NamedOutcome | Refusal]]:
        sifted = sift(series, rows, plan)
        worded = {error: refusal(rows.id, error) for error in set(sifted.faults.values())}
        return basis, sifted, {i: worded[error] for i, error in sifted.faults.items()}

    ready = unit.offload and unit.offload.ready.get(("rows", rows.id))
    if not (ready and ready[0] == basis):
        if unit.offload and len(rows.rows) > 100:
            unit.offload.admit(("rows", rows.id), _SIFTING_SECONDS * len(rows.rows), 0, work)
        ready = work()
    return ready[1], dict(ready[2])


def _observe(
    unit: UnitOfWork, name: str, sent: NewObservations
) -> tuple[list[NamedOutcome | Refusal], list[Caveat]]:
    series, replayed, results, warnings = observe(unit, name, sent)
    if series.config.sampled and series.model:
        replayed = replayed or current(unit.connection(name), series)
        warnings = warnings + collapse_warnings(series, replayed.bank)
    return (
        [{"id": name, **result} for result in results],
        [{"code": each["code"], "message": f"{name}: {each['message']}"} for each in warnings],
    )
