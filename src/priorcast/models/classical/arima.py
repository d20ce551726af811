"""The `arima` model type: seasonal ARIMA with regressors, by exact maximum likelihood."""

from itertools import count
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, StrictBool, model_validator
from scipy.special import ndtri

from priorcast.core.arrays import Floats
from priorcast.core.classical.arima import Differencing, Factors, Process
from priorcast.core.classical.estimation import Estimate, Problem, estimate
from priorcast.core.classical.roots import is_stable, largest_modulus, reciprocal_roots
from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.interventions import square_root
from priorcast.core.mcmc.evidence import Integrand, over_box
from priorcast.data.grid import Grid
from priorcast.errors import Caveat, InvalidInput
from priorcast.limits import check_states
from priorcast.models.base import (
    Model,
    ModelSpec,
    PosteriorOptions,
    Progress,
    filter_seconds,
)
from priorcast.models.classical.polynomials import (
    EXACT_FIT,
    Coefficients,
    Order,
    check_length,
    not_stationary,
)
from priorcast.models.details import ArimaDetails, Criteria
from priorcast.models.inputs import Inputs
from priorcast.models.regressors import Regressor
from priorcast.models.reports import ArimaChosen, Posterior, of_parameters
from priorcast.models.summaries import DRAWS, posterior_probabilities, summary
from priorcast.schema import Name, Number

MOST_ESTIMATED = 40  # ARMA coefficients; a round of the search filters the square of their number
_Differences = Annotated[int, Field(ge=0, le=4)]
_NEAR_UNIT = 0.999


