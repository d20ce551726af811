"""A group's regressors and their effects, in the units of one series."""

from collections.abc import Collection, Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.data.grid import Grid
from priorcast.models.auto.related.loan import LentEffect, Loan
from priorcast.models.auto.responses import LEAST_VALUES, centred
from priorcast.models.inputs import Column
from priorcast.models.regressors import Absence, Regressor, Response


class Effects(NamedTuple):
    """Each regressor's own column comes before its bends, its absence and its lags."""

    lent: list[LentEffect]

    @classmethod
    def of(cls, loan: Loan, grid: Grid) -> "Effects":
        """Return those of the regressors that the series has too."""
        lent: list[LentEffect] = []
        for each in loan.effects:
            if _is_plain(each.column) and _name(each.column) in grid.regressors:
                rest = [e for e in loan.effects if _name(e.column) == _name(each.column)]
                lent += _converted(each, [e for e in rest if e is not each], grid, loan.relative)
        return cls(lent)

    @property
    def plain(self) -> dict[str, Regressor]:
        columns = (each.column for each in self.lent)
        return {c.name: c for c in columns if isinstance(c, Regressor) and not c.above}

    @property
    def shapes(self) -> dict[str, list[Regressor | Response]]:
        """The columns to begin from, by regressor. A series finds its own absences."""
        shapes: dict[str, list[Regressor | Response]] = {}
        for each in self.lent:
            if not isinstance(each.column, Absence):
                shapes.setdefault(_name(each.column), []).append(each.column)
        return shapes

    def at(self, columns: Sequence[Column]) -> Floats:
        """Return the mean, the variance and the gate's mean (3, columns); 0 where none is lent."""
        found = {_key(each.column): (each.mean, each.variance, each.gate) for each in self.lent}
        return np.reshape([found.get(_key(each), (0.0,) * 3) for each in columns], (-1, 3)).T

    def on_gate(self, grid: Grid) -> Floats:
        """Return what the regressors add to the log odds of being open at each step."""
        terms = [
            each.gate * np.nan_to_num(each.column.column(grid.x[each.column.name]))
            for each in self.lent
            if isinstance(each.column, Regressor)
        ]
        return np.asarray(sum(terms, np.zeros(len(grid.y))))


def _converted(
    plain: LentEffect, rest: Sequence[LentEffect], grid: Grid, relative: Collection[str]
) -> Iterator[LentEffect]:
    """Yield one regressor's, unless the series' values cannot be put in the group's terms."""
    assert isinstance(plain.column, Regressor)
    name, unit = plain.column.name, 1.0
    if name in relative:
        if not len(positive := grid.x[name][(grid.x[name] > 0) & ~np.isnan(grid.y)]):
            return
        unit = float(np.median(positive))
    own, theirs = centred(name, grid.x[name], grid.y), _rescaled(plain.column, unit)
    seasoned = own.seen and np.count_nonzero(~np.isnan(grid.x[name] + grid.y)) >= LEAST_VALUES
    # Peers vouch for values beyond a series' own only if they show an effect.
    vouched = not seasoned or plain.mean**2 >= plain.variance
    ends = [*(own.seen or ()), *((theirs.seen or ()) if vouched else ())]
    if not ends or (theirs.log and min(ends) <= 0):
        return
    shared = {"seen": (min(ends), max(ends)), "filled": own.filled}
    centre = own.centre if seasoned and theirs.seen != (0, 1) else theirs.centre
    own_unit = centre / plain.column.centre if theirs.log else unit
    yield _for(plain, theirs.model_copy(update=shared | {"centre": centre}), own_unit)
    for each in rest:
        if isinstance(column := each.column, Regressor):
            yield _for(each, _rescaled(column, unit).model_copy(update=shared), unit)
        else:
            yield _for(each, column, 1.0 if isinstance(column, Absence) else own_unit)


def _for(effect: LentEffect, column: Regressor | Absence | Response, unit: float) -> LentEffect:
    """Return the effect of a column whose values are `unit` times those of its own."""
    mean, variance, gate = effect.mean / unit, effect.variance / unit**2, effect.gate / unit
    return LentEffect.model_construct(column=column, mean=mean, variance=variance, gate=gate)


def _rescaled(column: Regressor, unit: float) -> Regressor:
    changes = {
        "centre": column.centre * unit,
        "seen": column.seen and (column.seen[0] * unit, column.seen[1] * unit),
        "span": column.span * unit,
        "line": (column.line[0] * unit, column.line[1]),
    }
    return column.model_copy(update=changes)


def _is_plain(column: Column) -> bool:
    return isinstance(column, Regressor) and not column.above


def _name(column: Regressor | Absence | Response) -> str:
    return column.name if isinstance(column, Regressor) else column.of


def _key(column: Column) -> Hashable:
    if isinstance(column, Regressor):
        return column.name, column.centre if column.above else None
    if isinstance(column, Response):
        return column.of, column.anchor, column.weights
    return column if isinstance(column, Absence) else None
