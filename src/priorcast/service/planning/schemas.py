"""Requests of the planning cycle, and their results."""

from typing import Annotated, Any, ClassVar, Literal, NotRequired, Self

from pydantic import Field, SkipValidation, model_validator
from typing_extensions import TypedDict

from priorcast.data.tables import names
from priorcast.data.tables.records import Records
from priorcast.errors import Caveat
from priorcast.forecasting.accuracy import Accuracy
from priorcast.forecasting.schemas.requests import Groupings, Horizon, example
from priorcast.forecasting.schemas.results import Aggregate, BatchFailure, Forecast
from priorcast.models.interventions import Step
from priorcast.schema import AsList, Strict
from priorcast.service.series.override_spec import OverrideFields, OverrideSpec
from priorcast.service.series.results import Refusal, Versioned
from priorcast.service.series.schemas import IdInBody, PlannedStep, Selection, Stamp


class PlanRow(PlannedStep):
    id: IdInBody


class PlansRequest(Strict):
    model_config = example(rows=[{"id": "sales", "ds": "2025-01-01", "x": {"price": 9.5}}])

    # Each is validated in its turn, so that a bad one spoils no other.
    rows: list[SkipValidation[PlanRow]]


class PlanOutcome(TypedDict):
    """A row for a step that has `passed` is not stored. `t` is null until a date can be placed."""

    id: str
    t: int | None
    ds: str | None
    status: Literal["planned", "unchanged", "passed"]


class PlansResult(TypedDict):
    results: list[PlanOutcome | Refusal]
    warnings: list[Caveat]


class StoredPlan(Versioned):
    """The planned steps that are still to come, with null for a regressor that one leaves out."""

    t: list[int | None]
    ds: list[str | None] | None
    x: dict[str, list[float | str | None]]


class OverrideRow(OverrideSpec, Selection):
    """With `tags`, a `value` is the group's total, which is shared in proportion."""

    @model_validator(mode="before")
    @classmethod
    def _as_tables_have_it(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        data = {
            "ids" if name == "id" and "ids" not in data else name: v for name, v in data.items()
        }
        if isinstance(data.get("ds"), int) and "t" not in data:
            data["t"] = data.pop("ds")
        if isinstance(data.get("tags"), str):
            data["tags"] = [tag.strip() for tag in data["tags"].split(";")]
        return data

    @model_validator(mode="after")
    def _chosen(self) -> Self:
        if not (self.ids or self.tags):
            raise ValueError("say which series it is for, with either ids or tags")
        return self


class OverridesRequest(OverrideFields, Selection):
    """One override, or several as `rows`. The fields beside those are their defaults."""

    model_config = example(ids=["sales"], ds="2025-01-01", percent=10, note="A trade fair")
    records: ClassVar[Records] = Records(
        "rows",
        numbers=("value", "percent"),
        times=("ds", "t", "until"),
        texts=("tags", "note"),
        percents=("percent",),
        headings={
            **dict.fromkeys((*names.TIMES, "from", "start"), "ds"),
            **dict.fromkeys(("to", "end"), "until"),
            **dict.fromkeys(("yhat", "y", "override"), "value"),
            **{"step": "t", "tag": "tags", "comment": "note", "reason": "note"},
        },
        example="unique_id,ds,until,percent,note\nsales,2025-01-01,2025-04-01,10,A trade fair\n",
    )

    # Each is validated in its turn, so that a bad one spoils no other.
    rows: list[SkipValidation[OverrideRow]] | None = None


class Override(TypedDict):
    """It has `ids` or `tags`, as it was made, and now applies to `series_count` series.

    Its steps are given as they are in the first of those.
    """

    id: int
    ids: list[str] | None
    tags: list[str] | None
    series_count: int
    ds: str | None
    t: int | None
    until: int | str
    value: float | None
    percent: float | None
    note: str | None
    created_at: str


class NewOverride(Override):
    status: Literal["created"]
    warnings: list[Caveat]


class OverridesResult(TypedDict):
    results: list[NewOverride | Refusal]
    warnings: list[Caveat]


class OverridePage(TypedDict):
    overrides: list[Override]
    next_cursor: str | None


class RunSummary(TypedDict):
    """As it was saved: so many series have a forecast in it, and so many an error.

    `request` is what was asked for, less any `ids` and `x_future`.
    """

    name: str
    created_at: str
    saved: int
    failed: int
    request: dict[str, Any]


class NewRun(RunSummary):
    failures: list[BatchFailure]
    warnings: list[Caveat]


class RunPage(TypedDict):
    runs: list[RunSummary]
    next_cursor: str | None


class SavedForecast(TypedDict):
    """`id` is the series' present one, and `version` the one that it had."""

    id: str
    version: int
    forecast: Forecast
    warnings: list[Caveat]


class Run(RunSummary):
    results: list[SavedForecast | BatchFailure]
    aggregates: NotRequired[list[Aggregate]]
    next_cursor: str | None
    warnings: list[Caveat]


class Reasons(TypedDict):
    data: float
    plan: float
    override: float
    learning: float


class ForecastChange(TypedDict):
    """The sums of `yhat` over the `steps` that both runs have. `components` add up to `change`."""

    id: str
    ds: int | str
    until: int | str
    steps: int
    before: float
    after: float
    change: float
    components: Reasons


class RunChanges(TypedDict):
    """`compared` counts the series that both runs have steps of."""

    name: str
    since: str
    compared: int
    results: list[ForecastChange]
    warnings: list[Caveat]


class AccuracyRequest(Selection):
    model_config = example(lag=1, limit=20)

    runs: Annotated[list[IdInBody], Field(max_length=10_000), AsList] | None = Field(
        None, description="By default, all."
    )
    from_: Step | Stamp | None = Field(
        None, alias="from", description="The first step to score, as a date or a number."
    )
    until: Step | Stamp | None = Field(None, description="The last.")
    lag: Annotated[list[Horizon], Field(max_length=20_000), AsList] | None = Field(
        None, description="Only forecasts made so many steps ahead. 1 is a run's first step."
    )
    aggregate: Groupings | None = Field(
        None, description="Groupings, each a list of tag names, whose series' errors are pooled."
    )
    order: Literal["worst", "wape", "bias", "override", "id"] = Field(
        "worst",
        description="Of the series. First come the most units of error; the highest wape; the most "
        "units too high or too low; or the most harm from overrides.",
    )
    limit: int | None = Field(None, ge=0, le=10**9, description="Series to list. By default, all.")


class LagAccuracy(Accuracy):
    lag: int


class SeriesAccuracy(Accuracy):
    id: str


class GroupAccuracy(SeriesAccuracy):
    by: dict[str, str]


class AccuracyResult(TypedDict):
    overall: Accuracy
    by_lag: list[LagAccuracy]
    aggregates: list[GroupAccuracy]
    results: list[SeriesAccuracy]
    warnings: list[Caveat]
