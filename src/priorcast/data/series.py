"""A series as it is sent."""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, ValidationError, ValidatorFunctionWrapHandler, WrapValidator

from priorcast.core.arrays import Floats
from priorcast.data.categories import (
    Incidental,
    are_categories,
    has_text,
    known_columns,
    learn_columns,
    members,
)
from priorcast.data.grid import Absent, Duplicates, Grid, to_grid
from priorcast.data.tables.numbers import is_missing
from priorcast.errors import InvalidInput, Loc
from priorcast.limits import check_limit, limits
from priorcast.schema import LARGEST_INPUT, Name, Strict, spell

Values = list[float | None]


def or_categories(value: Any, as_numbers: ValidatorFunctionWrapHandler) -> Any:
    """Validate a regressor as numbers, or else keep it as text if that names categories."""
    try:
        return as_numbers(value)
    except ValidationError:
        values = value if isinstance(value, list) else [value]
        if all(each is None or isinstance(each, str) for each in values):
            texts = set(values) - {None}
            if are_categories(texts) or any(isinstance(text, Incidental) for text in texts):
                return value
        raise


# It may hold text, which as_columns turns to numbers.
Regressor = Annotated[
    Values, WrapValidator(or_categories, json_schema_input_type=list[float | str | None])
]
Columns = dict[Name, Regressor]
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
    x: Columns | None = Field(
        None, description="Regressors by name, each as long as y. Texts are categories."
    )
    censored: list[bool | None] | None = Field(
        None,
        description="As long as y, and true where it is only a lower bound on demand, as when "
        "stock ran out. A censored 0 says nothing.",
    )

    @cached_property
    def grid(self) -> Grid:
        """The series on its regular grid."""
        check_limit("max_points", len(self.y), "The length of y", ("y",))
        check_limit("max_states", len(self.x or ()), "The number of regressors", ("x",))
        as_floats(self.y, ("y",))
        x = as_columns(self.x, "x")
        return to_grid(
            self.y,
            ds=self.ds,
            x=x,
            freq=self.freq,
            timezone=self.timezone,
            duplicates=self.duplicates,
            absent=self.absent,
            censored=self.censored,
            max_steps=min(limits().max_points, limits().max_values // (1 + len(x))),
        )

    def on(self, grid: Grid) -> Self:
        """Return a copy that has this grid, whatever its fields would give."""
        return self.model_copy(update={"grid": grid})

    def with_freq(self, freq: str | None) -> Self:
        """Return it at this frequency, if one is given."""
        if not freq or freq == self.freq:
            return self
        other = self.model_copy(update={"freq": freq})
        vars(other).pop("grid", None)
        return other


def as_floats(values: Sequence[float | None], loc: Loc) -> Floats:
    """Return the values as an array, with NaN where one is missing."""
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


def as_columns(
    x: Mapping[str, Sequence[Any]] | None, field: str, known: Collection[str] = ()
) -> dict[str, Floats]:
    """Return regressors as numbers, with a column for each category of one that holds text.

    `known` are the columns of a series that these values follow, which fix its categories.
    """
    columns: dict[str, Floats] = {}
    for name, values in (x or {}).items():
        if name not in known and members(name, known):
            columns |= known_columns(name, values, known)
        elif not has_text(values):
            columns[name] = as_floats(values, (field, name))
        elif name in known:
            columns[name] = _blanks(values, (field, name))
        elif field == "x" and not any(isinstance(each, Incidental) for each in values):
            columns |= learn_columns(name, values, (field, name))
            check_limit("max_states", len(columns), "The number of regressors", (field,))
    return columns


def _blanks(values: Sequence[str | None], loc: Loc) -> Floats:
    """Read text for a regressor of numbers, which can only say that they are missing."""
    for row, text in enumerate(values):
        if text is not None and not is_missing(text):
            detail = f"{spell((*loc, row))} is {text[:40]!r}, but that regressor holds numbers. "
            raise InvalidInput("invalid_number", detail + "Send a number, or null.", (*loc, row))
    return np.full(len(values), np.nan)
