"""From a series and a spec to a filtered bank: the first half of every use case."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.filter import Keep, Run, Schedule, run
from priorcast.core.dlm.monitor import Monitor
from priorcast.service.errors import Caveat, InvalidInput
from priorcast.service.ingest.grid import Grid
from priorcast.service.models.base import Model, ModelSpec, Progress, unobserved
from priorcast.service.operations.checks import check_domain, check_finite, run_warnings
from priorcast.service.operations.learning import learn_model
from priorcast.service.schemas.interventions import InterventionSpec, masked, schedule
from priorcast.service.schemas.requests import Modelling
from priorcast.service.schemas.results import Modelled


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
    def warnings(self) -> list[Caveat]:
        return (
            self.grid.warnings
            + self.model.warnings
            + run_warnings(self.grid, self.model, self.bank)
        )

    def summary(self) -> Modelled:
        """The fields that every result of a model has."""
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
    progress: Progress = unobserved,
) -> Fitted:
    """Learn the model from a series that has values, and filter it."""
    if np.isnan(masked(grid, interventions, ("ignore",)).y).all():
        detail = "y has no values to use. Send at least one number; null marks a missing value."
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
    y = grid.y[prior.t :]
    x = model.inputs.matrix(grid.x, grid.calendar, range(1, len(grid.y) + 1))[prior.t :]
    check_domain(prior, y, grid.calendar, scheduled)
    result = run(prior, y, x, keep=keep, monitor=monitor, interventions=scheduled)
    check_finite(result.bank)
    return Fitted(grid, modelling.model, model, monitor, scheduled, y, x, result)
