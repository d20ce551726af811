"""Taking from a series' plan the regressors that an update leaves out."""

from collections.abc import Mapping, Sequence
from typing import Any

from sqlalchemy import Connection

from priorcast.data.categories import sources_of
from priorcast.data.series import as_columns
from priorcast.service.series.state.plan import Planned, plan_of
from priorcast.service.series.state.series import Series
from priorcast.service.series.updates.steps import NewObservations, move_calendar, steps_within
from priorcast.service.storage import record
from priorcast.service.storage.record import Reading


def completed(connection: Connection, series: Series, sent: NewObservations) -> NewObservations:
    """Return the observations as if they had been sent with their planned regressors.

    A step that is stored keeps those that it has, and a null that was sent stays unknown.
    """
    known = series.config.regressors
    named = [set(each) for each in sent.named or [sent.x] * len(sent.y)]
    wanted = set(sources_of(known, known))
    if all(wanted <= each for each in named):
        return sent
    steps, planned = _planned_steps(connection, series, sent)
    said: dict[int, set[str]] = {}
    for t, names in zip(steps, named, strict=True):
        said.setdefault(t, set()).update(sources_of(names, known))
    x: dict[str, Any] = {name: list(values) for name, values in sent.x.items()}
    for i, t in enumerate(steps):
        for name in planned.get(t, {}).keys() - sources_of(named[i], known):
            column = x.setdefault(name, [None] * len(steps))
            column[i] = None if name in said[t] else planned[t][name]  # another row has the say
            named[i].add(name)
    return sent._replace(x=x, named=named)


def with_planned_x(
    connection: Connection, series: Series, zeros: Mapping[int, Reading]
) -> dict[int, Reading]:
    """Give the steps that an update skips, and so makes zeros, their planned regressors."""
    known, readings = series.config.regressors, dict(zeros)
    planned = plan_of(connection, series).by_step(series.config.calendar)
    for t in planned.keys() & zeros.keys():
        columns = as_columns({name: [value] for name, value in planned[t].items()}, "x", known)
        pairs = zip(known, zeros[t].x, strict=True)
        x = tuple(float(columns[name][0]) if name in columns else value for name, value in pairs)
        readings[t] = zeros[t]._replace(x=x)
    return readings


def _planned_steps(
    connection: Connection, series: Series, sent: NewObservations
) -> tuple[Sequence[int], dict[int, Planned]]:
    """Return the observations' steps, and the plan for the steps that hold nothing yet."""
    if (steps := steps_within(series, sent)) is not None:
        return steps, _unobserved(connection, series, steps)
    with connection.begin_nested() as trial:  # only the new calendar can say which they are
        placed, steps, *_ = move_calendar(connection, series, sent)
        planned = _unobserved(connection, placed, steps)
        trial.rollback()
    return steps, planned


def _unobserved(connection: Connection, series: Series, steps: Sequence[int]) -> dict[int, Planned]:
    planned = plan_of(connection, series).by_step(series.config.calendar)
    if past := [t for t in steps if t <= series.last and t in planned]:
        for t in record.readings(connection, series.row.key, range(min(past), max(past) + 1)):
            planned.pop(t, None)
    return planned
