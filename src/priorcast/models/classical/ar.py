"""The `ar` model type: an autoregression of fixed coefficients, its order given or chosen."""

from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from priorcast.core.arrays import Floats
from priorcast.core.classical.arma import spectral_density
from priorcast.core.classical.autoregression import (
    Posterior,
    Regression,
    conditional_bank,
    usual_max_order,
)
from priorcast.core.classical.conjugate import InformedRegression, integrand, order_probabilities
from priorcast.core.classical.roots import is_stable, largest_modulus, reciprocal_roots
from priorcast.core.dlm.bank import Bank
from priorcast.core.mcmc.evidence import Integrand
from priorcast.data.grid import Grid
from priorcast.errors import Caveat, InvalidInput
from priorcast.limits import check_states
from priorcast.models import reports
from priorcast.models.bands import as_band, band_probabilities
from priorcast.models.base import (
    Model,
    ModelSpec,
    PosteriorOptions,
    Progress,
    filter_seconds,
)
from priorcast.models.classical.ar_prior import ArPrior
from priorcast.models.classical.arima import Arima
from priorcast.models.classical.polynomials import EXACT_FIT, Order, listed_roots
from priorcast.models.details import ArDetails, ArimaDetails, OrderTable
from priorcast.models.summaries import DRAWS, posterior_probabilities, summarise_roots, summary

_CRITERIA = {"aic": "AIC", "bic": "BIC", "probability": "its posterior probability"}
_USUAL_FULL_ORDER = 12  # the cost of the full likelihood's search grows as the order's fourth power
_FREQUENCIES = np.linspace(0, 0.5, 201)


