"""Reporting on a fit: one-step forecasts, states, components and checks."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import cast

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.dlm.bank import Bank, Part
from priorcast.core.dlm.decompose import Decomposition, States, decompose, replay
from priorcast.core.dlm.filter import Run, is_ignored
from priorcast.core.dlm.harmonics import harmonics
from priorcast.core.dlm.smoother import Moments, filtered, smoothed
from priorcast.forecasting.alerts import alerts_of
from priorcast.forecasting.fitted import Fitted, fit_series
from priorcast.forecasting.operation import Operation
from priorcast.forecasting.residuals import residuals
from priorcast.forecasting.schemas import results
from priorcast.forecasting.schemas.requests import FitOptions, FitRequest
from priorcast.limits import check_limit
from priorcast.models.bands import as_band, band_probabilities, stamps
from priorcast.models.base import PosteriorOptions, Progress
from priorcast.schema import Gappy

_USUAL = ("one_step", "alerts", "posterior")
_WITH_STATES = {"filtered", "smoothed", "components"}


def fit(request: FitRequest, progress: Progress) -> results.FitResult:
    grid, interventions = request.grid, request.interventions
    fitted = fit_series(grid, request, interventions, keep="forecasts", progress=progress)
    return report(fitted, request)


def report(fitted: Fitted, options: FitOptions) -> results.FitResult:
    """Of a run that kept its forecasts. It covers the steps that the run did."""
    include = _USUAL if options.include is None else options.include
    bank, calendar, sections = fitted.bank, fitted.grid.calendar, _Sections(fitted, options.level)
    steps = range(fitted.model.prior.t + 1, bank.t + 1)
    sections.check_size(include)
    errors = sections.counted - fitted.run.one_step.point()
    errors = errors[~np.isnan(errors)]
    result: results.FitResult = {
        **fitted.summary(),  # type: ignore[typeddict-item]
        "mse": float(np.mean(errors**2)) if len(errors) else None,
        "t": list(steps),
        "ds": stamps(calendar, steps),
        "y": fitted.y.tolist(),
    }
    if "one_step" in include:
        result["one_step"] = sections.one_step()
    if "filtered" in include:
        states = sections.filtered.states
        S = states.S * bank.observation.noise.max()
        result["filtered"] = {**_moments(bank, states), "S": S.tolist(), "n": _dof(states.n)}
    if "smoothed" in include:
        result["smoothed"] = _moments(bank, sections.smoothed.states)
    if "components" in include:
        result["components"] = sections.components()
    if "harmonics" in include:
        result["harmonics"] = _harmonics(bank)
    if "residuals" in include:
        result["residuals"] = residuals(fitted.run.one_step, sections.counted, options.level)
    if "alerts" in include:
        result["alerts"] = alerts_of(fitted.run, fitted.y, calendar)
    if "posterior" in include:
        asked = PosteriorOptions(options.level, options.draws, options.seed)
        if (posterior := fitted.spec.posterior(fitted.model, bank, asked)) is not None:
            result["posterior"] = posterior
    return result


class _Sections:
    """The parts of a report that share work."""

    def __init__(self, fitted: Fitted, levels: Sequence[float]) -> None:
        self.fitted, self.levels = fitted, levels
        self.probabilities = band_probabilities(levels)

    def check_size(self, include: Sequence[str]) -> None:
        steps, size, loc = len(self.fitted.y), self.fitted.bank.size, ("include",)
        width = len(self.probabilities) * (size if "components" in include else 1)
        if _WITH_STATES.intersection(include):
            check_limit("max_fit_cells", steps * size**2, "Steps times states squared", loc)
            width = max(width, size)
        check_limit("max_values", steps * width, "The number of values asked for", loc)

    @cached_property
    def counted(self) -> Floats:
        """The values, less those that an intervention says to ignore."""
        y, first = self.fitted.y.copy(), self.fitted.model.prior.t + 1
        for t in self.fitted.interventions:
            if first <= t < first + len(y) and is_ignored(self.fitted.interventions, t):
                y[t - first] = np.nan
        return y

    @cached_property
    def filtered(self) -> Decomposition:
        return self._decompose(filtered)

    @cached_property
    def smoothed(self) -> Decomposition:
        return self._decompose(smoothed)

    def one_step(self) -> results.OneStep:
        steps, k = self.fitted.run.one_step, self.fitted.bank.weights.argmax()
        quantiles = steps.quantiles(self.probabilities)
        if steps.prefers_mean:
            quantiles[0] = steps.mean()
        band = as_band(quantiles, self.levels)
        f, Q, n = steps.f[:, k], steps.Q[:, k], steps.n[:, k]
        return {"f": f.tolist(), "Q": Q.tolist(), "n": _dof(n), **band}

    def components(self) -> dict[str, results.Component]:
        components: dict[str, results.Component] = {}
        for part in self.fitted.bank.parts:
            components[part.name] = cast(results.Component, self._contribution(part))
            if part.harmonics:
                split = {str(each.harmonics[0]): self._contribution(each) for each in part.split()}
                components[part.name]["harmonics"] = split
        return components

    def _contribution(self, part: Part) -> results.Contribution:
        return {
            "filtered": as_band(self.filtered.contributions[part], self.levels),
            "smoothed": as_band(self.smoothed.contributions[part], self.levels),
        }

    def _decompose(self, moments_of: Callable[[Run], Moments]) -> Decomposition:
        fitted = self.fitted
        members = replay(
            fitted.model.prior, fitted.run, fitted.y, fitted.x, fitted.monitor, fitted.interventions
        )
        return decompose(members, moments_of, self.probabilities)


def _moments(bank: Bank, states: States) -> results.Smoothed:
    names = [f"{part.name}[{i}]" for part in bank.parts for i in range(part.stop - part.start)]
    return {"states": names, "m": states.m.tolist(), "C": states.C.tolist()}


def _dof(n: Floats) -> Gappy:
    return list(np.where(np.isinf(n), np.nan, n).tolist())


def _harmonics(bank: Bank) -> list[results.Harmonic]:
    return [
        {
            "component": each.part.name,
            "harmonic": each.part.harmonics[0],
            "amplitude": each.amplitude,
            "phase": each.phase,
            "statistic": each.statistic,
            "retention": each.retention,
        }
        for each in harmonics(bank)
    ]


def _seconds(request: FitRequest) -> float:
    each = 1e-4 if _WITH_STATES.intersection(request.include or ()) else 1e-5
    return 0.005 + request.model.seconds(request.grid) + each * len(request.grid.y)


FIT = Operation("fit", FitRequest, results.FitResult, fit, _seconds)
