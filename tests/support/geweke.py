"""Geweke's joint-distribution test, with simulators written straight from each model's equations.

Draw data given the parameters, sweep once given the data, and repeat. If the sweep is right, the
parameters keep their prior, and old and new parameters stand alike towards the data between them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from priorcast.core.mcmc.proposals import Reference
from priorcast.core.mcmc.sampler import Kernel, Series
from priorcast.data.grid import Grid
from priorcast.forecasting.schemas.requests import Modelling
from priorcast.models.dlm.components.base import Setting

T, MISSING = 8, [2, 3]
PROMO = np.array([0.0, 1, 0, 2, 1, 0, -1, 1])


class Case(NamedTuple):
    spec: dict
    prior: Callable  # (rng, count) to the draws of each parameter, by name
    simulate: Callable  # (parameters by name, rng) to y


def _ig(shape, scale):
    return {"shape": shape, "scale": scale}


def _draw_ig(rng, count, shape, scale):
    return scale / rng.gamma(shape, size=count)


def _ar1_prior(rng, count):
    return {
        "alpha": rng.normal(1, 0.5, count),
        "beta": rng.normal(0.4, 0.25, count),
        "state_variance": _draw_ig(rng, count, 3, 2),
        "noise_variance": _draw_ig(rng, count, 4, 1.5),
    }


def _ar1_series(p, rng):
    theta, y = rng.normal(2, 1.5), []
    for _ in range(T):
        theta = p["alpha"] + p["beta"] * theta + rng.normal(0, p["state_variance"] ** 0.5)
        y.append(theta + rng.normal(0, p["noise_variance"] ** 0.5))
    return y


AR1_NOISE = Case(
    {
        "type": "ar1_noise",
        "priors": {
            "alpha": {"mean": 1, "sd": 0.5},
            "beta": {"mean": 0.4, "sd": 0.25},
            "state_variance": _ig(3, 2),
            "noise_variance": _ig(4, 1.5),
            "initial": {"mean": 2, "sd": 1.5},
        },
    },
    _ar1_prior,
    _ar1_series,
)


def _trend_ar(stationary, state_variance):
    sd = 0.7 if stationary else 0.2

    def prior(rng, count):
        a, b = rng.normal([0.4, -0.1], sd, (10 * count, 2)).T
        inside = (abs(a) < 1 - b) & (b > -1) if stationary else np.ones(len(a), bool)
        v, w = _draw_ig(rng, count, 3, 2), _draw_ig(rng, count, 3, 1)
        alpha, beta = rng.normal(size=(2, count)) * np.sqrt(v * w)
        line = {"alpha": 3 + alpha, "beta": beta, "v": v, "w": w}
        u = {} if state_variance else {"state_variance": _draw_ig(rng, count, 4, 3)}
        return line | u | {"phi[1]": a[inside][:count], "phi[2]": b[inside][:count]}

    def series(p, rng):
        # The sweep integrates the line out, so it is drawn afresh, which also mixes faster.
        alpha, beta = rng.normal([3, 0], (p["v"] * p["w"]) ** 0.5)
        x, u = list(rng.normal(0.5, 0.8, 2)), state_variance or p["state_variance"]
        for _ in range(T):
            x.append(p["phi[1]"] * x[-1] + p["phi[2]"] * x[-2] + rng.normal(0, u**0.5))
        return alpha + beta * np.arange(1, T + 1) + x[2:] + rng.normal(0, p["v"] ** 0.5, T)

    priors = {
        "v": _ig(3, 2),
        "w": _ig(3, 1),
        "alpha_mean": 3,
        "phi": {"mean": [0.4, -0.1], "sd": sd},
        "initial": {"mean": 0.5, "sd": 0.8},
        "state_variance": None if state_variance else _ig(4, 3),
    }
    fields = {"order": 2, "stationary": stationary, "state_variance": state_variance}
    return Case({"type": "trend_ar", "priors": priors, **fields}, prior, series)


_STRUCTURAL_PRIORS = {
    "V": (3, 2),
    "W[trend[0]]": (3, 1),
    "W[trend[1]]": (3, 0.2),
    "W[seasonal]": (3, 1),
    "W[arma]": (3, 2),
}


def _structural_series(p, rng):
    """A local linear trend, three factors, an ARMA(1, 1), and a drifting coefficient."""
    V, level_sd, slope_sd, factor_sd, arma_sd = (p[name] ** 0.5 for name in _STRUCTURAL_PRIORS)
    level, slope, coefficient = rng.normal([5, 0, 1], [1, 0.5, 1])
    factors, shocks = rng.normal(size=3), rng.normal(0, arma_sd, 40 + T)
    moving, y = shocks[1:] + 0.3 * shocks[:-1], []
    arma = np.convolve(moving, 0.5 ** np.arange(40), "valid")
    for t in range(T):
        level, slope = level + slope + rng.normal(0, level_sd), slope + rng.normal(0, slope_sd)
        factors = factors[[1, 2, 0]] + rng.normal(0, factor_sd, 3)
        coefficient += rng.normal(0, V * 0.5)
        season = factors[0] - factors.mean()
        y.append(level + season + arma[t] + coefficient * PROMO[t] + rng.normal(0, V))
    return y


STRUCTURAL = Case(
    {
        "type": "structural",
        "components": [
            {"type": "trend", "order": 2, "m0": [5, 0], "C0": [1, 0.25]},
            {"type": "seasonal", "period": 3, "form": "factors", "m0": 0, "C0": 1},
            {"type": "arma", "ar": [0.5], "ma": [0.3]},
            {"type": "regression", "m0": 1, "C0": 1, "W_ratio": 0.25},
        ],
        "priors": {
            "V": _ig(*_STRUCTURAL_PRIORS["V"]),
            "W": {name[2:-1]: _ig(*ig) for name, ig in _STRUCTURAL_PRIORS.items() if name != "V"},
        },
    },
    lambda rng, count: {name: _draw_ig(rng, count, *ig) for name, ig in _STRUCTURAL_PRIORS.items()},
    _structural_series,
)

CASES = {
    "ar1_noise": AR1_NOISE,
    "trend_ar": _trend_ar(stationary=False, state_variance=1.5),
    "trend_ar, stationary, u learned": _trend_ar(stationary=True, state_variance=None),
    "structural": STRUCTURAL,
}


def count_missing_values(parametric):
    """Spoil the observation variance's conditional: its shape counts the missing steps too."""
    redraw = parametric.redraw
    parametric.redraw = lambda points, paths, rng: redraw(points, paths._replace(observed=T), rng)


