"""What a model implies, with no series: its roots, correlations and spectrum, and its limit."""

import numpy as np

from priorcast.core.classical import arma
from priorcast.core.classical.arima import Process, error_block, seasonal_roots
from priorcast.core.classical.correlation import partial_autocorrelation
from priorcast.core.classical.limit import (
    equivalent_process,
    find_limit,
    free_system,
    observability_rank,
)
from priorcast.core.classical.roots import is_stable
from priorcast.core.dlm.bank import Bank
from priorcast.data.grid import Grid
from priorcast.errors import Caveat, InvalidInput
from priorcast.forecasting.operation import Operation
from priorcast.forecasting.schemas.classical import (
    ExplainRequest,
    ExplainResult,
    GivenAr,
    Properties,
)
from priorcast.limits import check_limit, limits
from priorcast.models.base import Progress
from priorcast.models.classical.arima import Arima, label, spec_of
from priorcast.models.classical.polynomials import listed_roots
from priorcast.models.dlm.components.arma import Arma
from priorcast.models.dlm.given import given_dlm
from priorcast.models.dlm.spec import Dlm

_FREQUENCIES = np.linspace(0, 0.5, 241)  # among them, every harmonic of 4, 12 and 24


def explain(request: ExplainRequest, progress: Progress) -> ExplainResult:
    if isinstance(request.model, Dlm):
        return _explain_dlm(request.model, request.max_lag, progress)
    spec = request.model.as_arima() if isinstance(request.model, GivenAr) else request.model
    process = spec.given_process()
    block = error_block(
        process.factors, process.differencing, np.zeros(process.differencing.span), stationary=False
    )
    check_limit("max_values", 2 * block.size**2, "The size of G and W", ("model",))
    found = properties(process, request.max_lag)
    summary = label(spec_of(process, list(spec.beta or ())))
    result: ExplainResult = {
        "summary": summary,
        "states": [f"arima[{i}]" for i in range(block.size)],
        "F": block.F.tolist(),
        "G": block.G[..., 0].tolist(),
        "W": (process.variance * block.W[..., 0]).tolist(),
        "warnings": _warnings(found),
    }
    return {**result, **found}


@np.errstate(all="ignore")  # explosive coefficients overflow, and are reported as null
def properties(process: Process, max_lag: int) -> Properties:
    factors, period = process.factors, process.differencing.period
    phi, theta = (each[:, 0] for each in factors.multiplied(period))
    ar = seasonal_roots(factors.ar, factors.seasonal_ar, period)
    ma = seasonal_roots(-factors.ma, -factors.seasonal_ma, period)
    psi = arma.psi_weights(arma.with_differences(phi, *process.differencing), theta, max_lag)
    result: Properties = {
        "roots": {"ar": listed_roots(ar), "ma": listed_roots(ma)},
        "stationary": bool(is_stable(ar)) and not process.differencing.span,
        "invertible": bool(is_stable(ma)),
        "psi": psi.tolist(),
        "autocovariance": None,
        "acf": None,
        "pacf": None,
        "spectrum": None,
    }
    if np.abs(ar).max(initial=0) < 1 + 1e-6:
        density = process.variance * arma.spectral_density(phi, theta, _FREQUENCIES)
        result["spectrum"] = {"frequency": _FREQUENCIES.tolist(), "density": density.tolist()}
    if is_stable(ar):
        covariances = arma.theoretical_autocovariance(phi, theta, max_lag)
        acf = covariances / covariances[0]
        if (np.abs(acf) <= 1).all():  # which rounding can spoil, next to a repeated unit root
            result["autocovariance"] = (process.variance * covariances).tolist()
            result["acf"], result["pacf"] = acf.tolist(), partial_autocorrelation(acf).tolist()
    return result


def _explain_dlm(spec: Dlm, max_lag: int, progress: Progress) -> ExplainResult:
    if spec.family != "normal":
        detail = f"A {spec.family} model's variances depend on its values, so it has no limit."
        raise InvalidInput("model_not_constant", detail, ("model", "family"))
    if spec.varies:
        detail = "The model's V, W, F or G differs by step. Only a constant model has a limit."
        raise InvalidInput("model_not_constant", detail, ("model",))
    for i, component in enumerate(spec.components):
        if component.type in ("regression", "holidays", "autoregression"):
            detail = (
                f"model.components[{i}] is of type {component.type}, whose F changes from step to "
                "step. Only a constant model has a limit; leave that component out."
            )
            raise InvalidInput("model_not_constant", detail, ("model", "components", i))
    model = given_dlm(spec, progress, priors_matter=False)
    bank = model.prior
    rank = observability_rank(*free_system(bank))
    result: ExplainResult = {
        "summary": "A constant model with no limit",
        "states": bank.state_names,
        "F": bank.dense_F(np.empty((1, 0)))[0].tolist(),
        "G": bank.dense_G()[:, :, 0].tolist(),
        "observable": rank == bank.size - len(bank.dynamics.centred),
        "observability_rank": rank,
        "limit": None,
        "arima": None,
        "components": _arma_components(Dlm.model_validate(model.spec), bank, max_lag),
        "warnings": list(model.warnings),
    }
    if (limit := find_limit(bank)) is None:
        cause = "Some states cannot be told apart by any series; drop a component that repeats one."
        if result["observable"]:
            cause = "Look for discounts that diverge, or for a model with no variance at all."
        message = f"The filter's variances have no limit. {cause}"
        result["warnings"].append({"code": "no_limit", "message": message})
        return result
    S, process = float(bank.state.S[0]), equivalent_process(bank, limit)
    C, R, W = ((S * matrix).tolist() for matrix in (limit.C, limit.R, limit.W))
    result["limit"] = {"A": limit.A.tolist(), "C": C, "R": R, "W": W, "Q": S * limit.Q}
    result["arima"] = arima = spec_of(process, [])
    result["summary"] = f"In the limit it forecasts as {label(arima)} does"
    return {**result, **properties(process, max_lag)}


def _arma_components(spec: Dlm, bank: Bank, max_lag: int) -> dict[str, Properties]:
    variances = bank.dense_W().diagonal()[0] * bank.state.S[0]
    found = {}
    for component, part in zip(spec.components, bank.parts, strict=True):
        if isinstance(component, Arma):
            variance = float(np.clip(variances[part.start], 1e-250, 1e250))
            own = Arima(type="arima", ar=component.ar or [], ma=component.ma, variance=variance)
            found[part.name] = properties(own.given_process(), max_lag)
    return found


def _warnings(found: Properties) -> list[Caveat]:
    warnings: list[Caveat] = []
    if found["acf"] is None:
        message = "The AR part has a reciprocal root on or outside the unit circle, so it has no "
        warnings.append({"code": "not_stationary", "message": message + "autocorrelations."})
    if not found["invertible"]:
        message = "The MA part has a reciprocal root on or outside the unit circle, so the "
        message += "innovations cannot be recovered from the past values."
        warnings.append({"code": "not_invertible", "message": message})
    return warnings


def _seconds(request: ExplainRequest) -> float:
    seconds = 0.01 + 5e-5 * request.max_lag
    if isinstance(request.model, Dlm):
        states = sum(each.state_count(Grid(np.empty(0))) for each in request.model.components)
        seconds += 0.5 + 2e-7 * min(states, limits().max_states) ** 3
    return seconds


EXPLAIN = Operation("explain", ExplainRequest, ExplainResult, explain, _seconds)