class Ar(ModelSpec):
    """y_t = intercept + phi_1 y_{t-1} + ... + phi_p y_{t-p} + N(0, variance)."""

    type: Literal["ar"]
    order: Order | Literal["aic", "bic", "probability"] = "aic"
    max_order: Order | None = Field(
        None, description="The highest order to choose among; by default 10 log10 T."
    )
    intercept: bool = True
    method: Literal["bayes", "conditional_mle", "full_mle"] = Field(
        "bayes", description="Only `bayes` carries the parameters' uncertainty into forecasts."
    )
    prior: ArPrior | None = Field(
        None, description="A conjugate prior, or {} for the default one, in place of 1 / variance."
    )

    @model_validator(mode="after")
    def _prior_is_for_bayes(self) -> Self:
        if self.prior and self.method != "bayes":
            raise ValueError('only "method": "bayes" uses a prior; leave out one of the two')
        return self

    def seconds(self, grid: Grid) -> float:
        order, steps = self._highest_order(grid.y), len(grid.y)
        search = self._as_arima(order).seconds(grid) if self.method == "full_mle" else 0
        return 1e-3 + 1e-4 * order + filter_seconds(steps, order + 1, 1) + search

    def lags(self, grid: Grid) -> int:
        return self._highest_order(grid.y) if self.method == "bayes" else 0

    def learn(self, grid: Grid, progress: Progress) -> Model:
        regression, prior, orders, warnings = self._regression(grid.y)
        order = regression.order
        spec = self.model_dump(exclude={"max_order", "prior"}) | {"order": order}
        if self.prior:
            spec["prior"] = prior.for_order(order).model_dump()
        posterior = Posterior.of(regression.bank())
        warnings += _explosive(posterior.mean[1:])
        if self.method == "full_mle":
            model = self._as_arima(order).learn(grid, progress)
            phi, variance = model.spec.get("ar", []), model.spec["variance"]
            details = ArDetails(
                orders,
                point=[model.spec["intercept"] * (1 - sum(phi)), *phi, variance],
                posterior=(posterior.root.tolist(), variance, posterior.dof),
                criteria=model.details_as(ArimaDetails).criteria,
            )
            return replace(model, spec=spec, warnings=warnings + model.warnings, details=details)

        warnings += [EXACT_FIT] * regression.exact
        if self.method == "bayes":
            bank = (regression.earliest() or regression).bank()
            return Model(spec=spec, prior=bank, warnings=warnings, details=ArDetails(orders))
        variance = posterior.s2 * regression.dof / len(regression.rows)
        details = ArDetails(
            orders,
            point=[*posterior.mean.tolist(), variance],
            posterior=(posterior.root.tolist(), posterior.s2, posterior.dof),
        )
        bank = conditional_bank(grid.y, posterior.mean, variance)
        return Model(spec=spec, prior=bank, warnings=warnings, details=details)

    def describe(self, model: Model, bank: Bank) -> reports.ArChosen:
        details, posterior = model.details_as(ArDetails), _posterior(model, bank)
        intercept, *phi, variance = details.point or [*posterior.mean.tolist(), posterior.s2]
        how = (
            f", the order chosen by {_CRITERIA[self.order]}" if isinstance(self.order, str) else ""
        )
        chosen: reports.ArChosen = {
            "summary": f"AR({len(phi)}){how}",
            "intercept": intercept,
            "phi": phi,
            "variance": variance,
            "roots": listed_roots(reciprocal_roots(np.array(phi))),
        }
        if details.criteria:
            chosen = {**chosen, **details.criteria}
        else:
            chosen["s2"] = posterior.s2
        if details.orders:
            chosen["orders"] = details.orders
        return chosen

    def posterior(self, model: Model, bank: Bank, options: PosteriorOptions) -> reports.Posterior:
        posterior, levels = _posterior(model, bank), options.level
        order = len(posterior.mean) - 1
        # Each draw's roots cost the cube of the order.
        count = int(np.clip(DRAWS * (20 / max(order, 1)) ** 2, 100, DRAWS))
        coefficients, v = posterior.draw(count, np.random.default_rng(options.seed))
        names = ["intercept", *(f"phi[{j}]" for j in range(1, order + 1)), "variance"]
        shown = slice(not self.intercept, None)
        marginals = posterior.marginals(posterior_probabilities(levels))
        named = zip(names[shown], marginals[shown], strict=True)
        result = reports.of_parameters({name: summary(*each, levels) for name, each in named})
        phi = coefficients[:, 1:]
        result["roots"] = summarise_roots(phi, levels)
        densities = v[:, None] * spectral_density(phi.T, np.empty(0), _FREQUENCIES)
        band = np.quantile(densities, band_probabilities(levels), axis=0, method="nearest")
        result["spectrum"] = {"frequency": _FREQUENCIES.tolist(), **as_band(band, levels)}
        if options.draws:
            draws = [*coefficients.T.tolist(), v.tolist()]
            result["draws"] = dict(zip(names[shown], draws[shown], strict=True))
        return result

    def integrand(self, model: Model, grid: Grid) -> Integrand | str:
        if self.method != "bayes":
            return 'Estimates by maximum likelihood have no prior. Use "bayes", with a "prior".'
        if not self.prior:
            return 'The prior 1 / variance is improper. Add "prior": {} for a proper one.'
        order = model.spec["order"]
        prior = ArPrior(**model.spec["prior"]).core(order, self.intercept)
        regression = InformedRegression.under(prior, Regression.of(grid.y, order, self.intercept))
        return integrand(prior, Posterior.of(regression.bank()), grid.y, intercept=self.intercept)

    def _as_arima(self, order: int) -> Arima:
        return Arima(type="arima", order=(order, 0, 0), intercept=self.intercept, beta={})

    def _highest_order(self, y: Floats) -> int:
        order = self.max_order if isinstance(self.order, str) else self.order
        if order is None:
            usual = usual_max_order(y)
            return min(usual, _USUAL_FULL_ORDER) if self.method == "full_mle" else usual
        field = "max_order" if isinstance(self.order, str) else "order"
        check_states(order + 1, ("model", field))
        return order

    def _regression(self, y: Floats) -> tuple[Regression, ArPrior, OrderTable | None, list[Caveat]]:
        """Return the regression at the order to be used, and the prior and table that chose it."""
        asked, warnings = self._highest_order(y), list[Caveat]()
        regression = Regression.of(y, asked, self.intercept)
        if regression.dof < 1 and not (self.prior and self.order == asked and len(regression.rows)):
            detail = (
                f"y has {len(regression.rows)} values that follow {asked} others with no gap, but "
                f"order {asked} needs {regression.size + 1} ({asked + regression.size + 1} values "
                'in a row). Send more, lower the order, or use "type": "arima", which bridges gaps.'
            )
            raise InvalidInput("too_few_points", detail, ("y",))
        if not self.prior or self.order != asked:  # a proper prior tells collinear lags apart
            regression = regression.identified()
        prior = (self.prior or ArPrior()).settled(regression)
        conjugate = prior.core(asked, self.intercept)
        order = regression.order
        orders: OrderTable | None = None
        if isinstance(self.order, str):
            aic, bic = regression.criteria()
            chances = order_probabilities(conjugate, regression)
            orders = {"order": list(range(order + 1)), "aic": aic.tolist(), "bic": bic.tolist()}
            orders["probability"] = chances.tolist()
            order = int(np.argmin({"aic": aic, "bic": bic, "probability": -chances}[self.order]))
        elif order < asked:
            message = f"Lag {order + 1} repeats what the terms before it say, so the order is "
            warnings.append(
                {"code": "collinear_lags", "message": message + f"{order}, not {asked}."}
            )
        if order < asked:
            regression = Regression.of(y, order, self.intercept)
        if self.prior:
            regression = InformedRegression.under(conjugate, regression)
        return regression, prior, orders, warnings


def _posterior(model: Model, bank: Bank) -> Posterior:
    """Return the posterior; for a point estimate, the conditional one moved to that point."""
    details = model.details_as(ArDetails)
    if details.point is None or details.posterior is None:
        return Posterior.of(bank)
    root, s2, dof = details.posterior
    return Posterior(np.array(details.point[:-1]), np.array(root), s2, dof)


def _explosive(phi: Floats) -> list[Caveat]:
    if is_stable(roots := reciprocal_roots(phi)):
        return []
    message = (
        f"A fitted reciprocal root has modulus {largest_modulus(roots):.4f}, so the "
        'series does not look stationary. Try "type": "arima" with a difference.'
    )
    return [{"code": "not_stationary", "message": message}]
