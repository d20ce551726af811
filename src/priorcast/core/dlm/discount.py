"""Evolution variance by discount, W = (1 / discount - 1) P, with a guard against divergence.

Discounting blocks apart makes P grow without bound in many ordinary models, whatever the data. So
once a model has seen enough to have left its prior behind, two limits apply. Both are in units of
the observation variance, and weigh a state by its largest F, so no choice of units affects them.
The first is lifted from a member that `convergence` has shown not to need it.
"""

from priorcast.core.dlm.bank import GUARDED_AT, OBSERVED, STEPS, State
from priorcast.core.dlm.scratch import MemberCount, Scratch, count_of, packed
from priorcast.core.dlm.system import System
from priorcast.core.jit import inner

CEILING = 1.0  # on the trace of a block's W
EARLY_CEILING = 1e10  # the same, while a vague prior is still being worn down, or if W converges
IDLE_CEILING = 25.0  # on the variance of a coefficient whose regressor is at zero


@inner
def hold_discounts(system: System, state: State, work: Scratch, n_members: MemberCount) -> None:
    """Set state.discount_W from P, which work.R holds."""
    settled = state.counters[OBSERVED] > 2 * len(state.m) + 12
    guarded = settled and _suspend_idle(system, state, work, n_members)
    for b in range(len(system.dynamics.discounted)):
        start, stop = system.dynamics.discounted[b, 0], system.dynamics.discounted[b, 1]
        for k in range(count_of(n_members)):
            rate = system.dynamics.inflation[b, k]
            trace = 0.0
            for i in range(start, stop):
                trace += (
                    rate * state.max_F_squared[i] * work.drifting[i, k] * work.R[packed(i, i), k]
                )
            # A lone trend with a low discount is stable, and settles below 4 rate^2.
            converges = len(system.dynamics.converges) > 0 and system.dynamics.converges[k] > 0
            ceiling = max(CEILING, 4 * rate * rate) if settled and not converges else EARLY_CEILING
            guarded |= trace > ceiling
            work.precision[k] = rate * ceiling / trace if trace > ceiling else rate
        for i in range(start, stop):
            for j in range(start, i + 1):
                at = packed(i, j)
                for k in range(count_of(n_members)):
                    rate = work.precision[k] * work.drifting[i, k] * work.drifting[j, k]
                    state.discount_W[at, k] = rate * work.R[at, k]
    for b in range(len(system.dynamics.centred)):
        _centre(
            state, work, system.dynamics.centred[b, 0], system.dynamics.centred[b, 1], n_members
        )
    if guarded and state.counters[GUARDED_AT] == 0:
        state.counters[GUARDED_AT] = state.counters[STEPS] + 1


@inner
def _suspend_idle(system: System, state: State, work: Scratch, n_members: MemberCount) -> bool:
    """Stop inflating coefficients that are already vague and of which the step says nothing."""
    suspended = False
    for entry in range(len(system.observation.f_states)):
        i = int(system.observation.f_states[entry])
        discounted = False
        for b in range(len(system.dynamics.discounted)):
            discounted |= system.dynamics.discounted[b, 0] <= i < system.dynamics.discounted[b, 1]
        if system.observation.f_sources[entry] == 0 or not discounted:
            continue
        for k in range(count_of(n_members)):
            vague = (
                state.max_F_squared[i] == 0
                or state.max_F_squared[i] * work.R[packed(i, i), k] > IDLE_CEILING
            )
            idle = vague and work.F[entry, k] == 0
            work.drifting[i, k] = 0.0 if idle else 1.0
            suspended |= idle
    return suspended


@inner
def _centre(state: State, work: Scratch, start: int, stop: int, n_members: MemberCount) -> None:
    """Take out of W the sum of these states, or rounding error there would be inflated for ever."""
    size = stop - start
    for k in range(count_of(n_members)):
        overall = 0.0
        for i in range(len(state.m)):
            mean = 0.0
            for j in range(start, stop):
                mean += state.discount_W[packed(i, j), k] / size
            work.RF[i, k] = mean
            overall += mean / size if start <= i < stop else 0.0
        for i in range(len(state.m)):
            for j in range(start, stop):
                if not start <= i < stop:
                    state.discount_W[packed(i, j), k] -= work.RF[i, k]
                elif j <= i:
                    state.discount_W[packed(i, j), k] += overall - work.RF[i, k] - work.RF[j, k]
