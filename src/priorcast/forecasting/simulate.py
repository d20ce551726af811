"""Drawing series from a given model: the paths of a forecast made at time 0."""

import numpy as np

from priorcast.core.classical.roots import is_stable, reciprocal_roots
from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.forecast import Forecast
from priorcast.data.grid import Grid
from priorcast.data.series import as_columns
from priorcast.errors import Caveat, InvalidInput
from priorcast.forecasting.checks import overflow
from priorcast.forecasting.operation import Operation
from priorcast.forecasting.schemas.classical import GivenAr, SimulateRequest, SimulateResult
from priorcast.limits import check_limit
from priorcast.models.bands import as_printed, listed
from priorcast.models.base import Progress
from priorcast.models.classical.arima import Arima
from priorcast.models.dlm.given import given_dlm
from priorcast.models.dlm.spec import Dlm
from priorcast.models.inputs import Inputs
from priorcast.models.regressors import Regressor
from priorcast.schema import LARGEST_INPUT


def simulate(request: SimulateRequest, progress: Progress) -> SimulateResult:
    _check_size(request)
    if isinstance(request.model, Dlm):
        bank, inputs, warnings = _dlm_at_start(request.model, progress)
    else:
        bank, inputs, warnings = _arima_at_start(request.model)
    check_limit("max_values", request.n * bank.size, "n times the model's states", ("n",))
    steps = range(1, request.n + 1)
    x = inputs.matrix(as_columns(request.x, "x"), None, steps)
    if np.isnan(x).any():
        row, column = np.argwhere(np.isnan(x))[0].tolist()
        name = inputs.columns[column].name
        detail = f"x.{name}[{row}] is null, but a simulation needs every value. Give a number."
        raise InvalidInput("missing_x", detail, ("x", name, row))
    if not np.isfinite(bank.state.C).all():
        raise overflow()
    paths = Forecast(bank, x, seed=request.seed).paths(request.paths or 1)
    if np.abs(paths).max() > LARGEST_INPUT:
        raise overflow()
    result: SimulateResult = {
        "t": list(steps),
        "y": listed(paths[0], bank.counts),
        "warnings": warnings,
    }
    if request.paths:
        result["paths"] = as_printed(paths, bank.counts)
    return result


def _dlm_at_start(spec: Dlm, progress: Progress) -> tuple[Bank, Inputs, list[Caveat]]:
    model = given_dlm(spec, progress, priors_matter=True)
    state = model.prior.state
    bank = model.prior.with_state(state._replace(lags=np.zeros_like(state.lags)))
    return bank, model.inputs, list(model.warnings)


def _arima_at_start(spec: Arima | GivenAr) -> tuple[Bank, Inputs, list[Caveat]]:
    spec = spec.as_arima() if isinstance(spec, GivenAr) else spec
    process = spec.given_process()
    factors, warnings = process.factors, list[Caveat]()
    stable = all(is_stable(reciprocal_roots(f[:, 0])) for f in (factors.ar, factors.seasonal_ar))
    if not stable:
        message = "The AR part is not stationary, so the series starts at rest and may explode."
        warnings.append({"code": "not_stationary", "message": message})
    with np.errstate(all="ignore"):
        bank = process.bank(np.zeros(process.differencing.span), stationary=stable)
    return bank, Inputs(columns=tuple(Regressor(name=name) for name in spec.beta or ())), warnings


def _check_size(request: SimulateRequest) -> None:
    check_limit("max_points", request.n, "n", ("n",))
    check_limit("max_paths", request.paths, "paths", ("paths",))
    check_limit("max_values", request.paths * request.n, "paths times n", ("paths",))


def _seconds(request: SimulateRequest) -> float:
    _check_size(request)
    if isinstance(spec := request.model, Dlm):
        states = sum(each.state_count(Grid(np.empty(0))) for each in spec.components)
    else:
        problem = (spec.as_arima() if isinstance(spec, GivenAr) else spec).problem([])
        states = problem.states + problem.differencing.span
    each = 1e-7 + 3e-8 * states + 3e-10 * states**2
    return 0.01 + request.n * (2e-5 + each * (request.paths + 1))


SIMULATE = Operation("simulate", SimulateRequest, SimulateResult, simulate, _seconds)
