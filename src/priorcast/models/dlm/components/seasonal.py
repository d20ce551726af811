"""Seasonal patterns, as harmonics or as one factor for each season."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from priorcast.core.dlm.components import factors, fourier
from priorcast.data.grid import Grid
from priorcast.errors import InvalidInput, Loc
from priorcast.models.dlm.components.base import Component, Draft, Setting
from priorcast.schema import spell

USUAL_HARMONICS = 12


class Seasonal(Component):
    type: Literal["seasonal"]
    period: float | None = Field(
        None, ge=2, le=1e9, description="In steps, perhaps fractional. By default the frequency's."
    )
    harmonics: list[Annotated[int, Field(ge=1)]] | None = Field(
        None, min_length=1, description=f"By default all of them, up to {USUAL_HARMONICS}."
    )
    form: Literal["fourier", "factors"] = "fourier"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.harmonics and self.form == "factors":
            raise ValueError("factors have no harmonics; leave them out, or use the fourier form")
        if self.harmonics and sorted(set(self.harmonics)) != self.harmonics:
            raise ValueError("list the harmonics in rising order, each once")
        return self

    @property
    def needs_data(self) -> bool:
        return self.period is None

    def state_count(self, grid: Grid) -> int:
        period = self.period or next(iter(grid.periods), 2)
        return int(period) if self.form == "factors" else 2 * len(self._harmonics(period))

    def draft(self, setting: Setting, loc: Loc) -> Draft | None:
        period = self._period(setting.grid, (*loc, "period"))
        if self.form == "factors":
            setting.frequencies += [j / period for j in range(1, int(period) // 2 + 1)]
            block = factors(int(period))
        elif harmonics := self._unclaimed(period, setting, loc):
            block = fourier(period, harmonics)
        else:
            return None
        each = np.full(block.size, 1 / block.F.sum())
        return Draft(
            block=lambda values: block,
            variance=setting.spread * each,
            drift=each[None],
            settled=lambda values: {"period": period, "harmonics": list(block.harmonics) or None},
        )

    def _harmonics(self, period: float) -> list[int]:
        return self.harmonics or list(range(1, min(int(period / 2), USUAL_HARMONICS) + 1))

    def _period(self, grid: Grid, loc: Loc) -> float:
        period = self.period or next(iter(grid.periods), None)
        if period is None:
            detail = f"{spell(loc)} is missing, and the series' frequency implies none. Give it."
            raise InvalidInput("invalid_model", detail, loc)
        if self.form == "factors" and period % 1:
            detail = f"{spell(loc)} is {period:g}, but factors need a whole one. Use form fourier."
            raise InvalidInput("invalid_model", detail, loc)
        return float(period)

    def _unclaimed(self, period: float, setting: Setting, loc: Loc) -> list[int]:
        """Two harmonics of one frequency cannot be told apart, so only the first is kept."""
        wanted, at = self._harmonics(period), (*loc, "harmonics")
        if 2 * wanted[-1] > period:
            detail = f"{spell(at)} goes to {wanted[-1]}. Stop at half the period, {period / 2:g}."
            raise InvalidInput("invalid_model", detail, at)
        twins = [j for j in wanted if any(abs(j / period - f) < 1e-12 for f in setting.frequencies)]
        if twins:
            message = f"Harmonics {twins} of period {period:g} repeat another seasonal's: dropped."
            setting.warnings.append({"code": "harmonics_dropped", "message": message})
        kept = [j for j in wanted if j not in twins]
        setting.frequencies += [j / period for j in kept]
        return kept
