"""What was to be expected after an event, and after placebo dates, under either kind of model."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.auto.detect import detect_periods
from priorcast.core.dlm.forecast import Forecast
from priorcast.core.impact.baselines import baselines
from priorcast.core.impact.counterfactual import Counterfactual, Effort, Regression
from priorcast.core.impact.placebos import placebo_origins
from priorcast.data.grid import Grid
from priorcast.errors import Caveat, InvalidInput
from priorcast.forecasting.fitted import Fitted, fit_series
from priorcast.forecasting.schemas.requests import Modelling
from priorcast.limits import check_limit
from priorcast.models.base import ModelSpec, Progress, sub_progress

LEARNING_STEPS = 3000  # the latest before the event, from which the default model learns
WHOLE, BRIEF = Effort(sweeps=400, paths_each=10), Effort(sweeps=40, paths_each=25)
_LEAST_CYCLES = 1.25
_MOST_UNSELECTED = 5  # controls that a caller's model is given without being selected first


class Expectation(NamedTuple):
    paths: Floats  # (draws, h)
    placebos: dict[int, Floats]  # such paths, by the number of steps before them
    coefficients: Floats  # (controls,)
    probabilities: Floats | None  # (controls,) that each counts
    explained: float
    warnings: list[Caveat]


@dataclass(frozen=True)
class Study:
    """A series that ends with the period to judge, and whose controls have no gaps."""

    grid: Grid
    origin: int  # the number of steps before the event
    periods: list[float] | None
    seed: int

    @property
    def h(self) -> int:
        return len(self.grid.y) - self.origin

    def expectation(self, spec: ModelSpec | None, progress: Progress) -> Expectation:
        check_limit("max_values", WHOLE.sweeps * WHOLE.paths_each * self.h, "paths times steps")
        if spec is None:
            return self._by_regression(most_placebos(spec), progress)
        return self._by_model(spec, self._by_regression(0, sub_progress(progress, 0, 10)), progress)

    def _by_regression(self, placebos: int, progress: Progress) -> Expectation:
        known = np.flatnonzero(~np.isnan(self.grid.y[: self.origin]))
        first = int(known[-LEARNING_STEPS:][0])
        y, n, h = self.grid.y[first:], self.origin - first, self.h
        x = np.reshape([*self.grid.x.values()], (-1, len(self.grid.y))).T[first:]
        regression = Regression(y, x, self._periods(y[:n], x[:n]), n)
        size = baselines().members * regression.width**2
        check_limit("max_values", size, "The controls' working memory in numbers", ("x",))
        origins = [*(placebo_origins(~np.isnan(y[:n]), h, placebos) if placebos else ()), n]
        rng, drawn = np.random.default_rng(self.seed), dict[int, Counterfactual]()
        for origin, sums in zip(origins, regression.whitened(origins), strict=True):
            progress(len(drawn) / len(origins))
            drawn[first + origin] = regression.draw(sums, h, WHOLE if origin == n else BRIEF, rng)
        whole, explained = drawn.pop(self.origin), 0.0
        if self.grid.x:
            explained = _explained(whole, regression.draw(sums, h, BRIEF, rng, controls=False))
        return Expectation(
            paths=whole.paths,
            placebos={origin: each.paths for origin, each in drawn.items()},
            coefficients=whole.coefficients.mean(axis=0),
            probabilities=(whole.coefficients != 0).mean(axis=0),
            explained=explained,
            warnings=[],
        )

    def _periods(self, y: Floats, x: Floats) -> list[float]:
        if self.periods is not None:
            return sorted(set(self.periods))
        if self.grid.calendar or self.grid.freq:
            return [period for period in self.grid.periods if _LEAST_CYCLES * period <= len(y)]
        found, seen = detect_periods(y), ~np.isnan(y)
        if 0 < 2 * x.shape[1] < seen.sum():  # the controls' own movements may hide a season
            centred, rest = x - x[seen].mean(axis=0), y - y[seen].mean()
            found += detect_periods(rest - centred @ np.linalg.lstsq(centred[seen], rest[seen])[0])
        return sorted(set(found))

    def _by_model(self, spec: ModelSpec, selected: Expectation, progress: Progress) -> Expectation:
        grid, warnings = replace(self.grid, warnings=[]), list[Caveat]()
        if len(grid.x) > _MOST_UNSELECTED and not spec.named_regressors:
            assert selected.probabilities is not None
            ranked = np.array([*grid.x])[np.argsort(-selected.probabilities, kind="stable")]
            kept = ranked[: max(int((selected.probabilities > 0.5).sum()), 1)].tolist()
            grid = replace(grid, x={name: grid.x[name] for name in kept})
            message = f"Of {len(self.grid.x)} controls, the model was given the {len(kept)} that "
            warnings.append({"code": "controls_selected", "message": message + "seem to count."})
        seen = ~np.isnan(grid.y[: self.origin])
        origins = [self.origin, *placebo_origins(seen, self.h, most_placebos(spec))]

        def fit(i: int) -> Fitted:
            share = sub_progress(progress, i + 1, len(origins) + 1)
            return fit_series(grid.head(origins[i]), Modelling(model=spec), progress=share)

        fitted, placebos = fit(0), {}
        for i in range(1, len(origins)):
            try:
                placebos[origins[i]] = self._ahead(fit(i), grid.x).paths(1000)
            except InvalidInput as error:
                if error.code != "too_few_points":
                    raise
        paths = self._ahead(fitted, grid.x).paths(WHOLE.sweeps * WHOLE.paths_each)
        coefficients = np.array([self._response(fitted, name) for name in self.grid.x])
        explained = selected.explained * bool(fitted.model.inputs.regressors)
        warnings += fitted.warnings
        return Expectation(paths, placebos, coefficients, None, explained, warnings)

    def _ahead(self, fitted: Fitted, x: dict[str, Floats]) -> Forecast:
        n = fitted.bank.t
        future, steps = {name: v[n:] for name, v in x.items()}, range(n + 1, n + self.h + 1)
        matrix = fitted.model.inputs.matrix(
            future, self.grid.calendar, steps, after=fitted.bank, foreseen=True
        )
        return Forecast(fitted.bank, matrix, seed=self.seed)

    def _response(self, fitted: Fitted, name: str) -> float:
        """Return how much the model's forecast moves, on average, for each unit of a control."""
        x, step = self.grid.x, 0.1 * float(self.grid.x[name].std())
        if name not in fitted.model.inputs.regressors or not step:
            return 0.0
        low, high = (
            self._ahead(fitted, x | {name: x[name] + move}).ahead.one_step.median()
            for move in (-step, step)
        )
        return float(np.mean(high - low) / (2 * step))


def most_placebos(spec: ModelSpec | None) -> int:
    return 10 if spec is None else 2 if spec.needs_job else 5


def _explained(controlled: Counterfactual, alone: Counterfactual) -> float:
    """Return the share of variance that the controls remove: of a step, or else of the total."""
    spreads = [np.ptp(np.quantile(c.paths.sum(axis=1), [0.1, 0.9])) for c in (controlled, alone)]
    ratios = [controlled.step_variance / alone.step_variance] if alone.step_variance else []
    # The total's spread is noisy, so it counts only where it is clearly smaller.
    ratios += [(spreads[0] / spreads[1]) ** 2] if spreads[0] < 0.7 * spreads[1] else []
    return 1 - float(min([*ratios, 1.0]))
