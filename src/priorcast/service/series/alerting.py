"""What a series asks of its incidents, and how they are shown."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field
from typing_extensions import TypedDict

from priorcast.data.frequency import SECOND, parse_frequency
from priorcast.errors import InvalidInput
from priorcast.forecasting.incidents import Direction, Rule
from priorcast.schema import LARGEST_INPUT, Strict

IncidentKind = Literal["high", "low", "silent"]
IncidentStatus = Literal["open", "resolved"]


def seconds_in(duration: str) -> float:
    """Read a length of time, which is written as a frequency is."""
    try:
        frequency = parse_frequency(duration)
    except InvalidInput:
        frequency = None
    if frequency is None or frequency.rule != "fixed" or frequency.length < SECOND:
        raise ValueError(
            f"write a second or more, such as 30s, 15min, 2h or 1D (got {duration[:40]!a})"
        )
    return frequency.length / SECOND


def _a_duration(text: str) -> str:
    seconds_in(text)
    return text.strip()


def _as_direction(value: Any) -> Any:
    """Take the kinds of incident for the directions that raise them."""
    return {"high": "up", "low": "down"}.get(value, value) if isinstance(value, str) else value


Duration = Annotated[str, Field(max_length=40), AfterValidator(_a_duration)]


class Alerting(Strict):
    """Which of a series' excursions and silences become incidents."""

    direction: Annotated[Direction, BeforeValidator(_as_direction)] = "both"
    steps: int = Field(1, alias="for", ge=1, le=1000, description="Steps that it has to last.")
    min_change: float = Field(
        0, ge=0, le=LARGEST_INPUT, description="Its least distance from the forecast, as y is."
    )
    silent_after: Duration | None = Field(
        None, description="How long the series may get no value, such as 15min."
    )

    @property
    def rule(self) -> Rule:
        return Rule(self.direction, self.steps, self.min_change)

    def to_json(self) -> dict[str, Any]:
        """Return the fields that are not at their defaults."""
        return self.model_dump(by_alias=True, exclude_defaults=True)


DEFAULT_ALERTING = Alerting.model_validate({})
AlertingOption = Annotated[
    Alerting, BeforeValidator(lambda sent: {} if sent is None else sent, Alerting | None)
]
ShownAlerting = TypedDict(
    "ShownAlerting",
    {"direction": Direction, "for": int, "min_change": float, "silent_after": str | None},
)


def shown_alerting(alerting: Alerting) -> ShownAlerting:
    return {
        "direction": alerting.direction,
        "for": alerting.steps,
        "min_change": alerting.min_change,
        "silent_after": alerting.silent_after,
    }


class Incident(TypedDict):
    """`started` is its first step and `ended` the first that was back: dates, or else numbers.

    `peak` is the value that was furthest from its forecast, which was `expected`. A silence has
    neither, and runs from the time that the series was last heard from.
    """

    id: int
    series: str
    kind: IncidentKind
    status: IncidentStatus
    started: str | int
    ended: str | int | None
    peak: float | None
    expected: float | None
    opened_at: str
    resolved_at: str | None


class IncidentPage(TypedDict):
    """Read oldest first, `next_cursor` is never null: come back with it for what has changed."""

    incidents: list[Incident]
    next_cursor: str | None
    has_more: bool
