"""Regression on the caller's columns, and on holidays."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from priorcast.core.dlm.components import regression
from priorcast.data.categories import expanded
from priorcast.data.grid import Grid
from priorcast.errors import InvalidInput, Loc
from priorcast.models.calendar.holidays import Holiday, NamedDates, of_country, of_dates
from priorcast.models.dlm.components.base import Component, Draft, Setting
from priorcast.models.regressors import Regressor
from priorcast.schema import AsList, Name, spell


class Regression(Component):
    type: Literal["regression"]
    columns: Annotated[list[Name], AsList] | None = Field(
        None, min_length=1, description="By default all of x."
    )

    @property
    def needs_data(self) -> bool:
        return self.columns is None

    def state_count(self, grid: Grid) -> int:
        return len(expanded(self.columns or grid.x, grid.x))

    def draft(self, setting: Setting, loc: Loc) -> Draft:
        names = expanded(self.columns or setting.grid.x, setting.grid.x)
        if not names:
            detail = f"{spell(loc)} is a regression, but there are no regressors. Send x."
            raise InvalidInput("missing_x", detail, ("x",))
        columns = [Regressor(name=name) for name in names]
        return _coefficients(self.type, columns, setting, {"columns": names})


class Holidays(Component):
    """One effect for each holiday."""

    type: Literal["holidays"]
    country: Name | None = Field(None, description="An ISO 3166 code, such as US or AU-VIC.")
    dates: NamedDates | None = Field(None, description="Dates, past and future, by name.")

    @model_validator(mode="after")
    def _has_days(self) -> Self:
        if not self.country and not self.dates:
            raise ValueError("give a country, named dates, or both")
        return self

    def state_count(self, grid: Grid) -> int:
        return len(self._holidays(("model", "components")))

    def draft(self, setting: Setting, loc: Loc) -> Draft | None:
        holidays = self._holidays(loc)
        return _coefficients(self.type, holidays, setting, {}) if holidays else None

    def _holidays(self, loc: Loc) -> list[Holiday]:
        national = of_country(self.country, (*loc, "country")) if self.country else []
        return national + of_dates(self.dates or {})


def _coefficients(
    kind: str, columns: Sequence[Regressor | Holiday], setting: Setting, settled: dict[str, Any]
) -> Draft:
    """Defaults under which any one column could explain the series, whatever its units."""
    places, values = setting.claim_columns(columns)
    x = np.ma.masked_invalid(values if len(values) else np.zeros((1, len(columns))))
    square, variance = np.ma.filled((x**2).mean(axis=0), 0), np.ma.filled(x.var(axis=0), 0)
    varies = setting.has_level & (variance > 1e-12 * square)
    size = np.where(varies, np.maximum(variance, 1e-6 * square), square)
    size = np.where((size > 1e-200) & (kind != "holidays"), size, 1.0)
    prior = setting.spread / size
    return Draft(
        block=lambda values: regression(places, kind),
        variance=prior,
        drift=1 / np.maximum(square, size)[None],
        usual_drift=1e-5,
        offset_variance=float(prior @ square),
        settled=lambda values: settled,
    )
