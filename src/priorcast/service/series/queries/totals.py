"""A stored series as a member of a joint forecast. Its model is run, and never learned again."""

from collections.abc import Callable

import numpy as np
from sqlalchemy import Connection

from priorcast.core.dlm.filter import NO_INTERVENTIONS
from priorcast.data.series import Columns
from priorcast.errors import Conflict
from priorcast.forecasting.bounds import exact_values
from priorcast.forecasting.checks import checked_run
from priorcast.forecasting.totals.grouping import Entry
from priorcast.forecasting.totals.members import ERROR_STEPS, HISTORY_STEPS, Filtered
from priorcast.forecasting.totals.timeline import Timeline
from priorcast.models.interventions import masked, schedule
from priorcast.service.series.state.description import model_of
from priorcast.service.series.state.future import future_of
from priorcast.service.series.state.replay import read_replay
from priorcast.service.series.state.series import (
    Series,
    bare,
    from_step,
    grid_of,
    interventions_of,
    moved,
    read_modelling,
)
from priorcast.service.storage.series import SeriesRow, SetupRow


def entry_of(row: SeriesRow, tags: list[str]) -> Entry:
    series = bare(row).as_forecast()
    config = series.config
    return Entry(row.id, tags, config.calendar, config.known_freq, row.n or _steps_before(series))


def _steps_before(series: Series) -> int:
    """Return the steps of its group, if it has neither steps nor dates to say where it begins."""
    return 0 if series.last or series.config.calendar else series.config.lent_steps


def end_of(series: Series, timeline: Timeline) -> int:
    """Return the series' own number for the timeline's last step."""
    series = series.as_forecast()
    end = timeline.n - timeline.offset(series.config.calendar)
    return end - min(_steps_before(series), timeline.n)


def future_in(
    connection: Connection, series: Series, timeline: Timeline, sent: Columns | None, h: int
) -> Columns | None:
    """Return a member's regressors, from its own end to h steps past the timeline's."""
    if not series.config.has_plan:
        return sent
    end = end_of(series, timeline)
    return future_of(connection, series, sent, range(min(series.row.n, end) + 1, end + h + 1))


def read_member(
    connection: Connection,
    series: Series,
    setup: SetupRow,
    timeline: Timeline,
    x_future: Columns | None,
) -> Callable[[], Filtered]:
    """Read the series' last steps, and return their run. Any past the timeline's end wait."""
    series = series.as_forecast()
    model, config = model_of(connection, series, setup), series.config
    if before := _steps_before(series):
        return _read_newcomer(connection, series, setup, min(before, timeline.n), x_future)
    n = min(series.row.n, timeline.n - timeline.offset(config.calendar))
    if n < max(series.first - 1, model.prior.t):
        raise Conflict("series_changing", "It was changed while the totals were made. Try again.")
    first = max(series.first, n - HISTORY_STEPS + 1)
    start = max(first - 1, n - ERROR_STEPS, model.prior.t)
    to_start = read_replay(connection, series, start + 1, until=start)
    grid, specs = grid_of(connection, series, first, n), interventions_of(connection, series)
    scheduled = schedule(specs, model.prior, config.calendar) if specs else NO_INTERVENTIONS
    x = {name: values[start + 1 - first :] for name, values in grid.x.items()}
    y = masked(grid, from_step(specs, config.calendar, first), ("ignore",)).y
    y = exact_values(y, grid.censored)
    spec = read_modelling(setup.spec).model

    def filtered() -> Filtered:
        bank = to_start().bank
        run = checked_run(
            bank,
            grid.y[start + 1 - first :],
            model.inputs.matrix(x, config.calendar, range(start + 1, n + 1), after=bank),
            config.calendar,
            keep="forecasts",
            monitor=config.monitoring,
            interventions=scheduled,
            censored=grid.censored[start + 1 - first :],
        )
        past = grid.x if series.last else dict.fromkeys(model.inputs.regressors, y)
        return Filtered(spec, model, config.calendar, y, run, scheduled, x_future, past)

    return filtered


def _read_newcomer(
    connection: Connection, series: Series, setup: SetupRow, before: int, x_future: Columns | None
) -> Callable[[], Filtered]:
    """Return an empty series without dates, as one that begins after so many steps."""
    model = model_of(connection, series, setup).delayed(None, before)
    specs = [moved(each, before) for each in interventions_of(connection, series)]
    scheduled, y = schedule(specs, model.prior, None), np.empty(0)
    x = np.empty((0, len(model.inputs.columns)))
    monitor = series.config.monitoring
    run = checked_run(
        model.prior, y, x, None, keep="forecasts", monitor=monitor, interventions=scheduled
    )
    spec = read_modelling(setup.spec).model
    return lambda: Filtered(
        spec, model, None, y, run, scheduled, x_future, dict.fromkeys(model.inputs.regressors, y)
    )
