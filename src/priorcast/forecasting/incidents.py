"""Incidents: one for each excursion that a series has no precedent for.

A model soon follows an excursion, and is then surprised by its end. So an excursion is measured
against the undisturbed forecast, which is the one made without any of its values.

An excursion is followed whether or not the rule wants it reported, lest its end be taken for one.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple, Protocol

from priorcast.core.arrays import Floats
from priorcast.core.precedent import MARGIN, Precedent, is_scheduled, precedent_of
from priorcast.data.calendar import Calendar

Direction = Literal["both", "up", "down", "none"]

LEAST_STEPS = 30  # before which a series has no incidents
UNLIKELY = 1e-3  # a p-value below which a large miss counts
SURPRISING = 1e-4  # and one below which any miss is followed, in case it lasts
PLAUSIBLE = 0.05  # and one above which a value may be back
CALM_STEPS = 3  # in a row, that end an incident
RECOVERY_STEPS = 24  # at the least, after an excursion
_WIDTHS = (3, 6, 12)  # the lengths at which an excursion's mean is held against precedent
_NEARLY_BACK = 0.1  # the share of its first miss that an excursion may leave behind
_ROUNDING = 1e-9  # relative
_SIDES = {"both": (1, -1), "up": (1,), "down": (-1,), "none": ()}


class Rule(NamedTuple):
    """Which excursions are reported."""

    direction: Direction = "both"
    steps: int = 1
    min_change: float = 0.0


class Scored(NamedTuple):
    """A step's value, beside its forecast."""

    t: int
    y: float
    yhat: float
    p_value: float

    @property
    def side(self) -> int:
        return 1 if self.y > self.yhat else -1

    @property
    def miss(self) -> float:
        return abs(self.y - self.yhat)


class Excursion(NamedTuple):
    start: int
    side: int
    tolerance: float  # a value no further than this from the undisturbed forecast is back
    peak: float  # the value that was furthest from that forecast
    expected: float  # and the forecast there
    steps: int = 0  # that were away
    total: float = 0.0  # of their misses
    unprecedented: bool = False
    reported: bool = False
    back_at: int = 0  # the first of the latest steps that are back
    calm: int = 0  # and their number

    @property
    def size(self) -> float:
        return abs(self.peak - self.expected)


class Detector(NamedTuple):
    """All that is carried from one step to the next. It seldom changes."""

    precedent: Precedent = Precedent()
    origin: int = 0  # the first step that the undisturbed forecast leaves out
    recovered_at: int = 0  # from this step on, the model's own forecast is trusted again
    last_miss: float = 0.0  # at the peak of the incident that it is recovering from
    excursion: Excursion | None = None


class Change(NamedTuple):
    """An incident has opened, has a new peak, or has ended at `excursion.back_at`."""

    what: Literal["opened", "peaked", "resolved"]
    excursion: Excursion


class Past(Protocol):
    """The series, which is consulted only about a suspect step."""

    @property
    def calendar(self) -> Calendar | None: ...

    def values_before(self, t: int) -> Floats:
        """Return the values that precedent is measured on."""

    def undisturbed(self, origin: int, step: Scored) -> Scored:
        """Score the step as if all values from `origin` on were missing."""


def is_suspect(precedent: Precedent, t: int, y: float, yhat: float, p_value: float) -> bool:
    """Tell whether a step may begin an excursion. If not, it leaves a quiet detector as it is."""
    if p_value >= UNLIKELY and precedent.low <= y <= precedent.high:
        return False
    step = Scored(t, y, yhat, p_value)
    return t > LEAST_STEPS and (p_value < SURPRISING or _is_unprecedented(precedent, step))


def measured(y: Floats, calendar: Calendar | None, width: int = 1) -> Precedent:
    return precedent_of(y, calendar.periods if calendar else (), width)


def longest_incident(calendar: Calendar | None) -> int:
    """Return the steps after which a change is the new normal: a day's, within bounds."""
    return min(max(round(86_400 / calendar.step_seconds), 14), 2000) if calendar else 288


def follow(
    detector: Detector, steps: Sequence[Scored], rule: Rule, past: Past, *, opening: bool = True
) -> tuple[Detector, list[Change]]:
    """Take the detector through new steps. Unless `opening`, they can only end an excursion."""
    changes: list[Change] = []
    for step in steps:
        if detector.excursion is None and opening and is_suspect(detector.precedent, *step):
            detector = _begun(detector, step, past)
        if (before := detector.excursion) is None:
            continue
        now = _continued(before, past.undisturbed(detector.origin, step), detector.precedent, past)
        if opening and not now.reported and _is_wanted(now, rule) and not _is_echo(now, detector):
            changes.append(Change("opened", now := now._replace(reported=True)))
        elif now.reported and now.peak != before.peak:
            changes.append(Change("peaked", now))
        detector = detector._replace(excursion=now)
        if step.t - now.start >= max(longest_incident(past.calendar), 2 * rule.steps):
            now = now._replace(back_at=now.back_at or step.t)
            detector = Detector(measured(past.values_before(step.t), past.calendar))
        elif _is_over(now):
            detector = _recovering(detector, now, step.t)
        if now.reported and detector.excursion is None:
            changes.append(Change("resolved", now))
    return detector, changes


