"""Backtests of many series, and of their totals by group."""

from typing import NotRequired

from pydantic import Field, SkipValidation
from typing_extensions import TypedDict

from priorcast.errors import Caveat
from priorcast.forecasting.schemas.evaluation import BacktestOptions, BacktestResult, Scored
from priorcast.forecasting.schemas.requests import (
    EXAMPLE_SERIES,
    Aggregating,
    BatchSeries,
    Intervening,
    Modelling,
    SharedTiming,
    example,
)
from priorcast.forecasting.schemas.results import BatchFailure


class BatchBacktestRequest(Aggregating, SharedTiming, BacktestOptions, Intervening, Modelling):
    model_config = example(series=[{"id": "north", **EXAMPLE_SERIES}], h=2, n_windows=2)

    # Each is validated in its turn, so that a bad one spoils no other.
    series: list[SkipValidation[BatchSeries]] = Field(min_length=1)


class SeriesBacktest(BacktestResult):
    id: str | int


class AggregateBacktest(Scored):
    id: str
    by: dict[str, str]


class GroupingScores(TypedDict):
    """Scores pooled over a grouping's groups; or, where `by` is null, over the series themselves.

    The scaled CRPS is the sum of the CRPS over the sum of the outcomes' sizes.
    """

    by: list[str] | None
    scaled_crps: float | None
    coverage: dict[str, float | None]


class BatchBacktestResult(TypedDict):
    results: list[SeriesBacktest | BatchFailure]
    aggregates: NotRequired[list[AggregateBacktest]]
    groupings: NotRequired[list[GroupingScores]]
    warnings: list[Caveat]
