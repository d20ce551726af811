"""Running a bank through observations: the one way in, for fits, updates and forecasts alike."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from types import MappingProxyType
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from priorcast.core.arrays import NO_FLAGS, NO_ROWS, Flags, Floats
from priorcast.core.columns import move_on
from priorcast.core.dlm.advance import Options, Record, advance
from priorcast.core.dlm.bank import GUARDED_AT, Bank, State, aligned
from priorcast.core.dlm.components import trend
from priorcast.core.dlm.family import family_of
from priorcast.core.dlm.gate import gate_chances
from priorcast.core.dlm.interventions import (
    Closed,
    Ignore,
    Intervention,
    Shock,
    StepPrior,
    behind_gate,
)
from priorcast.core.dlm.monitor import QUIET, Monitor
from priorcast.core.dlm.running_totals import Carried, TotalPredictive, carry, taken_apart
from priorcast.core.dlm.scratch import F_, FORECAST_ROWS, OPEN, Q_
from priorcast.core.dlm.slots import each_slot
from priorcast.core.dlm.superpose import Observation, superpose
from priorcast.core.jit import warm_up
from priorcast.core.predictive import Predictive
from priorcast.core.simd.lanes import WIDTH

Schedule = Mapping[int, Sequence[Intervention]]  # by step; the first step of a series is 1
Keep = Literal["state", "forecasts", "moments"]

NO_INTERVENTIONS: Schedule = MappingProxyType({})
MONITOR_OFF = Monitor()
CACHED_NUMBERS = 32_768  # that a processor's second cache surely holds
WORTH_PARTING = 200  # steps, which repay the making of smaller banks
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
    gate: "Run | None" = None  # that of the bank's gate, which always keeps its forecasts
    carried: Carried | None = None  # where the values are a running total

    @property
    def one_step(self) -> Predictive:
        """Each step's forecast, made before its value was seen."""
        steps = family_of(self.bank).predictive(self.bank, self.record.forecasts)
        return TotalPredictive(steps, self.carried.base) if self.carried else steps

    @property
    def alarms(self) -> list[Alarm]:
        verdicts = self.record.verdicts
        if self.gate:
            closures = self.gate.record.verdicts
            verdicts = np.where(closures[:, :1] != QUIET, closures, verdicts)
        first = self.bank.t - len(verdicts) + 1
        return [
            Alarm(first + int(i), *verdicts[i].tolist()) for i in np.flatnonzero(verdicts[:, 0] > 0)
        ]


def run(
    bank: Bank,
    y: Floats,
    x: Floats | None = None,
    *,
    keep: Keep = "state",
    monitor: Monitor = MONITOR_OFF,
    interventions: Schedule = NO_INTERVENTIONS,
    verdicts: NDArray[np.int32] | None = None,
    censored: Flags = NO_FLAGS,
) -> Run:
    """Filter y (T,), NaN where missing, with the regressors x (T, columns).

    `keep` says how much to record: nothing that grows with the state's size, the one-step
    forecasts, or also the filtered moments that the smoother needs. Given the `verdicts` of an
    earlier run, an adapting monitor follows those in place of its own. A value that is `censored`
    (T,) is only a lower bound, and a censored 0 says nothing.
    """
    y, x = _writable(y, x)
    options = options_for(monitor)
    if bank.floor_inferred and (y < bank.floor).any():
        bank = replace(bank, floor=-np.inf, floor_inferred=False)
    totals, shifts = y, interventions
    if bank.cumulative:
        totals, y, interventions = taken_apart(bank, y, interventions)
        keep = "forecasts" if keep == "state" else keep
    if censored.any():
        y[censored & (y == 0)], options = np.nan, options._replace(censored=censored.copy())
    result = prepare_run(bank.copy(), len(y), keep)
    if verdicts is not None:
        result.record.verdicts[:], options = verdicts, options._replace(sensitivity=0.0)
    if interventions:
        _advance_through(result, y, x, options, interventions)
    else:
        advance_run(result, y, x, options)
    if len(past := result.bank.state.past_x):
        move_on(past, x)
    if bank.cumulative:
        return replace(result, carried=carry(result.bank, totals, result.one_step, shifts))
    return result


