"""Posterior draws, summarised for a result."""

from collections.abc import Sequence

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.classical.roots import is_stable, largest_modulus, match_roots, reciprocal_roots
from priorcast.core.dlm.bank import Bank, unpack
from priorcast.core.dlm.paths import covariance_root
from priorcast.models.bands import band_probabilities, label
from priorcast.models.base import PosteriorOptions
from priorcast.models.reports import Parameter, Posterior, RootsPosterior, of_parameters

DRAWS = 4000  # of a posterior that can be drawn from directly


def posterior_probabilities(levels: Sequence[float]) -> list[float]:
    """Return the median and the bounds of each level's central interval, in ascending order."""
    return sorted({round(p, 12) for p in band_probabilities(levels)})


def summary(mean: float, sd: float, quantiles: Floats, levels: Sequence[float]) -> Parameter:
    """Summarise one parameter, from its quantiles at `posterior_probabilities`."""
    keys = map(label, posterior_probabilities(levels))
    by_probability = dict(zip(keys, quantiles.tolist(), strict=True))
    return {"mean": float(mean), "sd": float(sd), "quantiles": by_probability}


def summarise(draws: Floats, levels: Sequence[float]) -> Parameter:
    """Summarise one parameter, from its draws in any shape."""
    quantiles = np.quantile(draws, posterior_probabilities(levels))
    return summary(draws.mean(), draws.std(), quantiles, levels)


def summarise_roots(phi: Floats, levels: Sequence[float]) -> RootsPosterior:
    """Return the reciprocal roots of an autoregression, from coefficients by draw and lag."""
    roots = reciprocal_roots(phi)
    matched = match_roots(roots)
    return {
        "stationary_probability": float(is_stable(roots).mean()),
        "largest_modulus": summarise(largest_modulus(roots), levels),
        "complex": [
            {"modulus": summarise(modulus, levels), "period": summarise(period, levels)}
            for modulus, period in zip(matched.modulus.T, matched.period.T, strict=True)
        ],
        "real": [summarise(root, levels) for root in matched.real.T],
        "share": matched.share,
    }


def last_state_posterior(bank: Bank, options: PosteriorOptions) -> Posterior:
    """Return joint draws of a single member's last state, and of V if that is unknown."""
    rng, state = np.random.default_rng(options.seed), bank.state
    variances = state.S[0] * np.ones(DRAWS)
    if unknown := np.isfinite(state.n[0]):
        variances *= state.n[0] / rng.chisquare(state.n[0], DRAWS).clip(min=1e-100)
    noise = rng.standard_normal((DRAWS, bank.size)) @ covariance_root(
        unpack(state.C[:, 0], bank.size)
    )
    draws = dict(zip(bank.state_names, state.m + np.sqrt(variances) * noise.T, strict=True))
    draws |= {"V": variances} if unknown else {}
    result = of_parameters({name: summarise(each, options.level) for name, each in draws.items()})
    result["draws"] = {name: each.tolist() for name, each in draws.items()}
    return result
