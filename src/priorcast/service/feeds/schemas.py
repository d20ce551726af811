"""Requests about feeds, and their results."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field
from typing_extensions import TypedDict

from priorcast.core.buckets import Gathering
from priorcast.forecasting.schemas.requests import Modelling, example
from priorcast.schema import Name, Note
from priorcast.service.series.alerting import (
    DEFAULT_ALERTING,
    AlertingOption,
    Duration,
    ShownAlerting,
    seconds_in,
)
from priorcast.service.series.schemas import KeepSteps

_DAY = 86_400


def _divides_a_day(freq: str) -> str:
    if (seconds := seconds_in(freq)) % 1 or _DAY % seconds:
        raise ValueError("a feed's steps are whole seconds that divide a day, such as 5min or 1h")
    return freq


class FeedRequest(Modelling):
    model_config = example(match={"__name__": "node_load1"}, freq="5min", merge="mean")

    match: dict[Name, Note] = Field(
        max_length=20, description="The labels that a sample has to have. __name__ is its metric."
    )
    freq: Annotated[Duration, AfterValidator(_divides_a_day)] = "5min"
    merge: Annotated[Gathering, BeforeValidator(lambda how: "sum" if how == "add" else how)] = (
        "mean"
    )
    keep_steps: KeepSteps = None
    alerting: AlertingOption = DEFAULT_ALERTING
    max_series: int = Field(10_000, ge=1, le=1_000_000)
    grace: Duration | None = Field(
        None, description="How long a step waits for its last samples. By default 10s to 30s."
    )


class FeedDetail(TypedDict):
    """`series` is how many it has, and `last_error` why it last refused a sample or a step."""

    name: str
    match: dict[str, str]
    freq: str
    merge: Gathering
    model: dict[str, Any]
    monitor: str | None
    sensitivity: float
    keep_steps: int | None
    alerting: ShownAlerting
    max_series: int
    grace: str
    series: int
    last_error: str | None
    created_at: str


class FeedList(TypedDict):
    feeds: list[FeedDetail]
