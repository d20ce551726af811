"""Requests to stored series."""

import unicodedata
from datetime import UTC, datetime
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    AwareDatetime,
    Field,
    RootModel,
    SkipValidation,
    WrapValidator,
    model_validator,
)

from priorcast.core.dlm.monitor import Mode
from priorcast.data.series import (
    Columns,
    Regressor,
    SeriesData,
    Values,
    or_categories,
)
from priorcast.forecasting.schemas.evaluation import BacktestOptions
from priorcast.forecasting.schemas.requests import (
    EXAMPLE_SERIES,
    Aggregating,
    ForecastOptions,
    Future,
    Intervening,
    Modelling,
    SharedTiming,
    Tags,
    example,
)
from priorcast.forecasting.totals.members import HISTORY_STEPS
from priorcast.models.interventions import InterventionSpec, Step
from priorcast.models.registry import AnyModel
from priorcast.schema import AsList, Name, Number, Strict
from priorcast.service.series.alerting import DEFAULT_ALERTING, AlertingOption
from priorcast.service.series.carried_loan import CarriedLoan
from priorcast.service.series.override_spec import OverrideSpec

ID_RULE = "1 to 200 characters, none of them a control character, and not . or .."


def usable_as_id(text: str) -> str:
    unprintable = not text.isprintable() and any(unicodedata.category(c) == "Cc" for c in text)
    if unprintable or text in (".", "..") or not 1 <= len(text) <= 200:
        raise ValueError(f"an id has {ID_RULE}")
    return text


SeriesId = Annotated[str, AfterValidator(usable_as_id)]
# Codes of products and shops often arrive as numbers.
IdInBody = Annotated[SeriesId, Field(coerce_numbers_to_str=True, description=f"{ID_RULE}.")]
AllowGap = Annotated[bool, Field(description="Accept a step that is far beyond the others.")]
Value = Number | None
# A regressor may hold text, which names a category.
OneRegressed = Annotated[Value, WrapValidator(or_categories, json_schema_input_type=Value | str)]
Regressed = Annotated[
    Value | list[Value],
    WrapValidator(or_categories, json_schema_input_type=Value | str | list[Value | str]),
]
_CENSORED = "True where y is only a lower bound on demand, as when stock ran out."
Stamp = Annotated[str, Field(max_length=64)]

KeepSteps = Annotated[
    int | None, Field(ge=2, le=10**9, description="Keep only so many of the latest steps.")
]
MergeRule = Literal["replace", "add", "mean", "max", "min", "last", "rate"]
Merge = Annotated[
    MergeRule,
    Field(description="With any but `replace`, each value joins the step that it falls in."),
]
Cursor = Annotated[
    str, Field(pattern="^([0-9a-f]{2})*$", description="The last page's next_cursor.")
]


class CarriedCorrection(Strict):
    t: Step
    y: Value
    x: dict[Name, Value] = {}
    # A series' fingerprint has its corrections as JSON, so the usual value stays out of that.
    censored: bool = Field(False, exclude_if=lambda censored: not censored)
    replaced_at: AwareDatetime = Field(
        ge=datetime(1970, 1, 1, tzinfo=UTC), le=datetime(9000, 1, 1, tzinfo=UTC)
    )


class CarriedFit(Strict):
    """A posterior's draws, or the state at which a cut series begins, as an export has them."""

    of: str = Field(max_length=64, description="A digest of the model and data that it is for.")
    draws: dict[Name, list[list[Number]]] = Field({}, description="By name, chain and draw.")
    state: str = Field(description="The model as the service stores it.")


class PlannedStep(Strict):
    ds: Stamp | None = None
    t: Step | None = None
    x: dict[Name, OneRegressed] = Field(
        description="The regressors to set at that step. null takes one out of the plan."
    )

    @model_validator(mode="after")
    def _placed(self) -> Self:
        if (self.ds is None) == (self.t is None):
            raise ValueError("give either ds or t, to name the step")
        return self


class _Contents(Intervening, SeriesData):
    y: Values = Field([], description="The values so far, if any; null is missing.")
    x_future: Columns | None = Field(
        None, description="The regressors from the next step on, which become the series' plan."
    )
    plan: list[PlannedStep] = Field([], description="The plan by date or step, as in an export.")
    overrides: list[OverrideSpec] = Field([], max_length=20_000, description="As in an export.")
    tags: Tags = []
    allow_gap: AllowGap = False
    keep_steps: KeepSteps = None
    alerting: AlertingOption = DEFAULT_ALERTING
    filling: bool = Field(False, description="The last step is a sum of events that may yet grow.")
    first_t: Step = Field(
        1, description="The number of the first step, as in a cut series' export."
    )
    paused_until: int = Field(
        0, ge=0, le=2**31, description="keep_steps is paused until this step, as in an export."
    )
    corrections: list[CarriedCorrection] = Field([], description="As in an export.")
    fitted: CarriedFit | None = None
    borrowed: CarriedLoan | None = None


