"""The states of a model in the past and in the future, as results give them."""

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.decompose import Replay, States
from priorcast.core.dlm.filter import MONITOR_OFF
from priorcast.core.dlm.forecast import Forecast
from priorcast.core.dlm.smoother import filtered
from priorcast.core.dlm.system import IN_V
from priorcast.errors import Loc
from priorcast.forecasting.checks import overflow
from priorcast.forecasting.schemas import results
from priorcast.limits import check_limit
from priorcast.schema import Gappy


def check_size(bank: Bank, steps: int, loc: Loc, *, full: bool) -> None:
    check_limit("max_fit_cells", steps * bank.size**2, "Steps times states squared", loc)
    check_limit(
        "max_values", steps * bank.size ** (1 + full), "The number of values asked for", loc
    )


def as_filtered(bank: Bank, states: States, x: Floats) -> results.Filtered:
    S = states.S[1:] * (np.nan if bank.counts else bank.observation.noise.max())
    for matrix, _, column in bank.dynamics.varying:
        S = x[:, column] if matrix == IN_V else S
    return {**_moments(bank, states), "S": S.tolist(), "n": as_dof(states.n[1:])}


def as_smoothed(bank: Bank, states: States) -> results.Smoothed:
    initial: results.Initial = {"m": states.m[0].tolist(), "C": states.C[0].tolist()}
    return {**_moments(bank, states), "initial": initial}


def as_prior(bank: Bank, states: States) -> results.Prior:
    a, R, A = (each[1:].tolist() for each in (states.m, states.C, states.A))
    return {"states": bank.state_names, "a": a, "R": R, "A": A}


def forecast_states(forecast: Forecast, *, full: bool) -> results.StateForecast:
    """Return the states by step ahead. f, Q and n are the heaviest member's."""
    bank, x, ahead = forecast.bank, forecast.x, forecast.ahead
    check_size(bank, len(x), ("states",), full=full)
    replay = Replay(bank, ahead, np.full(len(x), np.nan), x, MONITOR_OFF, forecast.interventions)
    states, k = replay.decompose(filtered, full=full).states, bank.weights.argmax()
    if not np.isfinite(states.C).all():
        raise overflow()
    return {
        "states": bank.state_names,
        "a": states.m[1:].tolist(),
        "R": states.C[1:].tolist(),
        "f": ahead.one_step.f[:, k].tolist(),
        "Q": ahead.one_step.Q[:, k].tolist(),
        "n": as_dof(ahead.one_step.n[:, k]),
    }


def as_dof(n: Floats) -> Gappy:
    """Return degrees of freedom, which are null where V is known."""
    return list(np.where(np.isinf(n), np.nan, n).tolist())


def _moments(bank: Bank, states: States) -> results.StateMoments:
    return {"states": bank.state_names, "m": states.m[1:].tolist(), "C": states.C[1:].tolist()}
