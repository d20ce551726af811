"""What a run says of the past: its states, and the series split into the model's parts."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.special import stdtrit

from priorcast.core.arrays import NO_FLAGS, Flags, Floats
from priorcast.core.dlm.advance import GAIN
from priorcast.core.dlm.bank import Bank, Part
from priorcast.core.dlm.filter import Run, Schedule, run
from priorcast.core.dlm.monitor import Monitor
from priorcast.core.dlm.scratch import OPEN
from priorcast.core.dlm.smoother import Moments, from_time_zero
from priorcast.core.dlm.state_draws import draw_states
from priorcast.core.transform import to_data_scale

MOST_MEMBERS = 16  # that are replayed; a larger bank is resampled to about this many
CLOSURES = Part("closures", "gate", 0, 0)
CARRIED = Part("carried", "total", 0, 0)  # what a running total's increase is added to


class States(NamedTuple):
    """By step, from time 0."""

    m: Floats  # (T + 1, d)
    C: Floats  # (T + 1, d) the diagonal, or (T + 1, d, d)
    S: Floats  # (T + 1,)
    n: Floats  # (T + 1,)
    A: Floats  # (T + 1, d) the filter's gain


class Decomposition(NamedTuple):
    states: States
    contributions: dict[Part, Floats]  # (probabilities, T) for each part and each harmonic


@dataclass(frozen=True)
class Replay:
    """A bank's run through y, which can be repeated for one member at a time, with its moments.

    That keeps memory to one member's. Each follows the verdicts of the whole bank.
    """

    prior: Bank
    whole: Run
    y: Floats
    x: Floats
    monitor: Monitor
    interventions: Schedule
    censored: Flags = field(default_factory=lambda: NO_FLAGS)

    def member(self, k: int) -> Run:
        """Return member k's run, whose record begins at time 0."""
        prior = self.prior.select([k])
        single = run(
            *(prior, self.y, self.x),
            keep="moments",
            monitor=self.monitor,
            interventions=self.interventions,
            verdicts=self.whole.record.verdicts,
            censored=self.censored,
        )
        return from_time_zero(prior, single)

    def decompose(
        self,
        moments_of: Callable[[Run], Moments],
        probabilities: Sequence[float] = (),
        *,
        full: bool = False,
    ) -> Decomposition:
        """Average the members' moments, and their quantiles of each part's contribution."""
        contributions: dict[Part, Floats] = {}
        states: States | None = None
        mass = 0.0
        for k, weight in self._weightiest():
            moments = moments_of(single := self.member(k))
            for part, values in (
                _contributions(single, moments, probabilities) if probabilities else ()
            ):
                contributions[part] = contributions.get(part, 0.0) + weight * values
            if self._comparable[k]:
                C = moments.C if full else np.einsum("tii->ti", moments.C).copy()
                own = States(
                    moments.m, C, moments.S, moments.n, single.record.vectors[:, GAIN, :, 0]
                )
                mass += weight
                states = own if states is None else _pool(states, own, weight / mass)
        assert states is not None
        return Decomposition(states, contributions)

    def draw_states(self, count: int, rng: Generator) -> Floats:
        """Return (count, T + 1, d) joint draws. Each is of a member drawn by its weight."""
        weights = self.whole.bank.weights * self._comparable
        members = rng.choice(len(weights), count, p=weights / weights.sum())
        paths = np.empty((count, len(self.y) + 1, self.prior.size))
        for k, times in zip(*np.unique(members, return_counts=True), strict=True):
            paths[members == k] = draw_states(self.member(k), self.x, times, rng)
        return paths

    @cached_property
    def _comparable(self) -> NDArray[np.bool_]:
        """States are comparable only on one scale, so they are those on the heaviest member's."""
        observation, k = self.prior.observation, self._weightiest()[0][0]
        same = (observation.power == observation.power[k]) & (
            observation.shift == observation.shift[k]
        )
        return np.asarray(same)

    def _weightiest(self) -> list[tuple[int, float]]:
        """Return the members that matter, heaviest first and with their weights."""
        weights = self.whole.bank.weights
        if len(weights) > MOST_MEMBERS:
            picks = np.searchsorted(
                weights.cumsum(), (np.arange(MOST_MEMBERS) + 0.5) / MOST_MEMBERS
            )
            weights = np.bincount(picks).astype(float)
        members = [int(k) for k in np.argsort(-weights, kind="stable") if weights[k] > 1e-3]
        return [(k, float(weights[k] / weights[members].sum())) for k in members]