class SeriesRequest(Modelling, _Contents):
    model_config = example(**EXAMPLE_SERIES, tags=["north"])


class NamedSeries(_Contents):
    id: IdInBody


class ManySeriesRequest(SharedTiming, Intervening, Modelling):
    model_config = example(series=[{"id": "north", **EXAMPLE_SERIES}], tags=["shops"])

    # Each is validated in its turn, so that a bad one spoils no other.
    series: list[SkipValidation[NamedSeries]] = Field(min_length=1)
    tags: Tags = []
    allow_gap: AllowGap = False
    keep_steps: KeepSteps = None
    alerting: AlertingOption = DEFAULT_ALERTING


class PatchRequest(Strict):
    """What is left out stays as it is."""

    model_config = example(tags=["north", "open"])

    id: IdInBody | None = None
    tags: Tags | None = Field(None, description="All of the series' tags.")
    x: dict[Name, Regressor | None] | None = Field(
        None, description="A regressor's value at each stored step, or null to drop it."
    )
    keep_steps: KeepSteps = None
    alerting: AlertingOption = DEFAULT_ALERTING


class _Placed(Strict):
    @model_validator(mode="after")
    def _placed_once(self) -> Self:
        if vars(self)["ds"] is not None and vars(self)["t"] is not None:
            raise ValueError("give either ds or t, or neither for the next step")
        return self


class UpdateRequest(_Placed):
    """One observation as scalars, or several as arrays."""

    model_config = example(y=63)

    y: Value | list[Value] = Field(description="null is missing.")
    ds: Stamp | list[Stamp] | None = Field(
        None, description="With neither ds nor t, the next step."
    )
    t: Step | list[Step] | None = Field(None, description="The first step of a series is 1.")
    x: dict[Name, Regressed] | None = None
    censored: bool | list[bool | None] | None = Field(None, description=_CENSORED)
    allow_gap: AllowGap = False
    merge: Merge = "replace"


class Observation(_Placed):
    id: IdInBody
    y: Value
    ds: Stamp | None = None
    t: Step | None = None
    x: dict[Name, OneRegressed] | None = None
    censored: bool | None = Field(None, description=_CENSORED)


class ManyUpdatesRequest(Strict):
    model_config = example(observations=[{"id": "sales", "y": 63}])

    observations: list[SkipValidation[Observation]]
    allow_gap: AllowGap = False
    merge: Merge = "replace"


class StoredForecastRequest(ForecastOptions, Future):
    """`interventions` are a what-if: they apply after the stored ones, and are not kept."""

    model_config = example(h=4)


class Selection(Strict):
    """Stored series. With neither `ids` nor `tags`, all of them."""

    ids: Annotated[list[IdInBody], AsList] | None = None
    tags: Annotated[Tags, Field(max_length=20)] | None = Field(None, description="All must match.")

    @model_validator(mode="after")
    def _chosen_once(self) -> Self:
        if self.ids is not None and self.tags:
            raise ValueError("give either ids or tags, or neither for every series")
        return self


class FleetRequest(Selection, Aggregating, ForecastOptions):
    """With neither `ids` nor `tags`, every series is forecast."""

    model_config = example(tags=["north"], h=4)

    x_future: dict[SeriesId, Columns] = Field({}, description="The regressors, by series.")
    limit: int | None = Field(
        None, ge=1, le=10**9, description="Series in one answer. By default, all."
    )
    cursor: Cursor | None = None
    history: int = Field(
        0, ge=0, le=HISTORY_STEPS, description="How many of its last steps to give with each total."
    )


class FleetBacktestRequest(Selection, Aggregating, BacktestOptions):
    """Each series is backtested with its own model, regressors and interventions."""

    model_config = example(ids=["sales"], h=2, n_windows=2)


class RefitRequest(Strict):
    """What is left out stays as it is."""

    model_config = example(model={"type": "auto"})

    model: AnyModel | None = None
    monitor: Mode | None = None
    sensitivity: float | None = Field(None, ge=0.1, le=5)


class InterventionRequest(RootModel[InterventionSpec]):
    model_config = example(type="level_shift", t=14, percent=10, note="A second shop opens")
