"""A series as it is sent."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import Field

from priorcast.core.arrays import Floats
from priorcast.data.grid import Absent, Duplicates, Grid, to_grid
from priorcast.errors import InvalidInput, Loc
from priorcast.limits import check_limit, limits
from priorcast.schema import LARGEST_INPUT, Name, Strict, spell

Values = list[float | None]
Columns = dict[Name, Values]
AbsentOption = Annotated[
    Absent, Field(description="What a step with no row is. A null is always missing.")
]


class SeriesData(Strict):
    y: Values = Field(description="The values; null is missing.")
    ds: list[str] | None = Field(None, description="ISO 8601 dates or times, in any order.")
    freq: str | None = Field(
        None, max_length=40, description="A pandas alias, such as D or MS; inferred when absent."
    )
    timezone: str | None = Field(None, max_length=100, description="An IANA zone.")
    duplicates: Duplicates = Field(
        "error", description="What to do with several values in one step."
    )
    absent: AbsentOption = "missing"
    x: Columns | None = Field(None, description="Regressors by name, each as long as y.")

    @cached_property
    def grid(self) -> Grid:
        """The series on its regular grid."""
        check_limit("max_points", len(self.y), "The length of y", ("y",))
        check_limit("max_states", len(self.x or ()), "The number of regressors", ("x",))
        as_floats(self.y, ("y",))
        as_columns(self.x, "x")
        return to_grid(
            self.y,
            ds=self.ds,
            x=self.x,
            freq=self.freq,
            timezone=self.timezone,
            duplicates=self.duplicates,
            absent=self.absent,
            max_steps=min(limits().max_points, limits().max_values // (1 + len(self.x or ()))),
        )


def as_floats(values: Sequence[float | None], loc: Loc) -> Floats:
    """NaN where a value is missing."""
    array = np.array(values, dtype=float)
    if (huge := np.abs(array) > LARGEST_INPUT).any():
        at = (*loc, int(huge.argmax()))
        raise InvalidInput(
            "value_too_large",
            f"{spell(at)} is {array[huge][0]:g}, but values must lie within ±{LARGEST_INPUT:g}. "
            "Rescale the series, or send null for a missing value.",
            at,
        )
    return array


def as_columns(x: Mapping[str, Values] | None, field: str) -> dict[str, Floats]:
    return {name: as_floats(values, (field, name)) for name, values in (x or {}).items()}
