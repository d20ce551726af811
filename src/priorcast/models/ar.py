"""The `ar` model type: an autoregression of fixed coefficients, its order given or chosen."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field
from scipy.special import chdtri, stdtrit

from priorcast.core.arrays import Floats
from priorcast.core.classical.arma import spectral_density
from priorcast.core.classical.autoregression import (
    Posterior,
    Regression,
    conditional_bank,
    usual_max_order,
)
from priorcast.core.classical.roots import is_stable, largest_modulus, reciprocal_roots
from priorcast.core.dlm.bank import Bank
from priorcast.data.grid import Grid
from priorcast.errors import Caveat, InvalidInput
from priorcast.limits import check_states
from priorcast.models import reports
from priorcast.models.arima import Arima
from priorcast.models.bands import as_band, band_probabilities
from priorcast.models.base import (
    Model,
    ModelSpec,
    PosteriorOptions,
    Progress,
    filter_seconds,
)
from priorcast.models.details import ArDetails, ArimaDetails, OrderTable
from priorcast.models.polynomials import EXACT_FIT, Order, listed_roots
from priorcast.models.summaries import posterior_probabilities, summarise_roots, summary

DRAWS = 4000
_USUAL_FULL_ORDER = 12  # the cost of the full likelihood's search grows as the order's fourth power
_FREQUENCIES = np.linspace(0, 0.5, 201)


class Ar(ModelSpec):
    """y_t = intercept + phi_1 y_{t-1} + ... + phi_p y_{t-p} + N(0, variance)."""

    type: Literal["ar"]
    order: Order | Literal["aic", "bic"] = "aic"
    max_order: Order | None = Field(
        None, description="The highest order that aic or bic tries; by default 10 log10 T."
    )
    intercept: bool = True
    method: Literal["bayes", "conditional_mle", "full_mle"] = Field(
        "bayes", description="Only `bayes` carries the parameters' uncertainty into forecasts."
    )

    def seconds(self, grid: Grid) -> float:
        order, steps = self._highest_order(grid.y), len(grid.y)
        search = self._as_arima(order).seconds(grid) if self.method == "full_mle" else 0
        return 0.05 + 5e-3 * order + filter_seconds(steps, order + 1, 1) + search

    def lags(self, grid: Grid) -> int:
        return self._highest_order(grid.y) if self.method == "bayes" else 0

    def learn(self, grid: Grid, progress: Progress) -> Model:
        regression, orders, warnings = self._regression(grid.y)
        order = regression.order
        spec = self.model_dump(exclude={"max_order"}) | {"order": order}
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
            prior = (regression.earliest() or regression).bank()
            return Model(spec=spec, prior=prior, warnings=warnings, details=ArDetails(orders))
        variance = posterior.s2 * regression.dof / len(regression.rows)
        details = ArDetails(
            orders,
            point=[*posterior.mean.tolist(), variance],
            posterior=(posterior.root.tolist(), posterior.s2, posterior.dof),
        )
        prior = conditional_bank(grid.y, posterior.mean, variance)
        return Model(spec=spec, prior=prior, warnings=warnings, details=details)

    def describe(self, model: Model, bank: Bank) -> reports.ArChosen:
        details, posterior = model.details_as(ArDetails), _posterior(model, bank)
        intercept, *phi, variance = details.point or [*posterior.mean.tolist(), posterior.s2]
        how = f", the order chosen by {self.order.upper()}" if isinstance(self.order, str) else ""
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
        marginals = zip(names[shown], _marginals(posterior, levels)[shown], strict=True)
        result = reports.of_parameters(dict(marginals))
        phi = coefficients[:, 1:]
        result["roots"] = summarise_roots(phi, levels)
        densities = v[:, None] * spectral_density(phi.T, np.empty(0), _FREQUENCIES)
        band = np.quantile(densities, band_probabilities(levels), axis=0, method="nearest")
        result["spectrum"] = {"frequency": _FREQUENCIES.tolist(), **as_band(band, levels)}
        if options.draws:
            draws = [*coefficients.T.tolist(), v.tolist()]
            result["draws"] = dict(zip(names[shown], draws[shown], strict=True))
        return result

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

    def _regression(self, y: Floats) -> tuple[Regression, OrderTable | None, list[Caveat]]:
        """At the order to be used, with the table that chose it."""
        asked, warnings = self._highest_order(y), list[Caveat]()
        regression = Regression.of(y, asked, self.intercept)
        if regression.dof < 1:
            detail = (
                f"y has {len(regression.rows)} values that follow {asked} others with no gap, but "
                f"order {asked} needs {regression.size + 1} ({asked + regression.size + 1} values "
                'in a row). Send more, lower the order, or use "type": "arima", which bridges gaps.'
            )
            raise InvalidInput("too_few_points", detail, ("y",))
        regression = regression.identified()
        order = regression.order
        orders: OrderTable | None = None
        if isinstance(self.order, str):
            aic, bic = regression.criteria()
            orders = {"order": list(range(order + 1)), "aic": aic.tolist(), "bic": bic.tolist()}
            order = int(np.argmin(orders[self.order]))
        elif order < asked:
            message = f"Lag {order + 1} repeats what the terms before it say, so the order is "
            warnings.append(
                {"code": "collinear_lags", "message": message + f"{order}, not {asked}."}
            )
        if order < asked:
            regression = Regression.of(y, order, self.intercept)
        return regression, orders, warnings


def _posterior(model: Model, bank: Bank) -> Posterior:
    """Return the posterior; for a point estimate, the conditional one moved to that point."""
    details = model.details_as(ArDetails)
    if details.point is None or details.posterior is None:
        return Posterior.of(bank)
    root, s2, dof = details.posterior
    return Posterior(np.array(details.point[:-1]), np.array(root), s2, dof)


def _marginals(posterior: Posterior, levels: Sequence[float]) -> list[reports.Parameter]:
    """Student-t for each coefficient, then inverse gamma. A moment that does not exist is NaN."""
    p, n, s2 = np.array(posterior_probabilities(levels)), posterior.dof, posterior.s2
    inflation = n / (n - 2) if n > 2 else np.nan
    coefficients = [
        summary(mean, scale * np.sqrt(inflation), mean + scale * stdtrit(n, p), levels)
        for mean, scale in zip(posterior.mean, posterior.scales, strict=True)
    ]
    sd = s2 * inflation * np.sqrt(2 / (n - 4)) if n > 4 else np.nan
    return [*coefficients, summary(s2 * inflation, sd, n * s2 / chdtri(n, p), levels)]


def _explosive(phi: Floats) -> list[Caveat]:
    if is_stable(roots := reciprocal_roots(phi)):
        return []
    message = (
        f"By least squares a reciprocal root has modulus {largest_modulus(roots):.4f}, so the "
        'series does not look stationary. Try "type": "arima" with a difference.'
    )
    return [{"code": "not_stationary", "message": message}]
