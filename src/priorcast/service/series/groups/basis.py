"""What a group was learned from, and whether updates have since taken its members far from that."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
import orjson
from sqlalchemy import Connection

from priorcast.core.arrays import Floats
from priorcast.data.grid import Grid
from priorcast.errors import InvalidInput
from priorcast.forecasting.related.groups import MOST_STEPS, Lender, steps_before
from priorcast.forecasting.staleness import has_grown
from priorcast.models.auto.design import steps_per_year
from priorcast.service.series.groups.roster import Ending, Lineup
from priorcast.service.series.state.series import Series, grid_of
from priorcast.service.storage.receipts import digest_of

_TIMES_A_YEAR = 13  # that the factor's forecast is renewed: every four weeks, or every month
_SUBSTANTIAL = 0.1  # a change in a lender's count of values, or by this much of their spread


class Mark(NamedTuple):
    """A lender as it was."""

    epoch: int
    n: int
    length: int
    observed: int
    mean: float
    sd: float


class Basis(NamedTuple):
    fingerprint: str
    ending: str | None
    marks: dict[str, Mark]

    def to_text(self) -> str:
        return orjson.dumps(self, default=list).decode()

    @classmethod
    def from_text(cls, text: str) -> Self:
        fingerprint, ending, marks = orjson.loads(text)
        return cls(fingerprint, ending, {name: Mark(*each) for name, each in marks.items()})


def fingerprint_of(lineup: Lineup) -> str:
    """Return a digest that stays the same only while learning would give the same group."""
    rows = [lineup.members[name].series.row for name in lineup.lenders]
    return digest_of(orjson.dumps([(row.id, row.key, row.version) for row in rows]))


def marks_of(lineup: Lineup, lenders: Mapping[str, Lender]) -> dict[str, Mark]:
    marks = {}
    for name, lender in lenders.items():
        (row, _, _), length = lineup.members[name]
        marks[name] = Mark(row.epoch, row.n, length, *_moments(lender.grid.y))
    return marks


def is_outgrown(connection: Connection, basis: Basis, lineup: Lineup) -> bool:
    """Return whether the group should be learned again. Only corrected lenders' values are read."""
    if len(lineup.lenders) > len(basis.marks) or not basis.marks.keys() <= lineup.members.keys():
        return True
    if not (basis.ending and lineup.ending):
        return False
    then = Ending.from_text(basis.ending)
    config = lineup.members[lineup.lenders[0]].series.config
    per_year = steps_per_year(Grid(np.empty(0), calendar=config.calendar, freq=config.known_freq))
    most = max(round(per_year / _TIMES_A_YEAR), 1) if per_year else MOST_STEPS

    def is_much(gained: int, length: int) -> bool:
        length = min(length, MOST_STEPS)
        return gained >= most or has_grown(length + gained, length)

    longest = max((mark.length for mark in basis.marks.values()), default=0)
    lenders = [(lineup.members[name].series, mark) for name, mark in basis.marks.items()]
    return (
        is_much(_steps_between(then, lineup.ending), longest)
        or any(is_much(series.row.n - mark.n, mark.length) for series, mark in lenders)
        or any(_is_revised(connection, series, mark) for series, mark in lenders)
    )


def _steps_between(then: Ending, now: Ending) -> int:
    try:
        return steps_before(now.after, then.after) if now.after else now.steps - then.steps
    except InvalidInput:
        return MOST_STEPS


def _is_revised(connection: Connection, series: Series, mark: Mark) -> bool:
    if series.row.epoch == mark.epoch:
        return False
    observed, mean, sd = _moments(grid_of(connection, series, series.first, mark.n).y)
    moved = max(abs(mean - mark.mean), abs(sd - mark.sd)) > _SUBSTANTIAL * min(sd, mark.sd)
    return moved or abs(observed - mark.observed) > _SUBSTANTIAL * mark.observed


def _moments(y: Floats) -> tuple[int, float, float]:
    values = y[~np.isnan(y)]
    return (len(values), float(values.mean()), float(values.std())) if len(values) else (0, 0, 0)
