"""What a run says of the past: its states, and the series split into the model's parts."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from priorcast.core.arrays import Floats
from priorcast.core.dlm.bank import Bank, Part
from priorcast.core.dlm.filter import Run, Schedule, run
from priorcast.core.dlm.monitor import Monitor
from priorcast.core.dlm.smoother import Moments
from priorcast.core.transform import to_data_scale

MOST_MEMBERS = 16  # that are replayed; a larger bank is resampled to about this many


class States(NamedTuple):
    m: Floats  # (T, d)
    C: Floats  # (T, d) the diagonal
    S: Floats  # (T,)
    n: Floats  # (T,)


class Decomposition(NamedTuple):
    states: States
    contributions: dict[Part, Floats]  # (probabilities, T) for each part and each harmonic


def replay(
    prior: Bank, whole: Run, y: Floats, x: Floats, monitor: Monitor, interventions: Schedule
) -> Iterator[tuple[float, Run]]:
    """The members that matter, heaviest first and with their weights, each run with its moments.

    One at a time keeps memory to one member's; each follows the verdicts of the whole bank.
    """
    weights = whole.bank.weights
    if len(weights) > MOST_MEMBERS:
        picks = np.searchsorted(weights.cumsum(), (np.arange(MOST_MEMBERS) + 0.5) / MOST_MEMBERS)
        weights = np.bincount(picks).astype(float)
    members = [int(k) for k in np.argsort(-weights, kind="stable") if weights[k] > 1e-3]
    verdicts = whole.record.verdicts
    for k in members:
        single = run(
            prior.select([k]),
            *(y, x),
            keep="moments",
            monitor=monitor,
            interventions=interventions,
            verdicts=verdicts,
        )
        yield float(weights[k] / weights[members].sum()), single


def decompose(
    members: Iterator[tuple[float, Run]],
    moments_of: Callable[[Run], Moments],
    probabilities: Sequence[float],
) -> Decomposition:
    """Average the members' moments, and their quantiles of each part's contribution.

    States are comparable only on one scale, so they come from the members that share the
    heaviest one's transform.
    """
    contributions: dict[Part, Floats] = {}
    states: States | None = None
    scale, mass = None, 0.0
    for weight, single in members:
        moments, system = moments_of(single), single.bank.system
        for part, values in _contributions(single.bank, moments, probabilities):
            contributions[part] = contributions.get(part, 0.0) + weight * values
        own = States(moments.m, np.einsum("tii->ti", moments.C).copy(), moments.S, moments.n)
        if states is None:
            states, scale, mass = (
                own,
                (system.observation.power[0], system.observation.shift[0]),
                weight,
            )
        elif scale == (system.observation.power[0], system.observation.shift[0]):
            mass += weight
            states = _pool(states, own, weight / mass)
    assert states is not None
    return Decomposition(states, contributions)


def _pool(a: States, b: States, share: float) -> States:
    m, C, S, n = ((1 - share) * old + share * new for old, new in zip(a, b, strict=True))
    return States(m, C + share * (1 - share) * (a.m - b.m) ** 2, S, n)


def _contributions(
    bank: Bank, moments: Moments, probabilities: Sequence[float]
) -> Iterator[tuple[Part, Floats]]:
    """In the data's units, so that the medians add up to the fitted value.

    Under a transform a part contributes the difference that it makes to the parts before it,
    of which the trend is the first.
    """
    power, shift = bank.observation.power[0], bank.observation.shift[0]
    dof, where = np.unique(moments.n, return_inverse=True)
    deviates = stdtrit(dof, np.array(probabilities)[:, None])[:, where]

    def beyond(base: Floats | None, part: Part) -> tuple[Floats, Floats]:
        at = slice(part.start, part.stop)
        F = moments.F[:, at]
        mean = np.einsum("ti,ti->t", F, moments.m[:, at])
        variance = np.einsum("ti,tij,tj->t", F, moments.C[:, at, at], F)
        values = mean + deviates * np.sqrt(np.maximum(variance, 0))
        if base is None or power == 1:
            return mean, to_data_scale(values, power, shift)
        with_it = to_data_scale(base + values, power, shift)
        return base + mean, with_it - to_data_scale(base, power, shift)

    base = None
    for part in sorted(bank.parts, key=lambda part: part.kind != "trend"):
        within = base
        base, values = beyond(base, part)
        yield part, values
        for harmonic in part.split():
            within, values = beyond(within, harmonic)
            yield harmonic, values
