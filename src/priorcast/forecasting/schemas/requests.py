"""Requests to forecast and to fit."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, SkipValidation

from priorcast.core.dlm.monitor import Mode
from priorcast.core.predictive import Point
from priorcast.data.fiscal import fiscal_of
from priorcast.data.frequency import parse_frequency
from priorcast.data.grid import Duplicates
from priorcast.data.series import AbsentOption, Columns, SeriesData
from priorcast.errors import InvalidInput
from priorcast.models.interventions import InterventionSpec
from priorcast.models.registry import DEFAULT_MODEL, AnyModel
from priorcast.schema import AsList, Name, Number, Seed, SeriesId, Strict, as_tags


def _in_percent(level: float) -> float:
    if 0 < level < 1:
        raise ValueError(f"levels are in percent: send {100 * level:g}, not {level:g}")
    if not 1 <= level < 100:
        raise ValueError(f"a level must be at least 1 and below 100, such as 95 (got {level:g})")
    return level


def _a_probability(p: float) -> float:
    if not 1e-9 <= p <= 1 - 1e-9:
        raise ValueError(f"quantiles lie between 0 and 1, such as 0.1 for 10% (got {p:g})")
    return p


def _a_period(alias: str) -> str:
    try:
        rule = parse_frequency(alias).rule
    except InvalidInput:
        rule = None
    if rule not in ("fixed", "MS", "ME") and not fiscal_of(rule):
        raise ValueError("give a frequency such as 'h', 'D', 'W', 'MS', 'QS' or 'YS'")
    return alias


def _distinct(groupings: list[list[str]]) -> list[list[str]]:
    """Drop a name, or a grouping, that is given twice."""
    by_names: dict[frozenset[str], list[str]] = {}
    for names in groupings:
        by_names.setdefault(frozenset(names), list(dict.fromkeys(names)))
    return list(by_names.values())


Tags = Annotated[
    list[Name],
    Field(max_length=100, description="Labels to filter by. An object gives name=value labels."),
    BeforeValidator(as_tags),
]
Groupings = Annotated[
    list[Annotated[list[Name], Field(max_length=20), AsList]],
    Field(min_length=1, max_length=50),
    AsList,
    AfterValidator(_distinct),
]
Levels = Annotated[
    list[Annotated[float, AfterValidator(_in_percent)]],
    Field(max_length=100, description="Central intervals, in percent."),
    AsList,
]
Probabilities = Annotated[
    list[Annotated[float, AfterValidator(_a_probability)]], Field(max_length=1000), AsList
]
Horizon = Annotated[int, Field(ge=1, le=10**9, description="How many steps ahead.")]
PointOption = Annotated[
    Point | None,
    Field(
        description="What `yhat` is. By default the mean for counts and for series that are mostly "
        "zeros, and otherwise the median."
    ),
]
Section = Literal[
    "one_step",
    "filtered",
    "smoothed",
    "components",
    "harmonics",
    "residuals",
    "posterior",
    "alerts",
    "prior",
    "state_draws",
    "evidence",
    "effects",
]
Covariance = Annotated[
    Literal["diagonal", "full"], Field(description="How much of the states' covariances to give.")
]

EXAMPLE_SERIES: dict[str, Any] = {
    "y": [52, 61, 74, 58, 57, 66, 81, 62, 60, 72, 86, 69],
    "ds": [f"{year}-{month:02}-01" for year in (2022, 2023, 2024) for month in (1, 4, 7, 10)],
}
EXAMPLE_MODEL: dict[str, Any] = {
    "type": "dlm",
    "components": [{"type": "trend", "order": 2}, {"type": "seasonal", "period": 4}],
}


def example(**body: Any) -> ConfigDict:
    """Return a request's configuration, with a body that works for the API's documentation."""
    return ConfigDict(json_schema_extra={"examples": [body]})


class Modelling(Strict):
    """How a series is to be modelled and watched."""

    model: AnyModel = DEFAULT_MODEL
    monitor: Mode | None = Field(
        None,
        description="`alert` reports surprises; `adapt` also acts on them. The default is `adapt` "
        "for the automatic model, and `alert` for the others.",
    )
    sensitivity: float = Field(
        1.0, ge=0.1, le=5, description="Of the monitor. Higher finds fainter changes."
    )


class Intervening(Strict):
    interventions: list[InterventionSpec] = Field([], max_length=10_000)


class Future(Intervening):
    x_future: Columns | None = Field(None, description="The regressors over the horizon.")


class ForecastOptions(Strict):
    h: Horizon | None = Field(
        None, description="How many steps ahead. By default the length of x_future, or 1."
    )
    level: Levels = [80, 95]
    point: PointOption = None
    quantiles: Probabilities = []
    paths: int = Field(0, ge=0, le=10**9, description="How many joint draws of the future.")
    total: bool = Field(False, description="Also forecast the sum over the horizon.")
    rollup: Annotated[str, Field(max_length=40), AfterValidator(_a_period)] | None = Field(
        None, description="A longer frequency, such as MS. Also forecast each such period's total."
    )
    threshold: Number | None = Field(
        None, description="Also say how likely the series is to reach this value, and when."
    )
    direction: Literal["up", "down"] | None = Field(
        None, description="Whether it is to rise or fall to the threshold. By default, toward it."
    )
    components: bool = Field(
        False, description="Also give what each component, regressor and holiday adds to `yhat`."
    )
    states: bool = Field(False, description="Also forecast the states.")
    covariance: Covariance = "diagonal"
    seed: Seed = 0

    @property
    def needs_draws(self) -> bool:
        return self.total or self.rollup is not None or self.threshold is not None


class FitOptions(Strict):
    level: Levels = [80, 95]
    include: Annotated[list[Section], AsList] | None = Field(
        None, description="By default one_step and alerts, and posterior where the model has one."
    )
    draws: bool = Field(False, description="Add the draws to the posterior.")
    paths: int = Field(0, ge=0, le=10**9, description="How many state_draws. By default 100.")
    covariance: Covariance = "diagonal"
    seed: Seed = 0


class ForecastRequest(ForecastOptions, Future, Modelling, SeriesData):
    model_config = example(**EXAMPLE_SERIES, h=4)


class FitRequest(FitOptions, Intervening, Modelling, SeriesData):
    model_config = example(**EXAMPLE_SERIES, model=EXAMPLE_MODEL, include=["components"])


class BatchSeries(Future, SeriesData):
    id: SeriesId
    tags: Tags = []
    model: AnyModel | None = Field(None, description="In place of the batch's, for this series.")


class Aggregating(Strict):
    aggregate: Groupings | None = Field(
        None,
        description="Groupings to total by, each a list of tag names; [] is the grand total. All "
        "forecasts are then one joint forecast, whose means and paths add up.",
    )


class SharedTiming(Strict):
    freq: str | None = Field(None, max_length=40, description="For series that give none.")
    timezone: str | None = Field(None, max_length=100, description="For series that give none.")
    duplicates: Duplicates = "error"
    absent: AbsentOption = "missing"


class BatchRequest(Aggregating, SharedTiming, ForecastOptions, Intervening, Modelling):
    model_config = example(series=[{"id": "north", **EXAMPLE_SERIES}], h=4)

    # Each is validated in its turn, so that a bad one spoils no other.
    series: list[SkipValidation[BatchSeries]] = Field(min_length=1)