def _is_unprecedented(precedent: Precedent, step: Scored) -> bool:
    needed = precedent.beyond_range(step.yhat, step.side)
    if step.p_value < UNLIKELY:
        needed = min(needed, precedent.beyond_misses(step.side))
    return step.miss > needed + _ROUNDING * abs(step.yhat)


def _begun(detector: Detector, step: Scored, past: Past) -> Detector:
    """Measure the precedent afresh, and begin an excursion if the step is suspect even so."""
    precedent = measured(before := past.values_before(step.t), past.calendar)
    detector, origin = detector._replace(precedent=precedent), step.t
    if precedent.values < LEAST_STEPS or not is_suspect(precedent, *step):
        return detector
    if past.calendar and is_scheduled(before, past.calendar.periods, step.y, step.yhat):
        return detector
    if step.t < detector.recovered_at and step.t - detector.origin < 3 * longest_incident(
        past.calendar
    ):
        origin, step = detector.origin, past.undisturbed(detector.origin, step)
        if not is_suspect(precedent, *step):
            return detector
    return detector._replace(origin=origin, excursion=_excursion_at(step, precedent))


def _excursion_at(step: Scored, precedent: Precedent) -> Excursion:
    needed = precedent.beyond_range(step.yhat, step.side), precedent.beyond_misses(step.side)
    tolerance = max(min(*needed, step.miss) / 2, _NEARLY_BACK * step.miss)
    return Excursion(step.t, step.side, tolerance, step.y, step.yhat)


def _continued(old: Excursion, step: Scored, precedent: Precedent, past: Past) -> Excursion:
    unprecedented = _is_unprecedented(precedent, step)
    if step.side != old.side and unprecedented and not old.reported:
        old = _excursion_at(step, precedent)
    if old.steps and not unprecedented and _is_back(old, step):
        return old._replace(back_at=old.back_at or step.t, calm=old.calm + 1)
    new = old._replace(steps=old.steps + 1, total=old.total + step.miss, back_at=0, calm=0)
    if step.side == old.side and step.miss > old.size:
        new = new._replace(peak=step.y, expected=step.yhat)
    if not (unprecedented or new.unprecedented) and new.steps in _WIDTHS:
        means = measured(past.values_before(new.start), past.calendar, new.steps)
        unprecedented = 0 < means.beyond_misses(new.side) < new.total / new.steps
    return new._replace(unprecedented=new.unprecedented or unprecedented)


def _is_back(excursion: Excursion, step: Scored) -> bool:
    """A forecast from long ago may have drifted, so most of the way back can be enough."""
    if step.side != excursion.side or step.miss <= excursion.tolerance:
        return True
    return step.p_value > PLAUSIBLE and step.miss < excursion.total / excursion.steps / 2


def _is_wanted(excursion: Excursion, rule: Rule) -> bool:
    large = excursion.size >= rule.min_change
    lasting = excursion.steps >= rule.steps
    return (
        excursion.unprecedented and large and lasting and excursion.side in _SIDES[rule.direction]
    )


def _is_echo(excursion: Excursion, detector: Detector) -> bool:
    """A flapping series is still in its last incident, until it gets worse or stays away."""
    soon = excursion.start < detector.recovered_at and excursion.steps <= CALM_STEPS
    return soon and excursion.size <= (1 + MARGIN) * excursion.side * detector.last_miss


def _recovering(detector: Detector, ended: Excursion, t: int) -> Detector:
    turned = ended.unprecedented and ended.side * detector.last_miss < 0
    miss = detector.last_miss if ended.start < detector.recovered_at and not turned else 0.0
    until = t + max(RECOVERY_STEPS, 2 * ended.steps) if ended.unprecedented else 0
    return detector._replace(
        recovered_at=max(detector.recovered_at, until),
        last_miss=ended.peak - ended.expected if ended.reported else miss,
        excursion=None,
    )


def _is_over(excursion: Excursion) -> bool:
    if excursion.reported:
        return excursion.calm >= CALM_STEPS
    return excursion.calm > 0 or (not excursion.unprecedented and excursion.steps >= _WIDTHS[-1])
