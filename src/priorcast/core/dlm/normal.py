"""The normal family: y, on a member's Box-Cox scale, is the linear predictor plus N(0, V)."""

import math

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.dlm.bank import Bank, State
from priorcast.core.dlm.scratch import OPEN, MemberCount, Scratch, count_of, with_those_away
from priorcast.core.dlm.system import ObservationModel
from priorcast.core.jit import inner, outlined
from priorcast.core.student import cdf_and_density, log_constant
from priorcast.core.student_predictive import StudentMixture, StudentPredictive
from priorcast.core.transform import forward, log_slope, to_data_scale

_FAR = 25.0  # standard deviations, beyond which a bound says all that a value would, or nothing


@inner
def score_normal(
    observation: ObservationModel, state: State, work: Scratch, y: float, n_members: MemberCount
) -> None:
    """Set each member's error e, and the log density of y under Student-t(n; f, Q S)."""
    # Neighbours mostly share a transform and their degrees of freedom, so these are kept.
    power = shift = value = slope = known_n = constant = math.nan
    for k in range(count_of(n_members)):
        if observation.power[k] != power or observation.shift[k] != shift:
            power, shift = observation.power[k], observation.shift[k]
            value, slope = forward(y, power, shift), log_slope(y, power, shift)
        n = min(observation.variance_discount[k] * state.n[k], observation.noise_dof)
        if n != known_n:
            known_n, constant = n, log_constant(n)
        work.value[k] = value
        if math.isnan(value):
            work.e[k], work.deviance[k], work.density[k] = 0.0, 0.0, -math.inf
            continue
        e, Q = value - work.f[k], work.Q[k] * state.S[k]
        if math.isinf(n):
            exponent = deviance = e * e / Q
        else:
            spread = math.log(1 + e * e / (Q * n)) if n < 1e4 else math.log1p(e * e / (Q * n))
            exponent, deviance = (n + 1) * spread, max(n - 0.5, 0.0) * spread
        if n == observation.noise_dof < math.inf:  # the monitor should still notice a wild value
            deviance = e * e / Q * n / (n + 4)
        work.e[k], work.deviance[k] = e, deviance
        work.density[k] = constant + slope - 0.5 * (math.log(Q) + exponent)


@outlined
def censor_normal(observation: ObservationModel, state: State, work: Scratch) -> None:
    """Score a value again as a lower bound, z standard deviations above f.

    The error is then the one to expect, phi(z) / (1 - Phi(z)) of them, and `move` is the share of
    the forecast's variance that the bound explains.
    """
    for k in range(len(work.f)):
        if math.isnan(work.value[k]):  # a bound below the member's whole domain
            work.density[k] = 0.0
            continue
        sd = math.sqrt(work.Q[k] * state.S[k])
        z = max(work.e[k] / sd, -_FAR)
        n = min(observation.variance_discount[k] * state.n[k], observation.noise_dof)
        above = cdf_and_density(-z, n, log_constant(n))[0]
        expected, share = z, 1.0
        if z < _FAR:
            expected = math.sqrt(2 / math.pi) * math.exp(-z * z / 2) / math.erfc(z / math.sqrt(2))
            share = expected * (expected - z)
        work.density[k] = math.log(above) if above > 0 else -z * z / 2
        work.deviance[k] = expected**2 * (work.deviance[k] / z**2 if z > 1 else 1.0)
        work.e[k], work.value[k], work.move[k] = sd * expected, work.f[k] + sd * expected, share


@inner
def condition_normal(
    observation: ObservationModel, state: State, work: Scratch, n_members: MemberCount
) -> None:
    """Set the precision 1 / Q of a scored value, and update S and n.

    Student-t noise is normal with a variance of its own at each step, taken at its likeliest.
    """
    dof = observation.noise_dof
    for k in range(count_of(n_members)):
        work.precision[k] = 0.0
        if not math.isnan(work.value[k]):
            work.precision[k], share = 1 / work.Q[k], work.move[k] if work.censored[0] else 1.0
            square = work.e[k] ** 2 * work.precision[k] + (1 - share) * state.S[k]
            if dof < math.inf:
                wider = (dof + square / state.S[k]) / (dof + 1)
                work.precision[k] = 1 / (work.Q[k] + observation.noise[k] * (wider - 1))
                square /= wider
            if work.censored[0]:
                work.precision[k], work.e[k] = work.precision[k] * share, work.e[k] / share
            # What says nothing must not make it forget, or n would fall to 0.
            kept = observation.variance_discount[k] * share + (1 - share)
            state.n[k] = kept * state.n[k] + share
            S = state.S[k] + (square - state.S[k]) / max(state.n[k], 1.0)
            state.S[k] = max(S, observation.min_S[k])


class Normal:
    def predictive(self, bank: Bank, rows: Floats) -> StudentPredictive:
        f, Q, n, weight, chance = rows[: OPEN + 1]
        mixture = StudentMixture(f, Q, n, weight, bank.observation.power, bank.observation.shift)
        mixture = with_those_away(mixture, rows) if len(bank.state.excursion) else mixture
        gated = chance[:, 0] if bank.gate or not chance.all() else None
        return StudentPredictive(mixture, bank.floor, bank.ceiling, gated, bank.open_share)

    def draw_scales(self, bank: Bank, k: int, count: int, rng: np.random.Generator) -> Floats:
        observation = bank.observation
        n = min(observation.variance_discount[k] * bank.state.n[k], observation.noise_dof)
        shrink = np.ones(count) if np.isinf(n) else np.maximum(rng.chisquare(n, count) / n, 1e-100)
        return np.asarray(np.sqrt(bank.state.S[k] / shrink))

    def draw_values(self, bank: Bank, k: int, signal: Floats, rng: np.random.Generator) -> Floats:
        return to_data_scale(signal, bank.observation.power[k], bank.observation.shift[k])

    def as_lag(
        self, bank: Bank, k: int, signal: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        return self.draw_values(bank, k, signal, rng), signal
