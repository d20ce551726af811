"""From a series and a spec to a filtered bank: the first half of every use case."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from priorcast.core.arrays import Flags, Floats
from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.filter import Keep, Run, Schedule
from priorcast.core.dlm.monitor import Monitor
from priorcast.data.grid import Grid
from priorcast.errors import Caveat, InvalidInput
from priorcast.forecasting.bounds import without_idle_bounds
from priorcast.forecasting.caveats import run_warnings
from priorcast.forecasting.checks import checked_run
from priorcast.forecasting.estimation import learn_model
from priorcast.forecasting.schemas.requests import Modelling
from priorcast.forecasting.schemas.results import Modelled
from priorcast.models.base import Model, ModelSpec, Progress, no_progress
from priorcast.models.interventions import InterventionSpec, masked, schedule


@dataclass(frozen=True)
class Fitted:
    """A model and its run through a series. `y` and `x` are the steps that the run covers."""

    grid: Grid
    spec: ModelSpec
    model: Model
    monitor: Monitor
    interventions: Schedule
    y: Floats
    x: Floats
    run: Run

    @property
    def bank(self) -> Bank:
        return self.run.bank

    @property
    def censored(self) -> Flags:
        """Which of `y` are only lower bounds. It is empty, or as long as `y`."""
        return self.grid.censored[self.model.prior.t :]

    @property
    def warnings(self) -> list[Caveat]:
        return (
            self.grid.warnings
            + self.model.warnings
            + run_warnings(self.grid, self.model, self.bank)
        )

    def summary(self) -> Modelled:
        """Return the fields that every result of a model has."""
        calendar = self.grid.calendar
        summary: Modelled = {
            "model": self.model.spec,
            "freq": calendar.freq if calendar else self.grid.freq,
            "log_likelihood": self.bank.log_likelihood,
            "warnings": self.warnings,
        }
        if (chosen := self.spec.describe(self.model, self.bank)) is not None:
            summary["chosen"] = chosen
        return summary


def monitor_of(modelling: Modelling) -> Monitor:
    return Monitor(modelling.monitor or modelling.model.default_monitor, modelling.sensitivity)


def fit_series(
    grid: Grid,
    modelling: Modelling,
    interventions: Sequence[InterventionSpec] = (),
    *,
    keep: Keep = "state",
    progress: Progress = no_progress,
) -> Fitted:
    """Learn the model from a series that has values, and filter it."""
    y = without_idle_bounds(masked(grid, interventions, ("ignore",))).y
    if np.isnan(y).all() and not getattr(modelling.model, "loan", None):
        detail = "y has no values to use. Send at least one number; null marks a missing value."
        if getattr(modelling.model, "seeks_peers", False):
            detail += " No series that it is related to has any either."
        raise InvalidInput("no_values", detail, ("y",))
    model = learn_model(grid, modelling.model, interventions, progress, monitor_of(modelling))
    return filter_series(grid, modelling, model, interventions, keep=keep)


def filter_series(
    grid: Grid,
    modelling: Modelling,
    model: Model,
    interventions: Sequence[InterventionSpec] = (),
    *,
    keep: Keep = "state",
) -> Fitted:
    """Run a model that is already learned through the series."""
    prior, monitor = model.prior, monitor_of(modelling)
    scheduled = schedule(interventions, prior, grid.calendar)
    y, since = grid.y[prior.t :], {name: each[prior.t :] for name, each in grid.x.items()}
    x = model.inputs.matrix(since, grid.calendar, range(prior.t + 1, len(grid.y) + 1), after=prior)
    result = checked_run(
        prior,
        y,
        x,
        grid.calendar,
        keep=keep,
        monitor=monitor,
        interventions=scheduled,
        censored=grid.censored[prior.t :],
    )
    return Fitted(grid, modelling.model, model, monitor, scheduled, y, x, result)
