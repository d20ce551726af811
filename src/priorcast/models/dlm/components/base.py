"""What a component declares, so that whatever its spec leaves open can be learned."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from priorcast.core.arrays import Floats, Ints
from priorcast.core.dlm.components import Block
from priorcast.core.search import Unknown
from priorcast.data.grid import Grid
from priorcast.errors import Caveat, Loc
from priorcast.models.calendar.holidays import Holiday
from priorcast.models.inputs import Inputs, Scheduled
from priorcast.models.matrices import Matrix, MatrixByStep, Vector, VectorByStep
from priorcast.models.regressors import Regressor
from priorcast.schema import Name, Strict, spell

Discount = Annotated[float, Field(ge=0.01, le=1)] | Literal["auto"]


@dataclass
class Setting:
    """The series as the components see it while they are drafted, and what they have claimed."""

    grid: Grid
    values: Floats  # the observed ones, on the model's scale
    has_level: bool
    linked: bool = False  # the values are log means or log odds, whose unit is 1
    columns: list[Regressor | Holiday | Scheduled] = field(default_factory=list)
    frequencies: list[float] = field(default_factory=list)
    warnings: list[Caveat] = field(default_factory=list)

    @cached_property
    def roughness(self) -> float:
        """The mean squared step: the unit of every variance that is learned."""
        steps = float(np.mean(np.diff(self.values) ** 2)) if len(self.values) > 1 else 0.0
        if self.linked:
            return min(max(steps, 0.01), 0.25) / 10
        size = float(self.values[0] ** 2) if len(self.values) else 0.0
        return max(steps or 0.01 * size or 1.0, 1e-200)

    @cached_property
    def spread(self) -> float:
        """The variance that a component might have to account for."""
        least = 1.0 if self.linked else self.roughness
        if not len(self.values):
            return least
        centre = self.values.mean() if self.has_level else 0.0
        return float(np.mean((self.values - centre) ** 2)) + least

    def claim_columns(
        self, columns: Sequence[Regressor | Holiday | Scheduled]
    ) -> tuple[range, Floats]:
        """Their places in x, and their values (T, len(columns))."""
        start, steps = len(self.columns), range(1, len(self.grid.y) + 1)
        self.columns += columns
        values = Inputs(columns=tuple(columns)).matrix(self.grid.x, self.grid.calendar, steps)
        return range(start, len(self.columns)), values

    def claim_steps(
        self, values: Floats, loc: Loc, *, all_entries: bool = False
    ) -> tuple[Floats, Ints]:
        """Return the entries of values (steps, ...) that are constant, and the others' sources."""
        flat = values.reshape(len(values), -1)
        varies = (flat != flat[0]).any(axis=0) | all_entries
        varies[0] |= not varies.any()  # so that the list's length is still checked
        places, _ = self.claim_columns(
            [Scheduled(name=spell(loc), by_step=entry) for entry in flat.T[varies].tolist()]
        )
        sources = np.zeros(len(varies), np.int64)
        sources[varies] = np.array(places) + 1
        shape = values.shape[1:]
        return np.where(varies, 0.0, flat[0]).reshape(shape), sources.reshape(shape)


@dataclass(frozen=True, kw_only=True)
class Draft:
    """A component's structure and defaults, in the data's units."""

    block: Callable[[Floats], Block]  # from values (len(unknowns), K) of its own unknowns
    mean: Floats | float = 0.0  # the default m0
    variance: Floats | None  # the default C0's diagonal; None for the stationary covariance
    drift: Floats | None = None  # (groups, d): a learned W is a mix of these diagonals
    usual_drift: float = 1e-3  # of the series' roughness
    offset_variance: float = 0.0  # how much it adds to the doubt about the first level
    unknowns: Sequence[Unknown] = ()
    settled: Callable[[Floats], dict[str, Any]] = lambda values: {}  # fields that it fills in


class Component(Strict):
    type: str
    name: Name | None = Field(None, description="By default its type.")
    m0: Vector | None = Field(None, description="Prior mean of its states at time 0.")
    C0: Matrix | None = Field(None, description="Their prior covariance, in the data's units.")
    discount: Discount | None = None
    W: Matrix | MatrixByStep | None = Field(
        None, description="Evolution covariance; needs a known V."
    )
    W_ratio: Matrix | None = Field(None, description="Evolution covariance as a multiple of V.")

    @model_validator(mode="after")
    def _one_evolution(self) -> Self:
        if sum(v is not None for v in (self.discount, self.absolute_W, self.W_ratio)) > 1:
            raise ValueError("give at most one of discount, W and W_ratio")
        return self

    @property
    def absolute_W(self) -> Matrix | MatrixByStep | None:
        """The evolution covariance, where it is given in the data's units."""
        return self.W

    @property
    def evolves(self) -> bool:
        """Whether it says how its states evolve."""
        return any(v is not None for v in (self.discount, self.absolute_W, self.W_ratio))

    @property
    def varies(self) -> bool:
        """Whether one of its matrices is given by step."""
        return not {MatrixByStep, VectorByStep}.isdisjoint(map(type, vars(self).values()))

    @property
    def needs_data(self) -> bool:
        """Whether its structure, priors and evolution aside, depends on the series."""
        return False

    def given(self, discounted_overall: bool) -> bool:
        """Return whether nothing about it is left to learn."""
        if self.needs_data or self.m0 is None or self.C0 is None or self.discount == "auto":
            return False
        return self.evolves or (discounted_overall and self.type != "arma")

    @abstractmethod
    def state_count(self, grid: Grid) -> int:
        """Return its number of states, or a bound on that; cheap, whatever the spec."""

    @abstractmethod
    def draft(self, setting: Setting, loc: Loc) -> Draft | None:
        """Return its draft, or None if other components already do its whole job."""
