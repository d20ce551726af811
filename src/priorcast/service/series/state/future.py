"""The regressors over a stored series' horizon: those that were sent, and else those planned."""

from itertools import zip_longest
from typing import Any

from sqlalchemy import Connection

from priorcast.data.categories import has_text, members, sources_of
from priorcast.data.series import Columns
from priorcast.errors import InvalidInput
from priorcast.service.series.state.plan import Plan, plan_of, step_name
from priorcast.service.series.state.series import Series


def future_of(
    connection: Connection, series: Series, sent: Columns | None, steps: range
) -> Columns | None:
    """Return the `x_future` for these steps, or refuse if the plan runs out within them.

    It goes on past them as far as the model looks ahead, to see when a campaign ends.
    """
    if not series.config.has_plan or series.model is None:
        return sent
    return future_by(plan_of(connection, series), series.as_forecast(), sent, steps)


def future_by(plan: Plan, series: Series, sent: Columns | None, steps: range) -> Columns:
    """Do as `future_of` does, with the plan at hand."""
    assert series.model is not None
    recipe = series.model.inputs.recipe
    known, future = series.config.regressors, dict[str, Any](sent or {})
    planned = plan.by_step(series.config.calendar)
    ahead = [planned.get(t, {}) for t in range(steps.start, steps.stop + recipe.memory)]
    gaps: list[tuple[int, str]] = []
    for name in sources_of(recipe.regressors, known):
        values = [x.get(name) for x in ahead]
        if sent:
            own = sent.get(name, [])
            if has_text(own) if name in known else members(name, sent):
                continue  # sent in a form that planned values cannot join
            values = [fallback if v is None else v for v, fallback in zip_longest(own, values)]
        if None not in values[: len(steps)]:
            future[name] = values
        elif name not in recipe.variances or any(each is not None for each in values[: len(steps)]):
            gaps.append((steps[values.index(None)], name))
    if gaps:
        raise _run_out(series, *min(gaps))
    return future


def _run_out(series: Series, t: int, name: str) -> InvalidInput:
    detail = (
        f"The plan of series {series.row.id!r} has no {name} for {step_name(series, t)}. Extend it "
        f"with POST /v1/plans, send x_future.{name}, or forecast only the steps before that."
    )
    return InvalidInput("missing_x_future", detail, ("x_future", name))
