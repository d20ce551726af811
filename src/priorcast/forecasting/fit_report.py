"""Reporting on a fit: one-step forecasts, states, components and checks."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import cast

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.dlm.bank import Bank, Part
from priorcast.core.dlm.decompose import Decomposition, Replay, parts_of
from priorcast.core.dlm.filter import is_ignored
from priorcast.core.dlm.harmonics import harmonics
from priorcast.core.dlm.smoother import filtered, predicted, smoothed
from priorcast.forecasting import states
from priorcast.forecasting.alerts import alerts_of
from priorcast.forecasting.bounds import exact_values
from priorcast.forecasting.effects import effects_of
from priorcast.forecasting.evidence import evidence_of
from priorcast.forecasting.fitted import Fitted, fit_series
from priorcast.forecasting.operation import Operation
from priorcast.forecasting.residuals import residuals
from priorcast.forecasting.schemas import results
from priorcast.forecasting.schemas.requests import FitOptions, FitRequest
from priorcast.limits import check_limit
from priorcast.models.bands import as_band, band_probabilities, stamps
from priorcast.models.base import PosteriorOptions, Progress, filter_seconds

_USUAL = ("one_step", "alerts", "posterior")
_WITH_STATES = {"filtered", "smoothed", "components", "prior", "state_draws"}
_USUAL_PATHS = 100
_EVIDENCE_PASSES = 8000  # of the filter, at most, but for a posterior that is hard to find


def fit(request: FitRequest, progress: Progress) -> results.FitResult:
    grid, interventions = request.grid, request.interventions
    fitted = fit_series(grid, request, interventions, keep="forecasts", progress=progress)
    return report(fitted, request, lambda: progress(1.0))


def sections_of(options: FitOptions) -> set[str]:
    """Return the sections to give. Asking for draws asks for the section that holds them."""
    implied = {"posterior": options.draws, "state_draws": options.paths}
    named = _USUAL if options.include is None else options.include
    return {*named, *(section for section, asked in implied.items() if asked)}


def report_seconds(options: FitOptions, steps: int, size: int, members: int) -> float:
    """Return roughly how long the report on a model of this size takes."""
    include = sections_of(options)
    seconds = steps * (1e-4 if _WITH_STATES & include else 1e-5)
    seconds += ("effects" in include) * 2e-3 * size
    if "state_draws" in include:
        paths = options.paths or _USUAL_PATHS
        each_member, each_path = 3e-5 + 2e-7 * size**2, 2e-7 * size + 4e-9 * size**2
        seconds += steps * (min(paths, members) * each_member + paths * each_path)
    return seconds + ("evidence" in include) * filter_seconds(steps, size, _EVIDENCE_PASSES)


def report(
    fitted: Fitted, options: FitOptions, beat: Callable[[], None] = lambda: None
) -> results.FitResult:
    """Report on a run that kept its forecasts, over the steps that it covers.

    `beat` is called now and then during long work.
    """
    include = sections_of(options)
    bank, calendar, sections = fitted.bank, fitted.grid.calendar, _Sections(fitted, options)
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
    if fitted.censored.any():
        result["censored"] = fitted.censored.tolist()
    if "one_step" in include:
        result["one_step"] = sections.one_step()
    if "filtered" in include:
        result["filtered"] = states.as_filtered(bank, sections.filtered.states, fitted.x)
    if "smoothed" in include:
        result["smoothed"] = states.as_smoothed(bank, sections.smoothed.states)
    if "prior" in include:
        priors = sections.replay.decompose(predicted, full=sections.full)
        result["prior"] = states.as_prior(bank, priors.states)
    if "state_draws" in include:
        draws = sections.replay.draw_states(sections.paths, np.random.default_rng(options.seed))
        result["states"] = bank.state_names
        result["initial_draws"], result["state_draws"] = draws[:, 0].tolist(), draws[:, 1:].tolist()
    if "evidence" in include:
        result["evidence"], warnings = evidence_of(fitted, options.seed, beat)
        result["warnings"] += warnings
    if "components" in include:
        result["components"] = sections.components()
    if "effects" in include:
        result["effects"] = effects_of(fitted, options.level, options.seed)
    if "harmonics" in include:
        result["harmonics"] = _harmonics(bank)
    if "residuals" in include:
        result["residuals"] = residuals(fitted.run.one_step, sections.counted, options.level)
    if "alerts" in include:
        result["alerts"] = alerts_of(fitted.run, fitted.y, calendar, fitted.censored)
    if "posterior" in include:
        asked = PosteriorOptions(options.level, options.draws, options.seed)
        if (posterior := fitted.spec.posterior(fitted.model, bank, asked)) is not None:
            result["posterior"] = posterior
        if options.draws and "draws" not in (posterior or {}):
            message = "This fit has no parameters with a posterior to draw from. For draws of "
            message += "its states, include state_draws."
            result["warnings"].append({"code": "no_draws", "message": message})
    return result


class _Sections:
    """The parts of a report that share work."""

    def __init__(self, fitted: Fitted, options: FitOptions) -> None:
        self.fitted, self.levels, self.full = fitted, options.level, options.covariance == "full"
        self.probabilities, self.paths = (
            band_probabilities(self.levels),
            options.paths or _USUAL_PATHS,
        )
        self.replay = Replay(
            fitted.model.prior,
            fitted.run,
            fitted.y,
            fitted.x,
            fitted.monitor,
            fitted.interventions,
            fitted.censored,
        )

    def check_size(self, include: set[str]) -> None:
        steps, size, loc = len(self.fitted.y), self.fitted.bank.size, ("include",)
        width = len(self.probabilities) * (size if "components" in include else 1)
        if _WITH_STATES & include:
            states.check_size(self.fitted.bank, steps, loc, full=self.full)
        if "state_draws" in include:
            check_limit("max_paths", self.paths, "paths", ("paths",))
            width = max(width, self.paths * size)
        check_limit("max_values", steps * width, "The number of values asked for", loc)

    @cached_property
    def counted(self) -> Floats:
        """Return the values, less bounds and those that an intervention says to ignore."""
        y = exact_values(self.fitted.y, self.fitted.censored).copy()
        first = self.fitted.model.prior.t + 1
        for t in self.fitted.interventions:
            if first <= t < first + len(y) and is_ignored(self.fitted.interventions, t):
                y[t - first] = np.nan
        return y

    @cached_property
    def filtered(self) -> Decomposition:
        return self.replay.decompose(filtered, self.probabilities, full=self.full)

    @cached_property
    def smoothed(self) -> Decomposition:
        moments_of = partial(smoothed, x=self.fitted.x)
        return self.replay.decompose(moments_of, self.probabilities, full=self.full)

    def one_step(self) -> results.OneStep:
        steps, k = self.fitted.run.one_step, self.fitted.bank.weights.argmax()
        quantiles = steps.quantiles(self.probabilities)
        if steps.prefers_mean:
            quantiles[0] = steps.mean()
        band = as_band(quantiles, self.levels)
        f, Q, n = steps.f[:, k], steps.Q[:, k], steps.n[:, k]
        return {"f": f.tolist(), "Q": Q.tolist(), "n": states.as_dof(n), **band}

    def components(self) -> dict[str, results.Component]:
        components: dict[str, results.Component] = {}
        for part in parts_of(self.fitted.bank):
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
    # A model's size is not known until it is learned, so a middling one is assumed.
    reporting = report_seconds(request, len(request.grid.y), size=14, members=1)
    return 0.005 + request.model.seconds(request.grid) + reporting


FIT = Operation("fit", FitRequest, results.FitResult, fit, _seconds)
