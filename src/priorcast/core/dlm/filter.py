"""Running a bank through observations: the one way in, for fits, updates and forecasts alike."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from types import MappingProxyType
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from priorcast.core.arrays import Floats
from priorcast.core.dlm.advance import Options, Record, advance
from priorcast.core.dlm.bank import GUARDED_AT, Bank, State
from priorcast.core.dlm.components import trend
from priorcast.core.dlm.family import family_of
from priorcast.core.dlm.interventions import Ignore, Intervention, Shock
from priorcast.core.dlm.monitor import Monitor
from priorcast.core.dlm.superpose import Observation, superpose
from priorcast.core.jit import warm_up
from priorcast.core.predictive import Predictive

Schedule = Mapping[int, Sequence[Intervention]]  # by step; the first step of a series is 1
Keep = Literal["state", "forecasts", "moments"]

NO_INTERVENTIONS: Schedule = MappingProxyType({})
MONITOR_OFF = Monitor()
_NO_EFFECT = np.empty((0, 0))
_NONE_3, _NONE_4 = np.empty((0, 0, 0)), np.empty((0, 0, 0, 0))


class Alarm(NamedTuple):
    t: int
    verdict: int
    since: int  # the length of the run, in observations


@dataclass(frozen=True, slots=True)
class Run:
    """The bank after the last step, and what was kept on the way."""

    bank: Bank
    record: Record
    shocks: dict[int, Shock]  # by position in the run

    @property
    def one_step(self) -> Predictive:
        """Each step's forecast, made before its value was seen."""
        f, Q, n, weight = self.record.forecasts
        return family_of(self.bank).predictive(self.bank, f, Q, n, weight)

    @property
    def alarms(self) -> list[Alarm]:
        verdicts = self.record.verdicts
        first = self.bank.t - len(verdicts) + 1
        return [Alarm(first + int(i), *verdicts[i].tolist()) for i in verdicts[:, 0].nonzero()[0]]


def run(
    bank: Bank,
    y: Floats,
    x: Floats | None = None,
    *,
    keep: Keep = "state",
    monitor: Monitor = MONITOR_OFF,
    interventions: Schedule = NO_INTERVENTIONS,
    verdicts: NDArray[np.int32] | None = None,
) -> Run:
    """Filter y (T,), NaN where missing, with the regressors x (T, columns).

    `keep` says how much to record: nothing that grows with the state's size, the one-step
    forecasts, or also the filtered moments that the smoother needs. Given the `verdicts` of an
    earlier run, an adapting monitor follows those in place of its own.
    """
    y, x = _writable(y, x)
    if bank.floor_inferred and (y < bank.floor).any():
        bank = replace(bank, floor=-np.inf, floor_inferred=False)
    record = _make_room(bank, len(y), keep)
    sensitivity = 0.0 if monitor.mode == "off" or verdicts is not None else monitor.sensitivity
    if verdicts is not None:
        record.verdicts[:] = verdicts
    options = Options(True, float(sensitivity), monitor.mode == "adapt", False, _NO_EFFECT)
    result = Run(bank.with_state(bank.state.copy()), record, {})
    if interventions:
        _advance_through(result, y, x, options, interventions)
    else:
        _advance(result.bank, y, x, options, record)
    return result


def log_likelihoods(bank: Bank, y: Floats, x: Floats | None = None) -> Floats:
    """Each member's log likelihood, at the least cost."""
    return score_members(bank, y, x).bank.state.log_likelihood


def score_members(bank: Bank, y: Floats, x: Floats | None = None, *, keep: Keep = "state") -> Run:
    """Filter the members side by side, with no weights and no monitor."""
    y, x = _writable(y, x)
    result = Run(bank.with_state(bank.state.copy()), _make_room(bank, len(y), keep), {})
    _advance(result.bank, y, x, Options(False, 0.0, False, False, _NO_EFFECT), result.record)
    return result


def is_ignored(interventions: Schedule, t: int) -> bool:
    """Whether step t's value is to be treated as missing."""
    return any(isinstance(each, Ignore) for each in interventions.get(t, ()))


def _advance(bank: Bank, y: Floats, x: Floats, options: Options, record: Record) -> None:
    members = bank.members
    advance(bank.system, bank.state, y, x, options, record, members if members > 1 else None)


def _advance_through(
    result: Run, y: Floats, x: Floats, options: Options, interventions: Schedule
) -> None:
    """Advance in stretches, each but the first beginning at a step with interventions."""
    bank, whole, first = result.bank, result.record, result.bank.t + 1
    marked = {t - first for t in interventions if first <= t < first + len(y)}
    for start, stop in pairwise(sorted({0, *marked, len(y)})):
        values, now = y[start:stop], options
        if start in marked:
            here = interventions[first + start]
            result.shocks[start] = shock = _intervene(bank, x[start : start + 1], here)
            now = options._replace(evolved=True, effect=shock.effect)
            if is_ignored(interventions, first + start):
                values = np.concatenate([[np.nan], values[1:]])
        forecasts = np.empty_like(whole.forecasts[:, start:stop], order="C")
        part = Record._make(array[start:stop] for array in whole)._replace(forecasts=forecasts)
        _advance(bank, values, x[start:stop], now, part)
        whole.forecasts[:, start:stop] = forecasts


def _intervene(bank: Bank, x: Floats, interventions: Sequence[Intervention]) -> Shock:
    """Put into the bank, in place, the next step's prior as the interventions leave it."""
    ahead = run(bank, np.array([np.nan]), x, keep="forecasts")
    prior, total = ahead.bank, Shock.nothing(bank)
    f, Q, F = ahead.one_step.f[0], ahead.one_step.Q[0], np.nan_to_num(bank.dense_F(x)[0])
    for intervention in interventions:
        shock = intervention.shock(prior, f, Q)
        after = shock.apply(prior)
        f = f + F @ (after.state.m - prior.state.m) + shock.effect[0]
        prior, total = after, total.then(shock)
    state: State = bank.state
    state.m[:], state.C[:], state.discount_W[:] = (
        prior.state.m,
        prior.state.C,
        prior.state.discount_W,
    )
    state.counters[GUARDED_AT] = prior.state.counters[GUARDED_AT]
    return total


def _writable(y: Floats, x: Floats | None) -> tuple[Floats, Floats]:
    """The one kind of array that the kernel is compiled for."""
    x = np.empty((len(y), 0)) if x is None else x
    if len(x) != len(y):
        raise ValueError(f"x has {len(x)} rows, but y has {len(y)}")
    return np.array(y, dtype=float), np.array(x, dtype=float, order="C")


def _make_room(bank: Bank, T: int, keep: Keep) -> Record:
    verdicts, (d, K) = np.zeros((T, 2), np.int32), bank.state.m.shape
    forecasts = _NONE_3 if keep == "state" else np.empty((4, T, K))
    if keep != "moments":
        return Record(verdicts, forecasts, _NONE_3, _NONE_4, _NONE_3)
    C = np.empty((T, len(bank.state.C), K))
    return Record(verdicts, forecasts, np.empty((T, 4, K)), np.empty((T, 3, d, K)), C)


@warm_up
def _exercise() -> None:
    for S in ([1.0], [1.0, 2.0]):
        run(superpose([trend(1)], Observation(S=S)), np.zeros(1))
