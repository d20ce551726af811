"""What the routes of stored series answer with."""

from typing import Any, Literal, NotRequired

from typing_extensions import TypedDict

from priorcast.core.dlm.monitor import Mode
from priorcast.data.grid import Absent
from priorcast.errors import Caveat, Failure
from priorcast.forecasting.schemas.results import (
    Aggregate,
    Alert,
    BatchFailure,
    FitResult,
    Forecast,
    ForecastResult,
)
from priorcast.models.reports import Chosen
from priorcast.schema import Gappy
from priorcast.service.series.alerting import ShownAlerting


class SeriesSummary(TypedDict):
    """The steps run from `first_t` to `n`, and `version` counts the changes that callers made."""

    id: str
    n: int
    version: int
    freq: str | None
    first_t: int
    first_ds: str | None
    last_ds: str | None
    model_type: str
    tags: list[str]
    updated_at: str


class SeriesDetail(SeriesSummary):
    """A series is `waiting` while it has too few values for a model, and `fitting` during a job.

    One that borrows is also `fitting` until it has been learned with its group as that now is.
    """

    status: Literal["ready", "waiting", "fitting"]
    job: str | None
    model: dict[str, Any]
    chosen: NotRequired[Chosen]
    learned_n: int | None
    log_likelihood: float | None
    monitor: Mode
    sensitivity: float
    timezone: str | None
    regressors: list[str]
    absent: Absent
    keep_steps: int | None
    alerting: ShownAlerting
    filling: bool
    created_at: str
    warnings: list[Caveat]


class SeriesPage(TypedDict):
    series: list[SeriesSummary]
    next_cursor: str | None


class Refusal(TypedDict):
    id: str | None
    status: Literal["failed"]
    error: Failure


class Creation(TypedDict):
    id: str
    status: Literal["created", "unchanged", "replaced"]
    n: int
    version: int
    warnings: list[Caveat]


class ManySeriesResult(TypedDict):
    results: list[Creation | Refusal]
    warnings: list[Caveat]


Status = Literal["appended", "duplicate", "filled", "corrected", "added", "dropped"]


class Outcome(TypedDict):
    """`yhat` is the step's forecast before its value was seen; a duplicate has none."""

    t: int
    ds: str | None
    y: float | None
    censored: NotRequired[bool]
    status: Status
    yhat: float | None
    p_value: float | None
    alert: Alert | None


class UpdateResult(TypedDict):
    id: str
    n: int
    version: int
    results: list[Outcome]
    forecast: Forecast | None
    warnings: list[Caveat]


class NamedOutcome(Outcome):
    id: str


class ManyUpdatesResult(TypedDict):
    results: list[NamedOutcome | Refusal]
    warnings: list[Caveat]


class ObservationPage(TypedDict):
    """`censored` is there only if some step of the page is."""

    t: list[int]
    ds: list[str] | None
    y: Gappy
    x: dict[str, Gappy]
    censored: NotRequired[list[bool]]
    next_cursor: str | None


class EarlierValue(TypedDict):
    t: int
    ds: str | None
    y: float | None
    x: dict[str, float | None]
    censored: NotRequired[bool]
    replaced_at: str


class CorrectionPage(TypedDict):
    corrections: list[EarlierValue]
    next_cursor: str | None


class Versioned(TypedDict):
    id: str
    n: int
    version: int


class StoredForecast(Versioned, ForecastResult):
    pass


class FleetResult(TypedDict):
    results: list[StoredForecast | BatchFailure]
    aggregates: NotRequired[list[Aggregate]]
    next_cursor: str | None
    warnings: list[Caveat]


class Deleted(TypedDict):
    deleted: int


class StoredFit(Versioned, FitResult):
    pass


class InterventionList(TypedDict):
    """Each as it was sent, with its `id` and `created_at`."""

    interventions: list[dict[str, Any]]


class StoredAlert(Alert):
    id: int
    series: str
    historical: bool
    status: Literal["raised", "retracted"]
    raised_at: str
    retracted_at: str | None


class AlertPage(TypedDict):
    """Read oldest first, `next_cursor` is never null: come back with it for what is new."""

    alerts: list[StoredAlert]
    next_cursor: str | None
    has_more: bool
