"""Taking observations into one series: new steps, repeats, late values and corrections."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from math import fsum
from typing import NamedTuple

import numpy as np

from priorcast.service.errors import Caveat, InvalidInput
from priorcast.service.limits import check_limit
from priorcast.service.operations.stored.freshness import is_stale
from priorcast.service.operations.stored.layout import Layout
from priorcast.service.operations.stored.ledger import Ledger
from priorcast.service.operations.stored.placing import Sent, move_calendar, steps_within
from priorcast.service.operations.stored.replay import Passage, replay, stage
from priorcast.service.operations.stored.series import Series
from priorcast.service.schemas.stored import Outcome, Status
from priorcast.service.storage import record
from priorcast.service.storage.record import Reading

_UNSCORED = (None, None)
_NOTABLE_GAP = 12
_GROSS = 10  # a correction this many times the error that it leaves has misled the learning too


class Observed(NamedTuple):
    series: Series
    passage: Passage | None  # None without a model, or where nothing changed
    results: list[Outcome]  # in the order sent
    warnings: list[Caveat]


def observe(ledger: Ledger, series_id: str, sent: Sent) -> Observed:
    """Stage the observations, or raise having staged nothing."""
    series = _with_regressors(ledger.series(series_id), sent)
    if not sent.y:
        return Observed(series, None, [], [])
    if (steps := steps_within(series, sent)) is not None:
        return _take(ledger, series, steps, sent, moved=False)
    with ledger.tentatively() as connection:
        placed, steps, warnings = move_calendar(connection, series, sent)
        moved = placed.layout != series.layout
        return _take(ledger, placed, steps, sent, moved=moved)._replace(warnings=warnings)


def _take(
    ledger: Ledger, series: Series, steps: Sequence[int], sent: Sent, *, moved: bool
) -> Observed:
    head, layout, model = series
    old: dict[int, Reading] = {}
    if min(steps) <= head.n:
        span = range(min(steps), max(steps) + 1)
        old = record.readings(ledger.connection(head.id), head.key, span)
    new = _readings(series, steps, sent, old)
    statuses = {t: _status(t > head.n, old.get(t), reading) for t, reading in new.items()}
    changes = {t: reading for t, reading in new.items() if statuses[t] != "duplicate"}
    stamps = layout.calendar.stamps(np.array(steps)) if layout.calendar else [None] * len(steps)
    passage = None
    if changes or moved:
        since = 1 if moved else min(changes)
        if model is not None:
            connection = ledger.connection(head.id, flush=since <= head.n)
            passage = replay(connection, series, since, changes=changes)
        earlier = {t: old[t] for t in changes if statuses[t] == "corrected"} if old else {}
        series = _keep(ledger, series, changes, earlier, passage, since)

    scores = passage.scores if passage else {}
    alerts = {alert["t"]: alert for alert in passage.alerts} if passage else {}
    results: list[Outcome] = []
    for t, ds in zip(steps, stamps, strict=True):
        status = statuses.pop(t, "duplicate")  # as is a step's second row in one request
        yhat, p_value = _UNSCORED if status == "duplicate" else scores.get(t, _UNSCORED)
        alert = None if status == "duplicate" else alerts.get(t)
        ledger.statuses[status] += 1
        results.append(
            {
                "t": t,
                "ds": ds,
                "y": new[t].y,
                "status": status,
                "yhat": yhat,
                "p_value": p_value,
                "alert": alert,
            }
        )
    return Observed(series, passage, results, _gap_warnings(head.n, changes))


def _gap_warnings(n: int, steps: Collection[int]) -> list[Caveat]:
    """A slip in a date that is too small to refuse should still be noticed."""
    skipped = max(steps, default=0) - n - sum(t > n for t in steps)
    if not n or skipped < _NOTABLE_GAP:
        return []
    message = f"{skipped:,} steps after step {n:,} were skipped, and count as missing."
    return [{"code": "missing_steps", "message": message}]


def _keep(
    ledger: Ledger,
    series: Series,
    changes: Mapping[int, Reading],
    earlier: Mapping[int, Reading],
    passage: Passage | None,
    since: int,
) -> Series:
    old, layout, model = series
    n = max(old.n, max(changes, default=0))
    head = old.stepped(n, ledger.now, old.state)
    series = Series(head, layout, model)
    if head.due_at is None and (
        is_stale(series, passage and passage.bank, [reading.y for reading in changes.values()])
        or (since <= head.learned_n and _misled(series, changes, earlier, passage, since))
    ):
        series = Series(head._replace(due_at=ledger.now), layout, model)
    if earlier:
        record.keep_earlier(ledger.connection(head.id), head.key, earlier, ledger.now)
    if passage:
        series = stage(ledger, series, passage, since, old.n)
    else:
        series = series._replace(head=series.head._replace(epoch=head.epoch + (since <= old.n)))
        ledger.put(series)
    ledger.observations += [record.as_row(head.key, t, each) for t, each in changes.items()]
    return series


def _misled(
    series: Series,
    changes: Mapping[int, Reading],
    earlier: Mapping[int, Reading],
    passage: Passage | None,
    since: int,
) -> bool:
    """Whether changes to steps that the model was learned from call for learning it again."""
    head, _, model = series
    if model is None or passage is None:
        return True
    if model.given:
        return False
    if since <= max(1, model.prior.t) or len(changes) > head.learned_n / 10:
        return True
    for t, reading in earlier.items():
        before, after, yhat = reading.y or 0.0, changes[t].y, passage.scores[t][0]
        if after is None or abs(before - yhat) > _GROSS * abs(after - yhat):
            return True
    return False


def _status(beyond: bool, old: Reading | None, new: Reading) -> Status:
    if beyond:
        return "appended"
    if new == (old or Reading(None, (None,) * len(new.x))):
        return "duplicate"
    return "filled" if old is None or old.y is None else "corrected"


def _with_regressors(series: Series, sent: Sent) -> Series:
    """The first observations of an empty series may bring regressors; later ones may not."""
    head, layout, _ = series
    if not (unknown := [name for name in sent.x if name not in layout.regressors]):
        return series
    if head.n:
        raise InvalidInput(
            "unknown_regressor",
            f"x.{unknown[0]} is not among the regressors of series {head.id!r}, which are "
            f"{list(layout.regressors)}. Leave it out, or store the series again with it.",
            ("x", unknown[0]),
        )
    check_limit("max_states", len(unknown), "The number of regressors", ("x",))
    return series.laid_out(replace(layout, regressors=(*layout.regressors, *unknown)))


def _readings(
    series: Series, steps: Sequence[int], sent: Sent, old: Mapping[int, Reading]
) -> dict[int, Reading]:
    """One for each step. A regressor that is not sent keeps its stored value."""
    names = series.layout.regressors
    rows: dict[int, list[Reading]] = {}
    for i, (t, y) in enumerate(zip(steps, sent.y, strict=True)):
        x = [
            sent.x[name][i]
            if name in sent.x
            else old[t].x[j]
            if t in old
            else _absent(series, name, y)
            for j, name in enumerate(names)
        ]
        rows.setdefault(t, []).append(Reading(y, tuple(x)))
    return {
        t: each[0] if len(each) == 1 else _merged(series.layout, t, each)
        for t, each in rows.items()
    }


def _absent(series: Series, name: str, y: float | None) -> float | None:
    if y is not None and (series.model is None or name in series.model.inputs.regressors):
        detail = f"x.{name} is missing. Send it with each value, or as null if it is not known."
        raise InvalidInput("missing_x", detail, ("x", name))
    return None


def _merged(layout: Layout, t: int, rows: Sequence[Reading]) -> Reading:
    """Several rows for one step, by the series' rule. Regressors are averaged, never summed."""

    def merge(column: Sequence[float | None], how: str) -> float | None:
        if not (values := [value for value in column if value is not None]):
            return None
        if how == "error" and len(set(values)) > 1:
            when = layout.calendar.stamps(np.array([t]))[0] if layout.calendar else f"step {t}"
            raise InvalidInput(
                "duplicate_timestamps",
                f"The request has both {min(values):.12g} and {max(values):.12g} for {when}. "
                "Remove one, or store the series with duplicates=mean, sum or last.",
                ("y",),
            )
        if how in ("sum", "mean"):
            return fsum(values) / (len(values) if how == "mean" else 1)
        return values[-1]

    how = layout.duplicates
    columns = zip(*(row.x for row in rows), strict=True)
    x = tuple(merge(column, "mean" if how == "sum" else how) for column in columns)
    return Reading(merge([row.y for row in rows], how), x)
