"""The marginal likelihood, the integral of likelihood times prior, by importance sampling.

The filter integrates out the states, for a whole bank of parameters at once. The proposal is a
mixture of Student-t's, fitted to tempered weights until it is near the posterior, and then held
fixed. So the estimate is unbiased, and its error is known from the spread of the weights.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import expit, log_expit, logit, logsumexp, ndtr

from priorcast.core.arrays import Floats
from priorcast.core.dlm.bank import Bank
from priorcast.core.mcmc.priors import Normal
from priorcast.core.mcmc.proposals import Reference
from priorcast.core.mcmc.summaries import resample
from priorcast.core.search import Unknown

BATCH = 768
_MOST_ROUNDS, _LEAST_BATCHES, _MOST_BATCHES = 12, 3, 12
_NEAR, _TEMPERED = 0.25, 0.15  # effective shares of a batch: to stop adapting, and to adapt to
_PRECISE = 0.02  # a standard error at which sampling stops


class Integrand(NamedTuple):
    """Models at points (coordinates, K), which range over all real numbers."""

    bank: Callable[[Floats], Bank]
    log_prior: Callable[[Floats], Floats]  # normalised
    start: Floats  # (coordinates, count) from the posterior, or from something wider


class Evidence(NamedTuple):
    log_evidence: float
    se: float
    effective_draws: float


def integrate(log_joint: Callable[[Floats], Floats], start: Floats, rng: Generator) -> Evidence:
    """Return the log of the integral of exp(log_joint), which is exact with no coordinates."""
    if not len(start):
        return Evidence(float(log_joint(start[:, :1])[0]), 0.0, np.inf)

    def weigh(proposal: Reference) -> tuple[Floats, Floats]:
        points = proposal.anywhere(BATCH, rng)
        ratios = log_joint(points) - proposal.log_density(points) - proposal.log_constant
        return points, np.where(np.isfinite(ratios), ratios, -np.inf)

    proposal = Reference.around(start.mean(axis=1), start.std(axis=1) + 1e-9).refitted(start, rng)
    best = 0.0, proposal
    for _ in range(_MOST_ROUNDS):
        points, ratios = weigh(proposal)
        if not np.isfinite(ratios).any():
            return Evidence(-np.inf, np.inf, 0.0)
        share = _effective(ratios) / BATCH
        best = max((share, proposal), best, key=lambda each: each[0])
        if share >= _NEAR:
            break
        proposal = proposal.refitted(points[:, resample(_tempered(ratios), BATCH, rng)], rng)
    ratios = np.empty(0)
    for batch in range(1, _MOST_BATCHES + 1):
        ratios = np.append(ratios, weigh(best[1])[1])
        se = float(np.sqrt(max(1 / _effective(ratios) - 1 / len(ratios), 0.0)))
        if batch >= _LEAST_BATCHES and se < _PRECISE:
            break
    return Evidence(float(logsumexp(ratios) - np.log(len(ratios))), se, _effective(ratios))


def over_box(bank: Callable[[Floats], Bank], unknowns: Sequence[Unknown]) -> Integrand:
    """Return the integrand for bounded unknowns, each with a flat or a cut normal prior."""
    low, high, guess, _, sd = np.reshape(unknowns, (-1, 5)).T[:, :, None]
    sd = np.minimum(sd, 1e3 * (high - low))
    log_mass = np.log(ndtr((high - guess) / sd) - ndtr((low - guess) / sd)).sum()
    normal = Normal(guess[:, 0], sd[:, 0])

    def values(points: Floats) -> Floats:
        return np.asarray(low + (high - low) * expit(points))

    def log_prior(points: Floats) -> Floats:
        slopes = (np.log(high - low) + log_expit(points) + log_expit(-points)).sum(axis=0)
        return np.asarray(
            normal.log_density(values(points)) + normal.log_constant - log_mass + slopes
        )

    start = logit(np.random.default_rng(0).uniform(0.01, 0.99, (len(low), BATCH)))
    return Integrand(lambda points: bank(values(points)), log_prior, start)


def _effective(log_weights: Floats) -> float:
    return float(np.exp(2 * logsumexp(log_weights) - logsumexp(2 * log_weights)))


def _tempered(log_weights: Floats) -> Floats:
    """Return the weights to the highest power, up to 1, that leaves enough of them effective."""
    powers = 0.7 ** np.arange(60)
    enough = (p for p in powers if _effective(p * log_weights) >= _TEMPERED * len(log_weights))
    return np.asarray(np.exp(next(enough, powers[-1]) * (log_weights - log_weights.max())))
