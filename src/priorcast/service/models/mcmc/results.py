"""What is kept of a sampler's run, and how a result reports it."""

from typing import Any, NamedTuple

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.dlm.bank import Bank
from priorcast.core.mcmc.bands import interpolate
from priorcast.service.errors import Caveat
from priorcast.service.limits import check_limit
from priorcast.service.models.base import PosteriorOptions
from priorcast.service.models.summaries import summarise
from priorcast.service.operations.bands import as_band, band_probabilities

MOST_RHAT, LEAST_ESS, LEAST_TAIL_ESS = 1.02, 400, 200
_BINS, _TRACE = 30, 200


class Kept(NamedTuple):
    """A model's `extras`. They are stored, so a field can be added but never changed."""

    names: list[str]
    draws: Floats  # (names, chains, draws)
    convergence: Floats  # (names, 3) R-hat, and the bulk and tail ESS
    members: list[int]  # the draw behind each member of the bank, counted chain by chain
    fitted: Floats  # (quantiles, T)
    state_names: list[str]
    states: Floats  # (state_names, quantiles, T)


def convergence_warnings(kept: Kept) -> list[Caveat]:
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
    kept: Kept, draws: dict[str, Floats], bank: Bank, options: PosteriorOptions
) -> dict[str, Any]:
    """Summaries are of `draws`, by chain. Diagnostics, traces and bands are the run's own."""
    probabilities, (_, chains, count) = band_probabilities(options.level), kept.draws.shape
    size = len(probabilities) * kept.fitted.shape[1] * (len(kept.states) + 1)
    size += options.draws * kept.draws.size
    check_limit("max_values", size, "The number of values in the posterior", ("include",))

    def band(quantiles: Floats) -> dict[str, Any]:
        return dict(as_band(interpolate(quantiles, probabilities), options.level))

    result: dict[str, Any] = {}
    for name, run, checks in zip(kept.names, kept.draws, kept.convergence.tolist(), strict=True):
        result[name] = {
            **summarise(draws[name], options.level),
            **dict(zip(("rhat", "ess", "ess_tail"), checks, strict=True)),
            "histogram": _histogram(draws[name]),
            "trace": run[:, :: 1 + (count - 1) // _TRACE].tolist(),
        }
    result["fitted"] = {"t": list(range(1, kept.fitted.shape[1] + 1)), **band(kept.fitted)}
    result["states"] = dict(zip(kept.state_names, map(band, kept.states), strict=True))
    result["sampler"] = {
        "chains": chains,
        "draws": count,
        "sampled_until": bank.system.weighed_until,
        "streamed": max(bank.t - bank.system.weighed_until, 0),
        "members": bank.members,
        "effective_members": float(1 / (bank.weights**2).sum()),
    }
    if options.draws:
        result["draws"] = {name: each.tolist() for name, each in draws.items()}
    return result


def _histogram(draws: Floats) -> dict[str, list[float]]:
    """Of the central 99%, lest one far draw put all the others in one bin."""
    low, high = np.quantile(draws, [0.005, 0.995])
    margin = 0.0 if high - low > 1e-9 * abs(high) else 1e-9 * abs(high) or 1.0
    counts, edges = np.histogram(draws, _BINS, (low - margin, high + margin))
    return {"edges": edges.tolist(), "density": (counts / draws.size / np.diff(edges)).tolist()}
