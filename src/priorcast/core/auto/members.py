"""From hyperparameters to a bank. All members have the same states, with their own numbers.

The states are a level, a slope, the drift to which the slope returns, each term's own, and last a
short memory. A bank with slots has them all in each slot.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.auto.prior import Hyperparameters
from priorcast.core.auto.survey import Survey
from priorcast.core.auto.terms.base import Component, Members, States
from priorcast.core.auto.terms.calendar import SEEN_ONCE, Patterns
from priorcast.core.auto.terms.season import CORRECTIONS, RARE, Season, at_steps
from priorcast.core.auto.terms.trend import VAGUE, Drift, trend_of
from priorcast.core.dlm.bank import Bank, Part, packed_positions
from priorcast.core.dlm.components import custom, fourier, regression, trend
from priorcast.core.dlm.shocks import JUMP, as_rows
from priorcast.core.dlm.slots import with_common, with_slots
from priorcast.core.dlm.superpose import Observation, superpose

START = 0.4  # the prior variance of a log mean, or of log odds, about where it was measured
GATE_DOUBT = 40.0  # puts `doubt` on the scale of log odds
# A series' values outweigh its peers' sizes once they say so many times more, or put it so many
# standard deviations from them.
OUTWEIGHED, ODD_SIZE = 10.0, 2.0
SLOT_N = 10.0  # the days that a slot's measured noise is worth


def hyperparameters_of(survey: Survey) -> list[str]:
    """Return the names of those that make a difference to this series."""
    law, slotted = survey.found.likelihood, survey.day.steps > 1
    names = [*law.hyperparameters, *Drift.hyperparameters]
    names += [
        n for term in (*survey.design.regressors, *survey.short) for n in term.hyperparameters
    ]
    names += Season.hyperparameters[: 2 * bool(survey.profiles)]
    return list(dict.fromkeys(names + ["sharing"] * slotted + ["doubt"] * (slotted or law.binary)))


def assemble(
    survey: Survey, hyper: Hyperparameters, first: int, columns: int, slots: slice = slice(None)
) -> Bank:
    """Return the bank of these members, to be run from the step `first` with so many columns."""
    day, changes, law = survey.day, survey.changes, survey.found.likelihood
    scale, width = law.scale_of(hyper), day.steps // day.count
    unit, start = changes.unit[scale] * changes.calm, survey.design.numbers[first]
    numbers = start + (np.arange(day.count) - start // width) * width % day.steps
    hyper = hyper | {"doubt": hyper["doubt"] * GATE_DOUBT / unit} if law.binary else hyper
    centred = day.steps > 1 or law.binary  # as a slot, or a gate, would learn too slowly
    members = Members(
        hyper, scale, law.powers[scale], unit, survey.found.sizes[scale], centred, numbers
    )
    base, (shape, runs) = trend_of(changes, members, signed=law.signed), _seasons(survey, members)
    runs += _columns(survey, members, columns)

    bank = _skeleton(tuple(run.component for run in runs)).select(0 * scale)
    at, m, i = packed_positions(bank.size), np.zeros((day.count, *bank.state.m.shape)), 3
    level = survey.level[:, min(max(first - survey.steps.start, 0), len(day.numbers) - 1), None]
    m[:, 0] = (level + shape)[scale].T
    C, G = np.zeros(bank.state.C.shape), bank.dynamics.g_values.copy()
    for run in runs:
        m[:, i : i + len(run.prior)], i = run.mean, i + len(run.prior)
        G[i - run.fleeting : i] = 0.0
    C[at.diagonal()] = np.concatenate([base.prior[:3], *(r.prior for r in runs), base.prior[3:]])
    C[0], C[at[2, 1]] = C[0] if law.linear else START, base.prior[2]
    moved = law.first_level(m[0, 0]) - m[0, 0]
    if survey.prior.start:
        moved, C[0] = _from_peers(survey, members, level[scale, 0], moved, C[0])
    m[:, 0] += moved
    C[0] *= 1e12 if law.linear and np.isnan(survey.y).all() else 1.0  # nothing was measured
    W = np.concatenate([base.change[:3], *(run.change for run in runs), base.change[3:]])
    (G[1, 0], G[2, 0], G[-1, 0]), G[1, 1] = base.damping, 1 - base.damping[0]  # a pair a row
    if day.steps > 1:  # of any change, a share is a slot's own and the rest is common to all
        common, own = C.copy(), 1 / (1 + hyper["sharing"])
        C[[at[1, 1], at[2, 1], at[2, 2], -1]] *= own
        C[0] = hyper["doubt"] * unit
        reading = bank.observation.f_states[bank.observation.f_sources > 0]
        W[np.setdiff1d(np.arange(bank.size), reading)] *= own
    bank = bank.with_state(bank.state._replace(m=m[0].copy(), C=C))
    bank = bank.with_system(g_values=G, w_values=W, offset=np.zeros(W.shape))
    bank = law.observing(bank, hyper, base.V, first)
    if law.linear:
        bank.state.n[:] += survey.prior.noise.worth
    if day.steps > 1:
        m[:, 0] += bank.state.m[0] - m[0, 0]
        S, shared = bank.state.S * changes.by_slot[:, scale], bank.state.S * hyper["sharing"]
        bank = bank.with_state(bank.state._replace(n=np.maximum(bank.state.n, SLOT_N)))
        bank = with_slots(bank, m[slots], S[slots], survey.design.clock, width)
        bank = with_common(bank, common / shared, shared, changes.overlap)
        bank = bank.with_system(min_S=bank.observation.min_S * changes.by_slot.min())
    jumps = [each for each in survey.shocks if each.kind == JUMP and each.first > first]
    T = len(survey.y)
    return bank.with_system(shocks=as_rows(jumps, T), weighted_through=T - first)


def _from_peers(
    survey: Survey, members: Members, measured: Floats, moved: Floats, variance: Floats
) -> tuple[Floats, Floats]:
    """Return how far the first level moves from its measure, and its variance, given peers' sizes.

    They count until the series' own values say far more, or say that it is of another size.
    """
    assert survey.prior.start
    (mean, doubt), found = survey.prior.start, survey.found
    if found.likelihood.linear:  # whose one value is that mean
        return moved, variance / VAGUE + doubt * members.size**2
    known = float(found.weights.sum()) * doubt
    misses = (measured + moved - mean) ** 2 / doubt * known / (1 + known)
    trust = np.minimum(1 / (1 + (known / OUTWEIGHED) ** 2), ODD_SIZE**2 / (misses + 1e-300))
    return trust * (mean - measured) + (1 - trust) * moved, trust * doubt + (1 - trust) * variance


def _seasons(survey: Survey, members: Members) -> tuple[Floats, list[States]]:
    """Return what seasons add to each level (scales, slots), and the short ones' states."""
    day, found, numbers = survey.day, survey.found, survey.design.numbers
    shape, runs = np.zeros((len(found.sizes), day.count)), []
    week, slots = np.zeros((*shape.shape, 7)), np.arange(day.count) * (day.steps // day.count)
    for season in survey.daily:
        measured = season.basis.shapes @ found.effect(season).mean.T
        own = at_steps(measured, slots, day.steps).T
        if season.only is None:
            shape += own
        else:
            week += own[..., None] * (np.bincount(numbers // day.steps % 7, season.only, 7) > 0)
    for season in survey.short:
        effect = found.effect(season)
        shapes = (effect.mean @ season.basis.shapes.T)[:, None]
        shapes = shapes + week if season.period == 7 * day.steps > 7 else shapes
        shape += shapes.mean(axis=2)
        runs.append(season.states(effect, shapes, members))
    return shape, runs


def _columns(survey: Survey, members: Members, columns: int) -> list[States]:
    """Return the states that read x, whose last columns are the survey's own."""
    law, design, runs = survey.found.likelihood, survey.design, []
    once = tuple(range(columns - len(survey.seen_once), columns))
    first = columns - len(once) - sum(map(len, survey.profiles.values()))
    for season, own in survey.profiles.items():
        at, first = tuple(range(first, first + len(own))), first + len(own)
        harmonics = CORRECTIONS * (season.presence > RARE and not members.centred)
        component = Component(season.name, "seasonal", at, law.factors, season.period, harmonics)
        runs.append(own[0].states(component, members))
    runs += [each.states(survey.found, members) for each in design.regressors]
    patterns = [*design.patterns, Patterns("last_year", once, law.factors, SEEN_ONCE)]
    return runs + [each.states(members) for each in patterns if each.at]


@lru_cache(maxsize=256)  # assembling one costs more than a short search
def _skeleton(components: tuple[Component, ...]) -> Bank:
    """Return the structure of one member, with placeholder numbers."""
    blocks, parts = [trend(3)], [Part("trend", "trend", 0, 3)]
    for name, kind, columns, _, period, harmonics, width in components:
        blocks += [fourier(period / width, harmonics)] if harmonics else []
        blocks += [regression(columns)] if columns else []
        stop = sum(block.size for block in blocks)
        parts.append(Part(name, kind, parts[-1].stop, stop, harmonics, period))
    blocks.append(custom([1.0], [[1.0]]))
    parts.append(Part("short_memory", "arma", parts[-1].stop, parts[-1].stop + 1))
    changing = [block.having(W=np.eye(block.size)) for block in blocks]
    bank = superpose(changing, Observation(S=np.ones(1)))
    if logs := [j + 1 for each in components if each.factors for j in each.columns]:
        bank = bank.with_system(f_factors=np.isin(bank.observation.f_sources, logs) + 0.0)
    return replace(bank, parts=tuple(parts)).with_system(transient_state=bank.size - 1)
