"""The plan that a series is stored with, from its request's `x_future` and `plan`."""

from dataclasses import replace

import numpy as np

from priorcast.data.categories import has_text
from priorcast.data.series import as_floats
from priorcast.errors import Caveat, InvalidInput, Loc
from priorcast.limits import check_limit
from priorcast.schema import spell
from priorcast.service.series.edits.plan_revision import Revision, first_regressors
from priorcast.service.series.schemas import PlannedStep, SeriesRequest
from priorcast.service.series.state.plan import NO_PLAN, Plan
from priorcast.service.series.state.series import Series


def with_planned_regressors(request: SeriesRequest) -> SeriesRequest:
    """Give a series with no steps the regressors that only its plan names."""
    grid = request.grid
    if len(grid.y) or not (request.x_future or request.plan):
        return request
    added = first_regressors((row for _, row in _rows(request, 0)), tuple(grid.x))
    return request.on(replace(grid, x=grid.x | dict.fromkeys(added, np.empty(0))))


def first_plan(series: Series, request: SeriesRequest) -> tuple[Plan, list[Caveat]]:
    if not (request.x_future or request.plan):
        return NO_PLAN, []
    revision = Revision(series, NO_PLAN)
    for loc, row in _rows(request, series.row.n):
        try:
            revision.take(row)
        except InvalidInput as error:
            raise InvalidInput(error.code, f"In {spell(loc)}: {error.detail}", loc) from None
    return revision.plan, revision.warnings


def _rows(request: SeriesRequest, n: int) -> list[tuple[Loc, PlannedStep]]:
    """Return each row with its place in the request. `n` is the series' last complete step."""
    rows: list[tuple[Loc, PlannedStep]] = []
    for name, values in (request.x_future or {}).items():
        check_limit("max_horizon", len(values), "The length of x_future", ("x_future", name))
        if not has_text(values):
            as_floats(values, ("x_future", name))
        rows += [
            (("x_future", name, i), PlannedStep.model_construct(t=n + 1 + i, x={name: value}))
            for i, value in enumerate(values)
            if value is not None
        ]
    return rows + [(("plan", i), row) for i, row in enumerate(request.plan)]
