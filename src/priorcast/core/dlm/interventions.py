"""Interventions: what someone knows about a step, turned into a change to its prior.

Each becomes a shock, theta -> K theta + N(h, H), perhaps with an effect on that step's y alone.
In that one form the filter applies them, the smoother honours them and paths simulate them.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from priorcast.core.arrays import Floats
from priorcast.core.dlm.bank import Bank, pack, unpack
from priorcast.core.transform import LOGIT, to_data_scale, to_model_scale

MOST_DOUBT = 1e8  # that a shift adds to the level, as a multiple of S; more would cost digits
RELEARNING_VARIANCE = 100.0  # what a relearned state gains, in one-step forecast variances


class Shock(NamedTuple):
    """Members come first here. Variances are multiples of S."""

    K: Floats  # (members, d, d)
    h: Floats  # (members, d)
    H: Floats  # (members, d, d)
    effect: Floats  # (2, members) mean and variance

    @staticmethod
    def nothing(bank: Bank) -> "Shock":
        members, d = bank.members, bank.size
        identity = np.tile(np.eye(d), (members, 1, 1))
        return Shock(identity, np.zeros((members, d)), 0 * identity, np.zeros((2, members)))

    def then(self, other: "Shock") -> "Shock":
        h = np.einsum("kij,kj->ki", other.K, self.h) + other.h
        H = other.K @ self.H @ other.K.mT + other.H
        return Shock(other.K @ self.K, h, H, self.effect + other.effect)

    def apply(self, prior: Bank) -> Bank:
        a = np.einsum("kij,jk->ik", self.K, prior.state.m) + self.h.T
        R = self.K @ _covariance(prior) @ self.K.mT + self.H
        state = prior.state._replace(m=np.ascontiguousarray(a), C=pack(np.moveaxis(R, 0, 2)))
        return prior.with_state(state)


class StepPrior(NamedTuple):
    """A step's prior (a, R) as a bank, and its members' forecasts."""

    bank: Bank
    f: Floats
    Q: Floats


class Intervention(Protocol):
    def shock(self, prior: Bank, f: Floats, Q: Floats) -> Shock:
        """Given the step's prior (a, R) as a bank, and its members' forecasts f and Q."""


@dataclass(frozen=True)
class Ignore:
    """The step's value tells nothing."""

    def shock(self, prior: Bank, f: Floats, Q: Floats) -> Shock:
        return Shock.nothing(prior)


@dataclass(frozen=True)
class Closed(Ignore):
    """The step is certain to be 0, so its value tells nothing."""


@dataclass(frozen=True, kw_only=True)
class Shift:
    """y moves by about `amount`, give or take `sd`: in its units, or as shares of its forecast."""

    amount: float
    sd: float
    relative: bool
    lasting: bool  # the level moves, and not just this step's value

    def shock(self, prior: Bank, f: Floats, Q: Floats) -> Shock:
        power, shift = prior.observation.power, prior.observation.shift
        before = to_data_scale(f, power, shift)
        unit = np.abs(before) if self.relative else 1.0
        wanted = before + self.amount * unit
        # A positive scale cannot reach zero, so a fall that far stops just short of it.
        least = np.where(power == 1, -np.inf, 1e-3 * (before + shift) - shift)
        # The doubt is matched two deviations up: near zero, a transform's slope would explode it.
        centre, upper = (
            to_model_scale(np.maximum(y, least), power, shift)
            for y in (wanted, wanted + 2 * self.sd * unit)
        )
        mean = np.nan_to_num(centre - f)
        variance = np.nan_to_num(((upper - centre) / 2) ** 2 / prior.state.S)
        variance = np.minimum(variance, MOST_DOUBT) if self.lasting else variance
        shock, level = Shock.nothing(prior), prior.dynamics.level
        if self.lasting:
            shock.h[:, level], shock.H[:, level, level] = mean, variance
        else:
            shock.effect[:] = mean, variance
        return shock


@dataclass(frozen=True)
class Relearn:
    """What was learned of these states no longer holds."""

    start: int
    stop: int

    def shock(self, prior: Bank, f: Floats, Q: Floats) -> Shock:
        shock = Shock.nothing(prior)
        added = RELEARNING_VARIANCE * np.nan_to_num(Q / prior.state.S, nan=1.0)
        if prior.counts:  # whose Q has no noise in it, and whose means grow as exp(Q / 2)
            added = np.ones(prior.members)
        uncertain = np.einsum("kii->ki", _covariance(prior)) > 0  # the rest are switched off
        for part in prior.parts:
            if not self.start <= part.start < self.stop:
                continue
            at, size = slice(part.start, part.stop), part.stop - part.start
            max_F_squared = prior.state.max_F_squared[at]
            share = np.divide(1, max_F_squared, out=np.zeros(size), where=max_F_squared > 0)
            # A slope adds up step after step, and so do a seasonal's harmonics at one step.
            share *= 0.01 ** np.arange(size) if part.kind == "trend" else 1 / size
            block = np.diag(share)
            if part.start in prior.dynamics.centred[:, 0]:
                block -= share / size
            mask = uncertain[:, at, None] & uncertain[:, None, at]
            shock.H[:, at, at] = added[:, None, None] * block * mask
        return shock