class Arima(ModelSpec):
    """Seasonal ARIMA errors around a regression. Whatever is not given is estimated."""

    type: Literal["arima"]
    order: tuple[Order, _Differences, Order] | None = Field(
        None, description="[p, d, q]. It may be left out where `ar` or `ma` is given."
    )
    seasonal_order: tuple[Order, _Differences, Order, Order] | None = Field(
        None, description="[P, D, Q, s]."
    )
    intercept: StrictBool | Number | None = Field(
        None,
        description="The mean of the differenced series, so the drift where d is 1: true to "
        "estimate it, or its value. By default it is estimated only if there are no differences.",
    )
    ar: Coefficients | None = None
    ma: Coefficients | None = None
    seasonal_ar: Coefficients | None = None
    seasonal_ma: Coefficients | None = None
    beta: dict[Name, Number | None] | None = Field(
        None, description="Coefficients by regressor; null is estimated. By default all of x."
    )
    variance: float | None = Field(None, ge=1e-250, le=1e250, description="Of the innovations.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if all(each is None for each in (self.order, self.seasonal_order, self.ar, self.ma)):
            raise ValueError('give "order": [p, d, q], or the coefficients as ar and ma')
        (p, _, q), (P, D, Q, period) = self.orders
        if P + D + Q and period < 2:
            raise ValueError("seasonal_order is [P, D, Q, s], and the period s must be 2 or more")
        for name, order in zip(Factors._fields, (p, q, P, Q), strict=True):
            source = "seasonal_order" if name.startswith("seasonal") else "order"
            check_length(name, getattr(self, name), order, source)
        return self

    @property
    def orders(self) -> tuple[tuple[int, int, int], tuple[int, int, int, int]]:
        implied = (len(self.ar or ()), 0, len(self.ma or ()))
        return self.order or implied, self.seasonal_order or (0, 0, 0, 0)

    def problem(self, names: list[str]) -> Problem:
        """Return what is known and what is sought, with these regressors."""
        (p, d, q), (P, D, Q, period) = self.orders
        given = [getattr(self, name) for name in Factors._fields]
        intercept = not d + D if self.intercept is None else self.intercept
        linear = [np.nan if intercept is True else intercept, *map((self.beta or {}).get, names)]
        problem = Problem(
            factors=[
                order if own is None else np.array(own, dtype=float)
                for own, order in zip(given, (p, q, P, Q), strict=True)
            ],
            differencing=Differencing(d, D, max(period, 1)),
            linear=np.array(linear, dtype=float),
            variance=self.variance or np.nan,
        )
        states = problem.states + problem.differencing.span + len(linear)
        check_states(states)
        if problem.sought > MOST_ESTIMATED:
            detail = (
                f"model has {problem.sought} coefficients to estimate by the full likelihood, over "
                f'the limit of {MOST_ESTIMATED}. Lower the order, or use "ar" with method "bayes".'
            )
            raise InvalidInput("limit_exceeded", detail, ("model", "order"))
        return problem

    def given_process(self) -> Process:
        """Return the process as given: an open intercept is 0, and an open variance 1."""
        problem = self.problem(list(self.beta or ()))
        factors = zip(Factors._fields, problem.factors, strict=True)
        unknown = [name for name, own in factors if isinstance(own, int) and own]
        unknown += ["intercept"] * (self.intercept is True)
        unknown += ["beta"] * (None in (self.beta or {}).values())
        if unknown:
            detail = (
                f"model.{unknown[0]} is left to be estimated, but there is no series here. "
                "Give its value, or send the `model` that a fit gave back."
            )
            raise InvalidInput("model_not_given", detail, ("model", unknown[0]))
        return Process(
            factors=problem.factors_at(np.empty((0, 1))),
            differencing=problem.differencing,
            intercept=float(np.nan_to_num(problem.linear[0])),
            beta=problem.linear[1:],
            variance=self.variance or 1.0,
        )

    def seconds(self, grid: Grid) -> float:
        problem, steps = self.problem(self._names(grid)), len(grid.y)
        states = problem.states + problem.differencing.span
        gaps = bool(np.isnan(grid.y).any())
        return problem.seconds(steps, gaps=gaps) + filter_seconds(steps, states)

    def learn(self, grid: Grid, progress: Progress) -> Model:
        names, rounds = self._names(grid), count(1)
        problem = self.problem(names)
        for name in ("ar", "seasonal_ar"):
            if not is_stable(roots := reciprocal_roots(np.array(getattr(self, name) or ()))):
                remedy = "Give other coefficients, or put a unit root in the order as a difference."
                raise not_stationary(roots, ("model", name), remedy)
        inputs = Inputs(columns=tuple(Regressor(name=name) for name in names))
        x = inputs.matrix(grid.x, grid.calendar, range(1, len(grid.y) + 1))
        self._check_count(problem, np.isnan(grid.y + x.sum(axis=1)))
        found = estimate(problem, grid.y, x, lambda: progress(1 - 0.95 ** next(rounds)))
        if not np.isfinite(found.log_likelihood):
            detail = (
                "The model's likelihood cannot be computed: its coefficients lie too near a "
                "repeated unit root, or are too large. Use differences for unit roots."
            )
            raise InvalidInput("model_overflows", detail, ("model",))
        return Model(
            spec=spec_of(found.process, names),
            prior=found.process.prior(grid.y, x),
            inputs=inputs,
            warnings=_warnings(found, names),
            details=ArimaDetails(
                estimates=_estimates(problem, found, names),
                criteria=_criteria(found, problem.unknowns),
                correlation=found.correlation[np.ix_(*[_is_sought(problem)] * 2)].tolist(),
            ),
        )

    def describe(self, model: Model, bank: Bank) -> ArimaChosen:
        estimates, criteria, _ = model.details_as(ArimaDetails)
        errors = {name: error for name, (_, error) in estimates.items()}
        return {"summary": label(model.spec), **criteria, "standard_errors": errors}

    def posterior(self, model: Model, bank: Bank, options: PosteriorOptions) -> Posterior:
        """Return the normal approximation at the estimates; for the variance, to its log."""
        estimates, _, correlation = model.details_as(ArimaDetails)

        def at(name: str, deviates: Floats) -> Floats:
            value, error = estimates[name]
            spread = (np.nan if error is None else error) * deviates
            return value * np.exp(spread / value) if name == "variance" else value + spread

        deviates = ndtri(posterior_probabilities(options.level))
        result = of_parameters(
            {
                name: summary(value, error or np.nan, at(name, deviates), options.level)
                for name, (value, error) in estimates.items()
            }
        )
        if options.draws and correlation and all(error for _, error in estimates.values()):
            normals = np.random.default_rng(options.seed).standard_normal((len(estimates), DRAWS))
            rows = zip(estimates, square_root(np.array(correlation)) @ normals, strict=True)
            result["draws"] = {name: at(name, row).tolist() for name, row in rows}
        return result

    def integrand(self, model: Model, grid: Grid) -> Integrand | str:
        if model.prior.t:
            return "The values that the differences start from have a flat, improper prior."
        if model.details_as(ArimaDetails).estimates:
            return 'Estimates by maximum likelihood have no prior. Use an "arma" in a "dlm".'
        return over_box(lambda nothing: model.prior, [])

    def _names(self, grid: Grid) -> list[str]:
        return list(grid.regressors if self.beta is None else self.beta)

    def _check_count(self, problem: Problem, missing: np.typing.NDArray[np.bool_]) -> None:
        span, have = problem.differencing.span, int((~missing).sum())
        if have <= span + problem.unknowns:
            detail = (
                f"y has {have} usable values, but the model needs {span + problem.unknowns + 1}: "
                f"{span} for its differences, and more than its {problem.unknowns} unknowns. "
                "Send more, or lower the orders."
            )
            raise InvalidInput("too_few_points", detail, ("y",))


def spec_of(process: Process, names: list[str]) -> dict[str, Any]:
    """Return the process as JSON, given the names of its regressors."""
    (p, q, P, Q), (d, D, period) = map(len, process.factors), process.differencing
    factors = process.factors._asdict().items()
    return {
        "type": "arima",
        "order": [p, d, q],
        **({"seasonal_order": [P, D, Q, period]} if P + D + Q else {}),
        "intercept": process.intercept,
        **{name: own[:, 0].tolist() for name, own in factors if len(own)},
        "beta": dict(zip(names, process.beta.tolist(), strict=True)),
        "variance": process.variance,
    }


def label(spec: dict[str, Any]) -> str:
    """Return a name such as ARIMA(0,1,1)(0,1,1)[12]."""
    seasonal = spec.get("seasonal_order")
    text = "ARIMA({},{},{})".format(*spec["order"])
    return text + ("({},{},{})[{}]".format(*seasonal) if seasonal else "")


def _estimates(
    problem: Problem, found: Estimate, names: list[str]
) -> dict[str, tuple[float, float | None]]:
    """Return each estimate and its standard error, by name."""
    process, values = found.process, dict[str, float]()
    for name, own, factor in zip(Factors._fields, problem.factors, process.factors, strict=True):
        if isinstance(own, int):
            values |= {f"{name}[{j}]": value for j, value in enumerate(factor[:, 0], start=1)}
    sought = _is_sought(problem)
    values["intercept"] = process.intercept
    values |= {f"beta[{name}]": value for name, value in zip(names, process.beta, strict=True)}
    values["variance"] = process.variance
    return {
        name: (float(value), float(error) if np.isfinite(error) else None)
        for (name, value), error, open_ in zip(values.items(), found.errors, sought, strict=True)
        if open_
    }


def _criteria(found: Estimate, unknowns: int) -> Criteria:
    aic, aicc, bic = found.criteria(unknowns)
    return {"aic": aic, "aicc": aicc, "bic": bic, "observations": found.observations}


def _is_sought(problem: Problem) -> list[bool]:
    """Tell which of an estimate's coefficients, linear terms and variance were left open."""
    return [True] * problem.sought + list(np.isnan([*problem.linear, problem.variance]))


def _warnings(found: Estimate, names: list[str]) -> list[Caveat]:
    warnings: list[Caveat] = []

    def warn(code: str, message: str) -> None:
        warnings.append({"code": code, "message": message})

    if found.exact:
        warnings.append(EXACT_FIT)
    if found.redundant:
        terms = [["the intercept", *(f"x.{name}" for name in names)][i] for i in found.redundant]
        message = "adds nothing to the differences and the other terms, so its coefficient is 0."
        warn("collinear_regressors", f"Each of {', '.join(terms)} {message}")
    for name, factor in found.process.factors._asdict().items():
        moving = name.endswith("ma")
        modulus = largest_modulus(reciprocal_roots(-factor[:, 0] if moving else factor[:, 0]))
        root = f"{name} has a reciprocal root of modulus {modulus:.4f}"
        if modulus > _NEAR_UNIT and moving:
            code = "not_invertible" if modulus >= 1 - 1e-9 else "nearly_not_invertible"
            warn(code, f"{root}. The series may be differenced too often, or the order too high.")
        elif modulus > _NEAR_UNIT:
            warn("nearly_not_stationary", f"{root}. Try one more difference, or an intercept.")
    return warnings
