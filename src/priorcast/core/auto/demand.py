"""The automatic model for demand as it comes: whole numbers, and steps with nothing at all."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from priorcast.core.arrays import NO_ROWS, Floats
from priorcast.core.auto.closures import launch_of
from priorcast.core.auto.count_members import build_counts, build_gate, measure_counts, measure_gate
from priorcast.core.auto.count_prior import (
    COUNT_TABLE,
    GATE_TABLE,
    CountHyperparameters,
    GateHyperparameters,
)
from priorcast.core.auto.learn import (
    BURN_IN,
    MEASURED,
    MEMBERS,
    SEARCHED,
    Choice,
    choose,
    latest,
    usual_steps_per_year,
)
from priorcast.core.auto.members import Regressors
from priorcast.core.auto.prior import BATCH, values_at
from priorcast.core.auto.search import Scores, explore, thin
from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.filter import run, score_members
from priorcast.core.dlm.gate import gate_chances

GATE_MEMBERS = 8
TEMPER = 0.7
SMALL_COUNT = 40.0  # whole numbers are counts while the typical one above zero is less than this
STRAY = 0.02  # the share of fractions and negative values that a series of counts may have
_SEARCHED_GATE = 2000  # steps


def is_open(y: Floats) -> Floats:
    """Return 1 where y is not 0, and NaN where it is missing."""
    return np.asarray(np.abs(np.sign(y)))


def has_closures(y: Floats) -> bool:
    """Return whether y calls for a gate, by having two zeros or more among positive values."""
    below, zeros, above = (np.count_nonzero(each) for each in (y < 0, y == 0, y > 0))
    # Returns are rare beside both. A price that passes through 0 is below it more often than on it.
    return bool(zeros >= 2 and above and below <= min(STRAY * above, zeros / 4))


def looks_like_counts(y: Floats) -> bool:
    """Return whether y, less its regular closures, is of whole numbers, small or mostly 0."""
    if np.fmin.reduce(y, initial=np.inf) >= SMALL_COUNT:
        return False
    values = y[~np.isnan(y)]
    amounts = values[values != 0]
    strays = np.count_nonzero((amounts < 0) | (amounts != np.rint(amounts)))
    if not len(amounts) or strays > max(STRAY * len(amounts), len(amounts) >= 10):
        return False
    trading = values[np.flatnonzero(values)[0] : np.flatnonzero(values)[-1] + 1]
    if len(amounts) < len(values) / 2 and (len(amounts) <= len(trading) / 2 or len(amounts) < 5):
        return bool(amounts.max() < 1e9)
    # Whole numbers that vary far less than a Poisson's are ratings or stock levels, say.
    steady = (
        np.median(np.abs(np.diff(trading))) < 0.4 * np.sqrt(trading.mean()) - 0.2
        if len(trading) > 1
        else True
    )
    enough = len(values) >= (8 if len(amounts) == len(values) else 4)
    return bool(enough and np.median(amounts) < SMALL_COUNT and np.ptp(values) > 0 and not steady)


def choose_demand(
    y: Floats,
    x: Floats,
    *,
    counts: bool,
    gated: bool,
    periods: Sequence[float],
    steps_per_year: float | None,
    groups: Sequence[Regressors],
    clocked: bool,
    progress: Callable[[float], None],
) -> Choice:
    """Choose the gate, if there is to be one, and then the counts or amounts behind it.

    If `clocked`, the last column of x numbers the steps by the local clock.
    """
    rate = steps_per_year or usual_steps_per_year(periods, int((~np.isnan(y)).sum()))
    gate = choose_gate(y, x, rate, groups) if gated else None
    own = [group for group in groups if group.kind != "closures"]
    if counts:
        choice = choose_counts(
            y, x, gate=gate, periods=periods, steps_per_year=rate, groups=own, progress=progress
        )
    else:
        amounts = np.where(y == 0, np.nan, y) if gated else y
        columns = x[:, : sum(len(group.columns) for group in own)]
        choice = choose(
            amounts,
            columns,
            periods=periods,
            steps_per_year=steps_per_year,
            groups=own,
            clock=x if clocked else None,
            progress=progress,
        )
    if gate is None:
        return choice
    opened = is_open(y)
    share = float(np.nanmean(opened[launch_of(opened) :]))
    return choice._replace(bank=replace(choice.bank, gate=gate, open_share=share))


def choose_gate(y: Floats, x: Floats, steps_per_year: float, groups: Sequence[Regressors]) -> Bank:
    """Choose the members of a gate for y (T,), NaN where missing, and x (T, columns)."""
    opened = is_open(y)
    launch = launch_of(opened)
    features = measure_gate(opened[launch:], x[launch:], launched=not launch)
    start = max(len(y) - _SEARCHED_GATE, 0)

    def build(points: Floats, first: int) -> Bank:
        hyper = GateHyperparameters(**values_at(GATE_TABLE, points, steps_per_year))
        return build_gate(hyper, features._replace(launched=first >= launch), groups)

    window = slice(start, len(y))
    return _search(build, opened, x, window, NO_ROWS, GATE_MEMBERS, lambda share: None).bank


def choose_counts(
    y: Floats,
    x: Floats,
    *,
    gate: Bank | None,
    periods: Sequence[float],
    steps_per_year: float,
    groups: Sequence[Regressors],
    progress: Callable[[float], None],
) -> Choice:
    """Choose the members of a bank of counts, given the chances of its gate."""
    chances = NO_ROWS
    y = np.where(np.isnan(x.sum(axis=1)), np.nan, np.maximum(y, 0))
    window = latest(np.flatnonzero(~np.isnan(y)), SEARCHED)
    trading = y.copy()
    if gate:
        chances = gate_chances(run(gate, y, x, keep="forecasts").record.forecasts)
        trading[(y == 0) & (chances[0] < 0.02) & (chances[0] < 0.1 * chances[0].max())] = np.nan
        trading[: launch_of(is_open(y))] = np.nan
        chances = np.ascontiguousarray(chances[:, window])
    measured = latest(np.flatnonzero(~np.isnan(trading)), MEASURED)
    own = sum(len(group.columns) for group in groups)
    features = measure_counts(trading[measured], x[measured, :own], periods)

    def build(points: Floats, first: int) -> Bank:
        hyper = CountHyperparameters(**values_at(COUNT_TABLE, points, steps_per_year))
        return build_counts(hyper, features, groups, gate is not None)

    return _search(build, y, x, window, chances, MEMBERS, progress)


def _search(
    build: Callable[[Floats, int], Bank],
    y: Floats,
    x: Floats,
    window: slice,
    gate: Floats,
    members: int,
    progress: Callable[[float], None],
) -> Choice:
    """Compare members on the window. `build` makes those at some points, to start at some step."""
    steps = len(y[window])
    batch = BATCH if steps > 200 else max(24, 2 * members)  # few steps tell few members apart
    temper = max(TEMPER / float(np.sqrt(1 + steps / 300)), 0.35)

    def score(points: Floats) -> Scores:
        prior = build(points, window.start or 0)
        state = score_members(prior, y[window], x[window], gate=gate).bank.state
        outlook = state.m[0] + 100 * prior.observation.shift  # each kind keeps its share
        if len(state.in_outage):
            outlook = outlook + np.log1p(-0.999 * state.in_outage[1])
        return Scores(temper * np.fmax(state.log_likelihood, -1e300), outlook)

    sample = explore(score, 3 * batch, max(4, steps / 120), progress, batch)
    kept, weights = thin(sample, members)
    bank = build(sample.points[kept], 0)
    bank = bank.with_state(bank.state._replace(log_weight=np.log(weights / weights.sum())))
    weighting = {"temper": temper, "memory": 1 - 1 / SEARCHED, "weighted_through": len(y)}
    return Choice(bank.with_system(**weighting, burn_in=BURN_IN), len(sample.points))
