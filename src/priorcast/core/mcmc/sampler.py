"""The sampler that every family shares. A sweep is three steps:

1. Metropolis on the parameters, with the states integrated out by the filter. This is what keeps
   the chains moving when a variance is near 0, where Gibbs alone all but stops.
2. FFBS: the states, given the parameters.
3. Gibbs: the parameters, given the states. This needs no tuning, however many there are.

One pass of the filter serves all of it: the members of its bank are every chain's candidates.
"""

from collections.abc import Callable
from math import exp
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from priorcast.core.arrays import Floats
from priorcast.core.dlm.simulation_smoother import Paths
from priorcast.core.mcmc.bands import Histograms
from priorcast.core.mcmc.ffbs import draw_paths, filter_forward
from priorcast.core.mcmc.parametric import ParametricModel
from priorcast.core.mcmc.proposals import Reference

_CHEAP_MEMBERS = 32  # members that the filter takes at little more than the cost of a few
_REFITS = (0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9)  # shares of the warm-up
_MOVING = 0.6  # the share of Metropolis steps that should move


class Diverged(ArithmeticError):
    """The chains reached numbers that cannot be held."""


class ChainLengths(NamedTuple):
    chains: int
    draws: int  # kept from each chain
    warmup: int
    thin: int = 1

    @property
    def sweeps(self) -> int:
        """Of each chain."""
        return self.warmup + self.draws * self.thin

    @property
    def candidates(self) -> int:
        """Of each chain at each sweep."""
        return max(_CHEAP_MEMBERS // self.chains, 4)


class Series(NamedTuple):
    y: Floats  # (T,)
    x: Floats  # (T, columns)
    F: Floats  # (T, d), 0 where a regressor is unknown


class Sweep(NamedTuple):
    points: Floats  # (coordinates, chains)
    paths: Paths
    leapt: bool
    moved: float  # the share of chains that the Metropolis step moved


class Posterior(NamedTuple):
    points: Floats  # (coordinates, chains, draws)
    parameters: Floats  # (len(family.names), chains, draws)
    fitted: Floats  # (quantiles, T) of F'theta, at `bands.PROBABILITIES`
    states: dict[str, Floats]  # likewise, of each part's contribution and each state shown


class Kernel(NamedTuple):
    """The Markov kernel. Warm-up tunes it, and then it is fixed."""

    parametric: ParametricModel
    reference: Reference
    candidates: int
    reach: float = 0.5  # of the steps that stay near
    leaping: float = 0.3  # the share of sweeps whose candidates come from anywhere

    def tuned(self, sweep: Sweep) -> "Kernel":
        """Leap about as often as leaps succeed, and reach as far as will mostly move."""
        if sweep.leapt:
            leaping = self.leaping + 0.1 * (1.3 * sweep.moved - self.leaping)
            return self._replace(leaping=min(max(leaping, 0.15), 0.8))
        reach = self.reach * exp(0.2 * (sweep.moved - _MOVING))
        return self._replace(reach=min(max(reach, 0.01), 0.8))

    def sweep(
        self,
        points: Floats,
        series: Series,
        rng: Generator,
        heartbeat: Callable[[], None] = lambda: None,
    ) -> Sweep:
        parametric, count, chains = self.parametric, self.candidates, points.shape[1]
        if leapt := rng.random() < self.leaping:
            candidates = self.reference.anywhere(chains * count, rng)
        else:
            reach = min(self.reach * rng.uniform(0.5, 1.5), 1.0)
            candidates = self.reference.near(points, count, reach, rng)
        candidates[:, ::count] = points
        forward = filter_forward(parametric.bank(candidates), series.y, series.x, heartbeat)
        odds = forward.log_likelihood + parametric.log_prior(candidates)
        odds -= self.reference.log_density(candidates)
        odds = np.fmax(odds + rng.gumbel(size=len(odds)), -np.inf)  # a NaN can never win
        choices = odds.reshape(chains, count).argmax(axis=1)
        members = choices + count * np.arange(chains)
        T, d = series.F.shape
        normals = rng.standard_normal((chains, T + 1, d + 1))
        heartbeat()
        paths = draw_paths(forward, series.F, members, normals)
        heartbeat()
        points = parametric.redraw(candidates[:, members], paths, rng)
        return Sweep(points, paths, leapt, np.count_nonzero(choices) / chains)


def sample(
    parametric: ParametricModel,
    y: Floats,
    x: Floats,
    lengths: ChainLengths,
    rng: Generator,
    progress: Callable[[float], None] = lambda share: None,
) -> Posterior:
    """Draw from the posterior, given y (T,), NaN where missing, and x (T, columns)."""
    chains = _Chains(parametric, y, x, lengths, rng, progress)
    points = np.empty((len(parametric.start.mean), lengths.chains, lengths.draws))
    parameters = np.empty((len(parametric.names), lengths.chains, lengths.draws))
    try:
        with np.errstate(all="ignore"):  # wild candidates overflow, and are not chosen
            chains.warm_up()
            for draw in range(lengths.draws):
                for _ in range(lengths.thin):
                    sweep = chains.advance()
                points[..., draw] = sweep.points
                parameters[..., draw] = parametric.parameters(
                    sweep.points, sweep.paths.states[:, 0].T
                )
                chains.histograms.add(chains.signals(sweep.paths))
    except np.linalg.LinAlgError as error:
        raise Diverged from error
    quantiles = chains.histograms.quantiles(lambda: progress(1.0))
    fitted, *states = np.moveaxis(quantiles.reshape(len(quantiles), len(y), -1), 2, 0)
    return Posterior(points, parameters, fitted, dict(zip(chains.names, states, strict=True)))


class _Chains:
    """Where the chains stand, and what is gathered on the way."""

    def __init__(
        self,
        parametric: ParametricModel,
        y: Floats,
        x: Floats,
        lengths: ChainLengths,
        rng: Generator,
        progress: Callable[[float], None],
    ) -> None:
        self._lengths, self._rng, self._progress, self._done = lengths, rng, progress, 0
        mean, sd = parametric.start.mean[:, None], parametric.start.sd[:, None]
        self._points = mean + sd * rng.standard_normal((len(mean), lengths.chains))
        self._kernel = Kernel(parametric, Reference.around(*parametric.start), lengths.candidates)

        bank = parametric.bank(mean)
        F = bank.dense_F(x)
        self._series = Series(np.array(y, float), np.array(x, float, order="C"), np.nan_to_num(F))
        self.names = [part.name for part in bank.parts] + [name for name, _ in parametric.shown]
        self._shown = [state for _, state in parametric.shown]
        self._sums = np.zeros((bank.size, len(self.names) + 1))
        for column, part in enumerate(bank.parts, 1):
            self._sums[part.start : part.stop, [0, column]] = 1.0
        self._unknown = np.flatnonzero(np.isnan(F) @ self._sums)
        self.histograms = Histograms(len(y) * self._sums.shape[1])

    def advance(self) -> Sweep:
        share = self._done / self._lengths.sweeps
        sweep = self._kernel.sweep(
            self._points, self._series, self._rng, lambda: self._progress(share)
        )
        if not np.isfinite(sweep.points).all():
            raise Diverged
        self._points, self._done = sweep.points, self._done + 1
        return sweep

    def warm_up(self) -> None:
        """Fit the reference, each time to the later draws so far, and tune the reach."""
        count = self._lengths.warmup
        history = np.empty((*self._points.shape, count))
        refits = {round(share * count) for share in _REFITS}
        for i in range(count):
            sweep = self.advance()
            history[..., i], self._kernel = sweep.points, self._kernel.tuned(sweep)
            if i in refits and i >= 5:
                later = history[..., i // 4 : i + 1].reshape(len(history), -1)
                reference = self._kernel.reference.refitted(later, self._rng)
                self._kernel = self._kernel._replace(reference=reference)
            if i >= max(count // 2, count - 50):
                self.histograms.survey(self.signals(sweep.paths))

    def signals(self, paths: Paths) -> Floats:
        """Return (chains, T * signals): by step, the fitted value and then each of `names`."""
        states = paths.states[:, 1:]
        signals = (states * self._series.F) @ self._sums
        signals[:, :, signals.shape[2] - len(self._shown) :] = states[:, :, self._shown]
        signals = signals.reshape(len(states), -1)
        signals[:, self._unknown] = np.nan
        return np.asarray(signals)
