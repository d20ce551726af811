"""The request for the impact of an event, and its result."""

from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field
from typing_extensions import TypedDict

from priorcast.data.series import SeriesData
from priorcast.errors import Caveat
from priorcast.forecasting.schemas.requests import Levels, example
from priorcast.forecasting.schemas.results import Estimate
from priorcast.models.bands import Band
from priorcast.models.interventions import Step
from priorcast.models.registry import AnyModel
from priorcast.schema import AsList, Gappy, Seed


def _step_if_digits(when: Any) -> Any:
    """A query or a command line can only send text."""
    return int(when) if isinstance(when, str) and when.isdecimal() and len(when) < 10 else when


When = Annotated[Step | Annotated[str, Field(max_length=64)], BeforeValidator(_step_if_digits)]


class ImpactRequest(SeriesData):
    model_config = example(
        y=[21, 24, 22, 27, 25, 29, 26, 31, 28, 27, 32, 30, 34, 31, 42, 44, 41],
        x={"elsewhere": [40, 47, 45, 53, 51, 57, 53, 61, 57, 53, 63, 61, 67, 63, 66, 70, 64]},
        start=15,
    )
    takes_controls: ClassVar[bool] = True  # so a table's other series belong in `x`

    start: When = Field(description="The first step that the event touched: its number or date.")
    until: When | None = Field(None, description="The last step to count. By default the last.")
    model: AnyModel | None = Field(
        None, description="By default a regression that selects among the controls and seasons."
    )
    periods: Annotated[list[Annotated[float, Field(ge=2, le=1e7)]], AsList] | None = Field(
        None,
        max_length=5,
        description="The default model's seasons, in steps; [] for none. By default those of the "
        "frequency, or those found in y where there is no frequency.",
    )
    level: Levels = [80, 95]
    seed: Seed = 0


class Contrast(TypedDict):
    """`effect` is `actual` less `expected`."""

    actual: float
    expected: Estimate
    effect: Estimate


class ImpactSteps(TypedDict):
    """From `start` to `until`. `cumulative` is the sum of the effects so far."""

    t: list[int]
    ds: list[str] | None
    actual: Gappy
    expected: Band
    effect: Band
    cumulative: Band


class Control(TypedDict):
    """`probability` is that it counts at all, and `share` is its part in what the controls add."""

    name: str
    coefficient: float
    probability: float | None
    share: float


class Placebo(TypedDict):
    """The same question, asked of an earlier date. `effect` is the average."""

    t: int
    ds: str | None
    effect: float
    p_value: float


class ImpactResult(TypedDict):
    """`explained` is the share of the forecast's variance that the controls take away.

    `widening` is the factor by which the intervals were widened for the placebos' sake.
    """

    summary: str
    average: Contrast
    total: Contrast
    percent: Estimate
    p_value: float
    steps: ImpactSteps
    controls: list[Control]
    explained: float
    placebos: list[Placebo]
    widening: float
    warnings: list[Caveat]