@lru_cache(maxsize=64)
def options_for(monitor: Monitor) -> Options:
    sensitivity = 0.0 if monitor.mode == "off" else float(monitor.sensitivity)
    return Options(True, sensitivity, monitor.mode == "adapt", False, NO_ROWS)


def prepare_run(bank: Bank, T: int, keep: Keep) -> Run:
    """Make room for a run of T steps, which is going to change this very bank."""
    gate = prepare_run(bank.gate, T, "forecasts") if bank.gate else None
    verdicts, (d, K) = np.zeros((T, 2), np.int32), bank.state.m.shape
    forecasts = _NONE_3 if keep == "state" else np.empty((FORECAST_ROWS, T, K))
    if keep != "moments":
        return Run(bank, Record(verdicts, forecasts, _NONE_3, _NONE_4, _NONE_3), {}, gate)
    moments = np.empty((T, 4, K)), np.empty((T, 3, d, K)), np.empty((T, len(bank.state.C), K))
    return Run(bank, Record(verdicts, forecasts, *moments), {}, gate)


def advance_run(result: Run, y: Floats, x: Floats, options: Options) -> None:
    """Take the gate and then the bank through y, in place. A shock may be at step 0 only."""
    if gate := result.gate:
        advance_run(gate, y, x, Options(True, options.sensitivity, False, False, NO_ROWS))
        options = options._replace(gate=gate_chances(gate.record.forecasts))
    if shock := result.shocks.get(0):
        options = options._replace(evolved=True, effect=shock.effect)
    bank, K = result.bank, result.bank.members
    advance(bank.system, bank.state, y, x, options, result.record, K if K > 1 else None)


def log_likelihoods(bank: Bank, y: Floats, x: Floats | None = None) -> Floats:
    """Return each member's log likelihood, at the least cost."""
    return np.concatenate([each.log_likelihood for each in last_states(bank, y, x)])


