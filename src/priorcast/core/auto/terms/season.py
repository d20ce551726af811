"""Seasons. Each is measured as a smooth curve of harmonics, plus a few places that stand out.

A short one then has its harmonics among the states. A long one would need too many, so its shape
becomes a column of x, of which the states learn the strength, and a few slow corrections.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Floats, Indices, Ints
from priorcast.core.auto.design_matrix import Lookup
from priorcast.core.auto.terms.base import (
    Component,
    Effect,
    Evidence,
    Members,
    States,
    Term,
    shrunk,
)
from priorcast.core.jit import kernel

SHORT_PERIOD = 24  # up to here, a season has all its harmonics among the states
MOST_HARMONICS, MOST_PLACES = 26, 104  # of a longer one; so a year is resolved to the week
SMOOTH_HARMONICS = 6
GROSS = 10.0  # standard errors, by which a place must stand out to be known from the start
USUAL, RARE = 0.5, 0.02  # prior chances: of a frequency's own seasons, and of a fortnight
STANDING_OUT = 0.02  # and that a place lies off the smooth curve
UNSEASONAL = 0.25  # a member whose `season` is below this has no short seasons at all
# A measured shape may be too weak or too strong by this share, but by no more than so many units.
STRENGTH_DOUBT, STRENGTH_UNITS = 0.25, 2.0
# A yearly season may come early or late by this many weeks, which moves a log by no more than this.
TIMING, MOST_OFF = 0.25, 0.6
# A season that begins at its measure keeps only this share of its doubt and its change, if its
# variance is well below so many units.
UNSEEN, SLIGHT = 0.1, 0.005
CORRECTIONS = (1, 2)  # the harmonics by which a long season may leave its measured shape
CORRECTION_PACE = 10.0  # their change in a cycle, over a short season's in a step
# The curves that harmonics' variances may follow: the first one's, and a power by which they fall.
_AMPLITUDES, _FALLS = 4.0 ** -np.arange(9), np.array([1.0, 2.5, 5.0])


class Basis(NamedTuple):
    shapes: Floats  # (places, columns): the harmonics' cosines and sines, and then single places
    harmonics: Ints  # (J,)
    of_column: Ints  # which harmonic each of the first columns belongs to
    counts: Floats  # (J,) the columns that each has
    curves: Floats  # (curves, J) the last of which is no season at all


@dataclass(frozen=True, eq=False)
class Season(Term):
    period: float  # in steps
    numbers: Ints  # (T,) of the steps, from 0, by the local clock if the period follows that
    width: int = 1  # the steps that share a place, as the hours of a day do in a week
    shorter: tuple[float, ...] = ()  # periods whose harmonics it leaves to them
    presence: float = USUAL
    only: Floats | None = None  # (T,) 1 at the steps that have it, if not all do
    most_places: int = MOST_PLACES
    smooth: bool = False  # whether it has only a few harmonics, and no single places

    hyperparameters = ("season", "season_change", "season_pooling", "season_focus")

    @cached_property
    def basis(self) -> Basis:
        shorter = tuple(each / self.width for each in self.shorter)
        return _basis(self.period / self.width, shorter, self.most_places, self.smooth)

    @property
    def is_short(self) -> bool:
        """Whether it is worth states of its own."""
        return self.period / self.width <= SHORT_PERIOD and self.presence > RARE

    @property
    def name(self) -> str:
        return f"seasonal_{round(self.period, 2):g}"

    def columns(self, steps: slice) -> Lookup:
        own = _lookup(self.basis.shapes, self.numbers[steps], self.period, self.width)
        return (
            own if self.only is None else own._replace(shares=own.shares * self.only[steps, None])
        )

    def variances(self, evidence: Evidence) -> Floats:
        _, _, of_column, counts, curves = self.basis
        smooth, squares, noise = len(of_column), evidence.estimate**2, evidence.noise
        precision = np.bincount(of_column, 1 / noise[:smooth])
        power = np.bincount(of_column, squares[:smooth] / noise[:smooth]) / precision
        odds = np.full(len(curves), self.presence / (len(curves) - 1))
        odds[-1], doubt = 1 - self.presence, counts / precision
        own = shrunk(power, doubt, counts, curves * np.maximum(power, doubt).max(), odds, 1.0)
        ones, presence = np.ones(len(noise) - smooth), STANDING_OUT * self.presence
        usual = evidence.size**2 * ones[None]
        places = shrunk(squares[smooth:], noise[smooth:], ones, usual, np.ones(1), presence)
        return np.concatenate([own[of_column], places])

    def states(self, effect: Effect, shapes: Floats, members: Members) -> States:
        """Return a short season's. `shapes` (scales, slots, places) are what was measured."""
        (basis, harmonics, of_column, counts, _), hyper = self.basis, members.hyper
        waves = basis[:, : len(of_column)]
        coefficients = known = shapes @ waves / (waves**2).sum(axis=0)
        if not members.centred:  # a gross peak must not make all the other places as uncertain
            gross = (effect.mean**2 > GROSS**2 * effect.variance) * effect.mean
            peaks = gross[:, len(of_column) :] @ basis[:, len(of_column) :].T
            known = peaks[:, None] @ waves / (waves**2).sum(axis=0)
            coefficients = coefficients - known
        squares = (coefficients**2).mean(axis=1) + effect.variance[:, : len(of_column)]
        own = (np.add.reduceat(squares, 2 * np.arange(len(counts)), 1) / counts)[members.scale].T
        pooled = (own * harmonics[:, None]).mean(axis=0) / harmonics[:, None]
        odds, focus = hyper["season_pooling"], hyper["season_focus"]
        variance = (own + odds * pooled) / (1 + odds)
        change = variance ** (focus / (1 + focus)) + 1e-300
        change = (change * hyper["season_change"] * members.unit / change.sum(axis=0))[of_column]
        turning = self.period, tuple(harmonics.tolist()), self.width
        component = Component(self.name, "seasonal", (), False, *turning)
        # The states are those of the step before each slot's first.
        before, columns = (members.numbers // self.width - 1) * self.width, np.arange(len(change))
        angles = 2 * np.pi * np.outer(before / self.period, harmonics[of_column])
        turned = known[..., (columns ^ 1).clip(max=columns[-1])] * (-1.0) ** columns
        mean = (known * np.cos(angles) + turned * np.sin(angles))[members.scale].transpose(1, 2, 0)
        if members.centred:
            shown = shapes.var(axis=2).mean(axis=1)[members.scale] / members.unit
            share = 1 - (1 - UNSEEN) * SLIGHT / (SLIGHT + shown)
            prior = np.full(change.shape, share * hyper["doubt"] * members.unit / len(harmonics))
            return States(component, mean, prior, share * change)
        used = (hyper["season"] >= UNSEASONAL) | known.any(axis=(1, 2))[members.scale]
        return States(component, mean, variance[of_column] * hyper["season"] * used, change * used)


def at_steps(table: Floats, numbers: Ints, period: float, width: int = 1) -> Floats:
    """Interpolate a cycle's rows (places, columns) at the steps that have these numbers."""
    return _lookup(table, numbers, period, width).rows()


def _lookup(table: Floats, numbers: Ints, period: float, width: int) -> Lookup:
    return Lookup(table, *_places(np.array(numbers, np.int64), float(period), width, len(table)))


@kernel
def _places(numbers: Ints, period: float, width: int, count: int) -> tuple[Indices, Floats]:
    """Return the two of a cycle's places between which each step lies, and their shares."""
    places, shares = np.empty((len(numbers), 2), np.uint32), np.empty((len(numbers), 2))
    for t in range(len(numbers)):
        cycles = numbers[t] // width * width / period
        place = np.rint((cycles - np.floor(cycles)) * count * 1e6) / 1e6
        below = int(place)
        places[t, 0], places[t, 1] = below % count, (below + 1) % count
        shares[t, 0], shares[t, 1] = 1 - (place - below), place - below
    return places, shares


@lru_cache(maxsize=64)
def _basis(period: float, shorter: tuple[float, ...], most_places: int, smooth: bool) -> Basis:
    places = int(period) if period == round(period) <= 3 * most_places else most_places
    harmonics = own_harmonics(period, shorter, SMOOTH_HARMONICS if smooth else MOST_HARMONICS)
    counts = 2 - (2 * harmonics == period)
    of_column, each = np.arange(len(harmonics)).repeat(counts), np.arange(places)
    angles = np.outer(each / places, harmonics[of_column]) - np.arange(len(of_column)) % 2 / 4
    singles = places if places == period else min(round(period), places // 2)
    shapes = np.hstack([np.cos(2 * np.pi * angles), at_steps(np.eye(singles), each, places)])
    shapes = shapes[:, : len(of_column)].copy() if smooth else shapes
    falling = (harmonics / harmonics[:1]) ** -_FALLS[:, None]
    curves = np.vstack([*(amplitude * falling for amplitude in _AMPLITUDES), 0 * harmonics])
    return Basis(shapes, harmonics, of_column, counts.astype(float), curves)


def own_harmonics(period: float, shorter: tuple[float, ...], most: int) -> Ints:
    """Return those of the period's first harmonics that no shorter period has already."""
    harmonics = np.arange(1, min(int(period / 2), most) + 1)
    for other in shorter:
        turns = harmonics * other / period
        harmonics = harmonics[np.abs(turns - np.round(turns)) * period / other > 0.1]
    return harmonics


class Profile(NamedTuple):
    """A long season's shape, as a column of x.

    A shape that was measured on a step's own value would fit it too well, and be trusted too far.
    So each of the latest cycles has one that was measured without it.
    """

    period: float
    width: int  # the steps that share a place
    last: int  # the number of the last step that was measured: the middle of the latest cycle
    shapes: Floats  # (1 + cycles, places) from all the steps; without the latest cycle; and so on
    doubt: float = 0.0  # the variance, as a share of it, in how much of it is real

    def at(self, numbers: Ints) -> Floats:
        rows = at_steps(self.shapes.T, numbers, self.period, self.width)
        held_out = 1 + cycles_before(self.last, numbers, self.period).clip(min=0)
        own = rows[np.arange(len(rows)), held_out * (held_out < len(self.shapes))]
        # A level that has followed the latest cycle's shape meets the whole's over a quarter cycle.
        share = np.clip(4 * (numbers - self.last) / self.period, 0, 1)
        return np.asarray(own + share * (rows[:, 0] - own))

    def steepness(self, *, logs: bool) -> "Profile":
        """Return how far off the shape would be at each place, if it came a little early or late.

        Errors where it is steep then count as noise, and do not move the level for good.
        """
        shape, cell = self.shapes[0], max(len(self.shapes[0]) // (2 * MOST_HARMONICS), 1)
        off = TIMING * np.abs(np.roll(shape, cell) - np.roll(shape, -cell)) / 2
        return self._replace(shapes=(MOST_OFF * np.tanh(off / MOST_OFF) if logs else off)[None])

    def states(self, component: Component, members: Members) -> States:
        """Return the corrections, the strength and the error of timing, as far as it has them."""
        hyper, size = members.hyper, members.size if component.factors else 1.0
        spread, pace = (self.shapes[0].var() + 1e-300) * size**2, hyper["season_change"]
        doubt = (STRENGTH_DOUBT * size) ** 2 * hyper["season"]
        doubt = 1 / (1 / doubt + spread / (STRENGTH_UNITS * members.unit))
        shares = 1 / np.repeat(component.harmonics, 2)[:, None]
        by_cycle = CORRECTION_PACE * pace * members.unit * shares / shares.sum()
        timing = np.full((len(component.columns) - 1, len(doubt)), size**2)
        mean = np.vstack([0 * by_cycle, size + 0 * doubt, 0 * timing])
        change = [
            by_cycle / self.period,
            np.minimum(pace * members.unit / spread, doubt / (2 * self.period)),
            timing,
        ]
        prior = [2 * by_cycle, doubt + self.doubt * size**2, timing]
        return States(component, mean, np.vstack(prior), np.vstack(change), len(timing))


def cycles_before(last: int, numbers: Ints, period: float) -> Ints:
    return np.floor((last - numbers) / period + 0.5).astype(np.int64)
