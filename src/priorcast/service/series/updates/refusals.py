"""Why an observation is refused, in the same words whether it came alone or in a batch."""

from collections.abc import Sequence

import numpy as np

from priorcast.data.calendar import Calendar
from priorcast.data.categories import source_of
from priorcast.errors import InvalidInput
from priorcast.service.series.state.plan import step_name
from priorcast.service.series.state.series import Series


def unknown_regressor(series: Series, name: str) -> InvalidInput:
    return InvalidInput(
        "unknown_regressor",
        f"x.{name} is not among the regressors of series {series.row.id!r}, which are "
        f"{list(series.config.regressors)}. Leave it out, or PATCH the series with its history.",
        ("x", name),
    )


def missing_x(series: Series, column: str, t: int) -> InvalidInput:
    name, has_plan = source_of(column), series.config.has_plan
    unplanned = f", and the plan has none for {step_name(series, t)}" if has_plan else ""
    detail = (
        f"x.{name} is missing{unplanned}. Send it with each value, or as null if it is not known."
    )
    return InvalidInput("missing_x", detail, ("x", name))


def no_dates(series: Series) -> InvalidInput:
    detail = f"ds was sent, but series {series.row.id!r} has no dates. Send t, or neither."
    return InvalidInput("series_has_no_dates", detail, ("ds",))


def unplaced_event(merge: str) -> InvalidInput:
    detail = f'With "merge": "{merge}", give each value its ds or t, to name its step.'
    return InvalidInput("invalid_request", detail, ("ds",))


def gap(calendar: Calendar | None, near: int, far: int, field: str) -> InvalidInput:
    ends = [f"step {near}", f"step {far}"]
    if calendar and field == "ds":
        ends = calendar.stamps(np.array([near, far]))
    return InvalidInput(
        "gap_too_long",
        f"{field} goes from {ends[0]} to {ends[1]} with nothing between, which looks like a slip. "
        "Correct it, or send allow_gap=true if the series really has such a gap.",
        (field,),
    )


def clash(series: Series, t: int, values: Sequence[float]) -> InvalidInput:
    when = step_name(series, t)
    return InvalidInput(
        "duplicate_timestamps",
        f"The request has both {min(values):.12g} and {max(values):.12g} for {when}. "
        'Remove one, send "merge": "add", or store the series with duplicates=mean, sum or last.',
        ("y",),
    )
