"""The normal family: y, on a member's Box-Cox scale, is the linear predictor plus N(0, V)."""

import math

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.dlm.bank import Bank, State
from priorcast.core.dlm.scratch import OPEN, MemberCount, Scratch, count_of, with_those_away
from priorcast.core.dlm.system import ObservationModel
from priorcast.core.jit import inner, outlined
from priorcast.core.simd.lanes import any_of, blocks, where
from priorcast.core.student import cdf_and_density, log_constant
from priorcast.core.student_predictive import StudentMixture, StudentPredictive
from priorcast.core.transform import forward, log_slope, to_data_scale

_FAR = 25.0  # standard deviations, beyond which a bound says all that a value would, or nothing


@inner
def score_normal(
    observation: ObservationModel, state: State, work: Scratch, y: float, n_members: MemberCount
) -> None:
    """Set each member's error e, and the log density of y under Student-t(n; f, Q S)."""
    power = shift = value = slope = math.nan  # which neighbours mostly share
    for member in range(count_of(n_members)):
        if observation.power[member] != power or observation.shift[member] != shift:
            power, shift = observation.power[member], observation.shift[member]
            value, slope = forward(y, power, shift), log_slope(y, power, shift)
        work.value[member], work.density[member] = value, slope
    for k in blocks(n_members):
        n = min(observation.variance_discount[k] * state.n[k], observation.noise_dof)
        e, Q, outside = work.value[k] - work.f[k], work.Q[k] * state.S[k], math.isnan(work.value[k])
        exponent = deviance = square = e * e / Q
        constant = -0.5 * math.log(2 * math.pi)
        if any_of(n < math.inf):
            spread, constant = math.log1p(square / n), log_constant(n)
            exponent = where(n < math.inf, (n + 1) * spread, square)
            # Under heavy-tailed noise the monitor should still notice a wild value.
            heavy = square / (1 + 4 / n)
            deviance = where(n == observation.noise_dof, heavy, max(n - 0.5, 0.0) * spread)
            deviance = where(n < math.inf, deviance, square)
        work.e[k], work.deviance[k] = where(outside, 0.0, e), where(outside, 0.0, deviance)
        density = constant + work.density[k] - 0.5 * (math.log(Q) + exponent)
        work.density[k] = where(outside, -math.inf, density)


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
    for k in blocks(n_members):
        precision, e, S, inside = 1 / work.Q[k], work.e[k], state.S[k], ~math.isnan(work.value[k])
        share = work.move[k] if work.censored[0] else 1.0
        square = e * e * precision + (1 - share) * S
        if dof < math.inf:
            wider = (dof + square / S) / (dof + 1)
            precision = 1 / (work.Q[k] + observation.noise[k] * (wider - 1))
            square /= wider
        if work.censored[0]:
            precision, work.e[k] = precision * share, where(inside, e / share, e)
        # What says nothing must not make it forget, or n would fall to 0.
        n = (observation.variance_discount[k] * share + (1 - share)) * state.n[k] + share
        moved = max(S + (square - S) / max(n, 1.0), observation.min_S[k])
        work.precision[k] = where(inside, precision, 0.0)
        state.n[k], state.S[k] = where(inside, n, state.n[k]), where(inside, moved, S)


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
