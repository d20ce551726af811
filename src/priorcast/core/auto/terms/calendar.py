"""Columns of x that already hold effects found in the calendar, whose strength is learned."""

from typing import NamedTuple

import numpy as np

from priorcast.core.auto.terms.base import Component, Members, States

# The share of an effect that is expected again, and the sd of that share.
RECURRING, SEEN_ONCE = (1.0, 0.15), (0.6, 0.45)
PATTERN_CHANGE = 1e-3  # its W, as a share of its prior variance


class Patterns(NamedTuple):
    kind: str
    at: tuple[int, ...]  # where they are in x
    factors: bool  # whether the effects are logs of factors, and not on the members' own scale
    trust: tuple[float, float] = RECURRING

    def states(self, members: Members) -> States:
        (share, doubt), size = self.trust, members.size if self.factors else 1.0
        sizes = np.full((len(self.at), len(members.scale)), size)
        component, prior = Component(self.kind, *self[:3]), (doubt * sizes) ** 2
        return States(component, share * sizes, prior, prior * PATTERN_CHANGE)