def last_states(bank: Bank, y: Floats, x: Floats | None, gate: Floats = NO_ROWS) -> list[State]:
    """Score the members a few at a time, so that their covariances stay in the cache."""
    count, (y, x) = bank.members, _writable(y, x)
    few = WIDTH * max(CACHED_NUMBERS // (2 * WIDTH * len(bank.state.C)), 1)
    if len(y) < WORTH_PARTING or count <= few:
        return [score_members(bank, y, x, gate=gate).bank.state]
    states = []
    for first in range(0, count, few):
        part = bank.select(np.arange(first, min(first + few, count)))
        g = aligned(2 * len(part.dynamics.g_values), part.members).reshape(-1, 2, part.members)
        g[:] = part.dynamics.g_values
        states.append(score_members(part.with_system(g_values=g), y, x, gate=gate).bank.state)
    return states


def score_members(
    bank: Bank, y: Floats, x: Floats | None = None, *, keep: Keep = "state", gate: Floats = NO_ROWS
) -> Run:
    """Filter the members side by side, with no weights and no monitor.

    A search gives the chances of a `gate` that it has already run, and a bank without one.
    """
    y, x = _writable(y, x)
    result = prepare_run(bank.copy(), len(y), keep)
    advance_run(result, y, x, Options(False, 0.0, False, False, NO_ROWS, gate))
    return result


def is_ignored(interventions: Schedule, t: int) -> bool:
    """Return whether step t's value is to be treated as missing."""
    return any(isinstance(each, Ignore) for each in interventions.get(t, ()))


def _advance_through(
    result: Run, y: Floats, x: Floats, options: Options, interventions: Schedule
) -> None:
    """Advance in stretches, each but the first beginning at a step with interventions."""
    first = result.bank.t + 1
    marked = {t - first for t in interventions if first <= t < first + len(y)}
    for start, stop in pairwise(sorted({0, *marked, len(y)})):
        values, stretch = y[start:stop], _stretch_of(result, slice(start, stop))
        if start in marked:
            _intervene(stretch, x[start : start + 1], interventions[first + start])
            doubted = result.bank.skips_effects and stretch.shocks[0].effect[1].any()
            if doubted or is_ignored(interventions, first + start):
                values = np.concatenate([[np.nan], values[1:]])
        own = options._replace(censored=options.censored[start:stop])
        advance_run(stretch, values, x[start:stop], own)
        if stretch.record.forecasts.size and Closed() in interventions.get(first + start, ()):
            stretch.record.forecasts[OPEN, 0] = 0.0
        for whole, part in zip(_with_gate(result), _with_gate(stretch), strict=True):
            whole.record.forecasts[:, start:stop] = part.record.forecasts
            if part.shocks:
                whole.shocks[start] = part.shocks[0]


def _with_gate(result: Run) -> list[Run]:
    return [result, result.gate] if result.gate else [result]


def _stretch_of(whole: Run, steps: slice) -> Run:
    """Return a run that writes into the whole one's record, but for forecasts, to be copied."""
    forecasts = np.empty_like(whole.record.forecasts[:, steps], order="C")
    record = Record._make(array[steps] for array in whole.record)._replace(forecasts=forecasts)
    return Run(whole.bank, record, {}, whole.gate and _stretch_of(whole.gate, steps))


def _intervene(stretch: Run, x: Floats, interventions: Sequence[Intervention]) -> None:
    """Put into the bank and its gate the next step's prior, as the interventions leave it."""
    alone = stretch.bank.state._replace(recent_errors=NO_ROWS)  # or the step would move its slot
    aheads = _with_gate(
        run(stretch.bank.with_state(alone), np.array([np.nan]), x, keep="forecasts")
    )
    priors = [StepPrior(each.bank, *each.record.forecasts[[F_, Q_], 0]) for each in aheads]
    totals = [Shock.nothing(prior.bank) for prior in priors]
    for intervention in interventions:
        shares = behind_gate(intervention, *priors) if stretch.gate else [intervention]
        for i, share in enumerate(shares):
            bank, f, Q = priors[i]
            shock = share.shock(bank, f, Q)
            after, readers = shock.apply(bank), bank.members if bank.has_factors else 1
            F = np.nan_to_num([bank.dense_F(x, k)[0] for k in range(readers)]).T
            moved_f = f + (F * (after.state.m - bank.state.m)).sum(axis=0) + shock.effect[0]
            priors[i] = StepPrior(after, moved_f, Q)
            totals[i] = totals[i].then(shock)
            for slot in each_slot(bank):
                own_f, own_Q = (F * slot.state.m).sum(axis=0), Q * slot.state.S / bank.state.S
                own = share.shock(slot, own_f, own_Q)
                moved = own.apply(slot).state
                slot.state.m[:], slot.state.C[:] = moved.m, moved.C
    for each, prior, total in zip(_with_gate(stretch), priors, totals, strict=True):
        state, evolved = each.bank.state, prior.bank.state
        state.m[:], state.C[:], state.discount_W[:] = evolved.m, evolved.C, evolved.discount_W
        state.slot_states[:], state.common[:] = evolved.slot_states, evolved.common
        state.counters[GUARDED_AT] = evolved.counters[GUARDED_AT]
        each.shocks[0] = total


def _writable(y: Floats, x: Floats | None) -> tuple[Floats, Floats]:
    """Return the one kind of array that the kernel is compiled for."""
    x = np.empty((len(y), 0)) if x is None else x
    if len(x) != len(y):
        raise ValueError(f"x has {len(x)} rows, but y has {len(y)}")
    return np.array(y, dtype=float), np.array(x, dtype=float, order="C")


@warm_up
def _exercise() -> None:
    for S in ([1.0], [1.0, 2.0]):
        run(superpose([trend(1)], Observation(S=S)), np.zeros(1))
