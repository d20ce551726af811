"""Posterior draws, summarised for a result."""

from collections.abc import Sequence

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.classical.roots import is_stable, largest_modulus, match_roots, reciprocal_roots
from priorcast.models.bands import band_probabilities, label
from priorcast.models.reports import Parameter, RootsPosterior


def posterior_probabilities(levels: Sequence[float]) -> list[float]:
    """The median and the bounds of each level's central interval, in ascending order."""
    return sorted({round(p, 12) for p in band_probabilities(levels)})


def summary(mean: float, sd: float, quantiles: Floats, levels: Sequence[float]) -> Parameter:
    """One parameter, with its quantiles at `posterior_probabilities`."""
    keys = map(label, posterior_probabilities(levels))
    by_probability = dict(zip(keys, quantiles.tolist(), strict=True))
    return {"mean": float(mean), "sd": float(sd), "quantiles": by_probability}


def summarise(draws: Floats, levels: Sequence[float]) -> Parameter:
    """One parameter, from its draws in any shape."""
    quantiles = np.quantile(draws, posterior_probabilities(levels))
    return summary(draws.mean(), draws.std(), quantiles, levels)


def summarise_roots(phi: Floats, levels: Sequence[float]) -> RootsPosterior:
    """The reciprocal roots of an autoregression, from coefficients by draw and lag."""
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