@dataclass(frozen=True)
class Add:
    """N(h, H) is added to the evolution of the states from `start` on, on the model's scale."""

    start: int
    h: Floats
    H: Floats

    def shock(self, prior: Bank, f: Floats, Q: Floats) -> Shock:
        shock, at = Shock.nothing(prior), slice(self.start, self.start + len(self.h))
        shock.h[:, at], shock.H[:, at, at] = self.h, self.H / prior.state.S[:, None, None]
        return shock


@dataclass(frozen=True)
class Set:
    """The prior of the states from `start` on becomes N(a, R).

    As in West and Harrison (11.2), this is a linear map of the states, so the past stays joined
    to the future. Noise supplies whatever variance the map cannot, where the old R is singular.
    """

    start: int
    a: Floats
    R: Floats

    def shock(self, prior: Bank, f: Floats, Q: Floats) -> Shock:
        shock, at = Shock.nothing(prior), slice(self.start, self.start + len(self.a))
        old, new = _covariance(prior)[:, at, at], self.R / prior.state.S[:, None, None]
        K = square_root(new) @ np.linalg.pinv(square_root(old), rcond=1e-7, hermitian=True)
        shock.K[:, at, at], shock.H[:, at, at] = K, new - K @ old @ K.mT
        shock.h[:, at] = self.a - np.einsum("kij,jk->ki", K, prior.state.m[at])
        return shock


def behind_gate(
    intervention: Intervention, amount: StepPrior, gate: StepPrior
) -> list[Intervention]:
    """Share an intervention between the amounts and their gate, so that a shift moves the mean.

    It falls on the amounts, but for two cases. Units added at one step first make it likelier
    to be open. A fall that would take counts below 1 makes steps less likely to be open.
    """
    if isinstance(intervention, Relearn) and intervention.start == 0:
        return [intervention, Relearn(0, 1)]
    if not isinstance(intervention, Shift) or np.isnan(amount.f).any():
        return [intervention]
    observation, shift = amount.bank.observation, intervention
    sizes = to_data_scale(amount.f, observation.power, observation.shift)
    gated = amount.bank.weights * ((observation.shift != 0) if amount.bank.counts else 1.0)
    if not gated.any():
        return [intervention]
    size = max(float(gated @ sizes / gated.sum()), 1e-300)
    chance = max(float(gate.bank.weights @ to_data_scale(gate.f, LOGIT)), 1e-9)
    if not shift.relative and shift.lasting:  # it is for open steps, unless the mean is forecast
        scale = amount.bank.open_share if amount.bank.prefers_mean else 1.0
        wanted, sd, opening = size + shift.amount / scale, shift.sd / scale, chance
    elif not shift.relative:
        opening = min(chance + max(shift.amount, 0) / size, max(chance, 0.99))
        wanted, sd = (chance * size + shift.amount) / opening, shift.sd / opening
    else:
        wanted, sd, opening = size * (1 + shift.amount), size * shift.sd, chance
    if amount.bank.counts and wanted < 1.01:
        wanted, sd, opening = 1.01, 0.0, opening * max(wanted, 0) / 1.01
    behind = Shift(amount=wanted / size - 1, sd=sd / size, relative=True, lasting=shift.lasting)
    thinning = Shift(amount=opening / chance - 1, sd=0.0, relative=True, lasting=shift.lasting)
    return [_ByMember(gated > 0, behind, shift) if amount.bank.counts else behind, thinning]


@dataclass(frozen=True)
class _ByMember:
    """One intervention for the members that are `chosen`, and another for the rest."""

    chosen: NDArray[np.bool_]
    theirs: Intervention
    others: Intervention

    def shock(self, prior: Bank, f: Floats, Q: Floats) -> Shock:
        shock, theirs = self.others.shock(prior, f, Q), self.theirs.shock(prior, f, Q)
        for values, chosen in zip(
            (*shock[:3], shock.effect.T), (*theirs[:3], theirs.effect.T), strict=True
        ):
            values[self.chosen] = chosen[self.chosen]
        return shock


def square_root(covariance: Floats) -> Floats:
    """Return the symmetric root of matrices (..., n, n), which may be singular."""
    values, vectors = np.linalg.eigh(covariance)
    return np.asarray((vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ vectors.mT)


def _covariance(bank: Bank) -> Floats:
    return np.moveaxis(unpack(bank.state.C, bank.size), 2, 0)
