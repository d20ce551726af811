"""What is kept of a sampler's run, and how a result reports it."""

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.dlm.bank import Bank
from priorcast.core.mcmc.bands import interpolate
from priorcast.core.mcmc.summaries import histogram
from priorcast.errors import Caveat
from priorcast.limits import check_limit
from priorcast.models.bands import Band, as_band, band_probabilities
from priorcast.models.base import PosteriorOptions
from priorcast.models.details import SamplerOutput
from priorcast.models.reports import Histogram, Parameter, Posterior, of_parameters
from priorcast.models.summaries import summarise

MOST_RHAT, LEAST_ESS, LEAST_TAIL_ESS = 1.02, 400, 200
_BINS, _TRACE = 30, 200


def convergence_warnings(kept: SamplerOutput) -> list[Caveat]:
    rhat, bulk, tail = kept.convergence.T
    good = (rhat < MOST_RHAT) & (bulk > LEAST_ESS) & (tail > LEAST_TAIL_ESS)
    if good.all():
        return []
    poor = sorted(np.flatnonzero(~good).tolist(), key=lambda i: np.nan_to_num(bulk[i]))
    worst = poor[0]
    others = f" (and for {len(poor) - 1} more)" if len(poor) > 1 else ""
    message = (
        f"The chains have not settled for {kept.names[worst]}{others}, so the estimates and "
        f"intervals may be off. Its R-hat is {rhat[worst]:.3f} (want under {MOST_RHAT}), and its "
        f"draws are worth {bulk[worst]:.0f} independent ones (want over {LEAST_ESS}), or "
        f"{tail[worst]:.0f} in the tails (want over {LEAST_TAIL_ESS}). Raise sampler.draws and "
        "sampler.warmup, or give firmer priors."
    )
    return [{"code": "poor_convergence", "message": message}]


def report(
    kept: SamplerOutput, draws: dict[str, Floats], bank: Bank, options: PosteriorOptions
) -> Posterior:
    """Summarise `draws`, by chain. Diagnostics, traces and bands are the run's own."""
    probabilities, (_, chains, count) = band_probabilities(options.level), kept.draws.shape
    size = len(probabilities) * kept.fitted.shape[1] * (len(kept.states) + 1)
    size += options.draws * kept.draws.size
    check_limit("max_values", size, "The number of values in the posterior", ("include",))

    def band(quantiles: Floats) -> Band:
        return as_band(interpolate(quantiles, probabilities), options.level)

    parameters: dict[str, Parameter] = {}
    for name, run, (rhat, ess, ess_tail) in zip(
        kept.names, kept.draws, kept.convergence.tolist(), strict=True
    ):
        parameters[name] = {
            **summarise(draws[name], options.level),
            "rhat": rhat,
            "ess": ess,
            "ess_tail": ess_tail,
            "histogram": _histogram(draws[name]),
            "trace": run[:, :: 1 + (count - 1) // _TRACE].tolist(),
        }
    result = of_parameters(parameters)
    result["fitted"] = {"t": list(range(1, kept.fitted.shape[1] + 1)), **band(kept.fitted)}
    result["states"] = dict(zip(kept.state_names, map(band, kept.states), strict=True))
    result["sampler"] = {
        "chains": chains,
        "draws": count,
        "sampled_until": bank.system.weighting.weighted_through,
        "streamed": max(bank.t - bank.system.weighting.weighted_through, 0),
        "members": bank.members,
        "effective_members": float(1 / (bank.weights**2).sum()),
    }
    if options.draws:
        result["draws"] = {name: each.tolist() for name, each in draws.items()}
    return result


def _histogram(draws: Floats) -> Histogram:
    edges, density = histogram(draws, _BINS)
    return {"edges": edges.tolist(), "density": density.tolist()}
