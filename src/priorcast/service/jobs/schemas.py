"""Jobs as callers see them."""

from typing_extensions import TypedDict

from priorcast.errors import Failure
from priorcast.service.storage.jobs import Status


class JobAccepted(TypedDict):
    id: str
    status: Status


class JobState(JobAccepted):
    """`progress` runs from 0 to 1. `attempts` is the most that any part has needed.

    `label` is the request's Priorcast-Label, or else the name of its run or its table's one series.
    """

    kind: str
    series_id: str | None
    label: str | None
    model_type: str | None
    series_count: int | None
    progress: float
    error: Failure | None
    attempts: int
    parts: int
    created_at: str
    started_at: str | None
    finished_at: str | None


class JobPage(TypedDict):
    jobs: list[JobState]
    next_cursor: str | None