def parts_of(bank: Bank) -> list[Part]:
    """Return the parts that a decomposition has: the states', and those of slots and a gate."""
    slots = [_slots_part(bank.cycle)] if bank.cycle else []
    others = [CLOSURES] * bool(bank.gate) + [CARRIED] * bank.cumulative
    return [*bank.parts[:1], *slots, *bank.parts[1:], *others]


def _slots_part(count: int) -> Part:
    return Part(f"seasonal_{count}", "seasonal", 0, 0, period=count)


def _pool(a: States, b: States, share: float) -> States:
    pooled = States(*((1 - share) * old + share * new for old, new in zip(a, b, strict=True)))
    gap = a.m - b.m
    between = gap**2 if pooled.C.ndim == 2 else gap[:, None] * gap[..., None]
    return pooled._replace(C=pooled.C + share * (1 - share) * between)


def _contributions(
    single: Run, moments: Moments, probabilities: Sequence[float]
) -> Iterator[tuple[Part, Floats]]:
    """Yield each part's quantiles in the data's units, whose medians add up to the fitted value.

    Under a transform a part contributes the difference that it makes to the parts before it,
    of which the trend is the first. Closures take away the chance of one times all the rest.
    """
    bank, moments = single.bank, Moments._make(each[1:] for each in moments)
    power, shift = bank.observation.power[0], bank.observation.shift[0]
    dof, where = np.unique(moments.n, return_inverse=True)
    deviates = stdtrit(dof, np.array(probabilities)[:, None])[:, where]

    def beyond(base: Floats | None, part: Part, sign: float = 1.0) -> tuple[Floats, Floats]:
        at = slice(part.start, part.stop)
        F = moments.F[:, at]
        mean = np.einsum("ti,ti->t", F, moments.m[:, at])
        variance = np.einsum("ti,tij,tj->t", F, moments.C[:, at, at], F)
        values = mean + sign * deviates * np.sqrt(np.maximum(variance, 0))
        if base is None or power == 1:
            return mean, to_data_scale(values, power, shift)
        with_it = to_data_scale(base + values, power, shift)
        return base + mean, with_it - to_data_scale(base, power, shift)

    base = None
    for part in sorted(bank.parts, key=lambda part: part.kind != "trend"):
        within = base
        base, values = beyond(base, part)
        if within is None and (count := bank.cycle):  # the levels hold the cycle's shape
            shape = to_data_scale(base, power, shift)
            shape = shape - to_data_scale(_cycle_means(base, count), power, shift)
            yield _slots_part(count), shape + 0 * values
            values = values - shape
        yield part, values
        for harmonic in part.split():
            within, values = beyond(within, harmonic)
            yield harmonic, values
    if bank.gate:
        amounts = beyond(None, CLOSURES._replace(stop=bank.size), -1.0)[1]
        yield CLOSURES, (single.record.forecasts[OPEN, :, 0] - 1) * amounts
    if single.carried:
        yield CARRIED, single.carried.base + 0 * deviates


def _cycle_means(values: Floats, count: int) -> Floats:
    """Return the mean over the whole cycle that is nearest to being centred on each step."""
    count = min(count, len(values))
    means = np.convolve(values, np.ones(count) / count, "valid")
    return np.pad(means, (count // 2, (count - 1) // 2), "edge")