def forget_jacobian(parametric):
    """Spoil the Metropolis step: the last variance's prior is not carried over to its log."""
    log_prior = parametric.log_prior
    parametric.log_prior = lambda points: log_prior(points) - points[-1]


def largest_z(case, sweeps, spoil=None, seed=0):
    """The worst of each parameter's z-scores: for its rank, its spread, and its tie to the data."""
    rng, values = np.random.default_rng(seed), 2 + 1.5 * np.sin(np.arange(T))
    grid = Grid(y=values, x={"promo": PROMO}, calendar=None, warnings=[])
    target = Modelling(model=case.spec).model.target(Setting(grid, values, has_level=True))
    parametric, points = target.parametric, target.parametric.start.mean[:, None]
    if spoil:
        spoil(parametric)
    F = parametric.bank(points).dense_F(target.x)
    kernel = Kernel(parametric, Reference.around(*parametric.start), candidates=8)
    current = {name: each[0] for name, each in case.prior(rng, 1).items()}
    burn, trail, draws, roughness = 300, [], [], []
    with np.errstate(all="ignore"):
        for i in range(burn + sweeps):
            if i == burn - 20:  # a mixture, as in use, and a poor one, which must not matter
                reference = kernel.reference.refitted(np.hstack(trail[30:]), rng)
                kernel = kernel._replace(reference=reference, leaping=0.5)
            y = np.array(case.simulate(current, rng))
            y[MISSING] = np.nan
            sweep = kernel.sweep(points, Series(y, target.x, F), rng)
            points = sweep.points
            draws.append(parametric.parameters(points, sweep.paths.states[:, 0].T)[:, 0])
            current = dict(zip(parametric.names, draws[-1], strict=True))
            trail.append(points)
            roughness.append(np.log(np.nanvar(np.diff(y))))

    prior, roughness, scores = case.prior(rng, 400_000), np.array(roughness[burn:]), []
    for name, each in zip(parametric.names, np.array(draws[burn - 1 :]).T, strict=True):
        rank = np.searchsorted(np.sort(prior[name]), each) / len(prior[name]) - 0.5
        tie = np.diff(rank) * (roughness - roughness.mean())
        scores += [_z(rank[1:], 400_000), _z(rank[1:] ** 2 - 1 / 12, 400_000), _z(tie, np.inf)]
    return max(np.abs(scores))


def _z(values, reference_draws):
    """Of a mean that should be 0, from 50 batch means and the error of the prior's own ranks."""
    batches = values[: len(values) // 50 * 50].reshape(50, -1).mean(axis=1)
    return batches.mean() / np.sqrt(batches.var(ddof=1) / 50 + values.var() / reference_draws)
