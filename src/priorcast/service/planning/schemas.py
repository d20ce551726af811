"""Requests of the planning cycle, and their results."""

from typing import Literal

from pydantic import SkipValidation
from typing_extensions import TypedDict

from priorcast.errors import Caveat
from priorcast.forecasting.schemas.requests import example
from priorcast.schema import Strict
from priorcast.service.series.schemas import IdInBody, PlannedStep, Refusal, Versioned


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
