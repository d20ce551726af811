"""Requests to tune discounts and to backtest, and their results."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from typing_extensions import TypedDict

from priorcast.core.predictive import Point
from priorcast.data.series import SeriesData
from priorcast.errors import Caveat
from priorcast.forecasting.schemas.requests import (
    EXAMPLE_MODEL,
    EXAMPLE_SERIES,
    Horizon,
    Intervening,
    Levels,
    Modelling,
    PointOption,
    example,
)
from priorcast.models.bands import Band
from priorcast.models.dlm.spec import Dlm
from priorcast.schema import Gappy, Seed, Strict

Criterion = Literal["likelihood", "mse"]
_Discount = Annotated[float, Field(ge=0.01, le=1)]


class Range(Strict):
    """From start to stop, both included."""

    start: _Discount
    stop: _Discount = 1.0
    step: float = Field(ge=1e-5, le=1)

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if self.stop < self.start:
            raise ValueError("start is above stop; swap them")
        return self

    def values(self) -> list[float]:
        return list(np.arange(self.start, self.stop + 1e-9, self.step).round(9).tolist())


class TuneRequest(SeriesData):
    model_config = example(**EXAMPLE_SERIES, model={**EXAMPLE_MODEL, "discount": "auto"})

    model: Dlm = Field(description='With "auto" for each discount to be tuned.')
    criterion: Criterion = "likelihood"
    grid_: Annotated[list[_Discount], Field(min_length=1)] | Range | None = Field(
        None,
        alias="grid",
        description="The values that each discount may take. Without it, any from 0.6 to 1.",
    )


class Surface(TypedDict):
    """`scores` nests one list for each discount, the first outermost, each over all of `grid`.

    `guarded` nests alike, and is true where the score is that of discounts that were held back.
    """

    discounts: list[str]
    grid: list[float]
    scores: list[Any]
    guarded: list[Any]


class TuneResult(TypedDict):
    model: dict[str, Any]
    criterion: Criterion
    discounts: dict[str, float]
    score: float
    surface: Surface
    warnings: list[Caveat]


class BacktestOptions(Strict):
    h: Horizon = 1
    n_windows: int | None = Field(
        None, ge=1, le=10**6, description="By default up to 5, within the series' second half."
    )
    step_size: Horizon | None = Field(None, description="Between origins. By default h.")
    refit: bool = Field(
        True, description="Learn the model afresh at each origin, or only update the first one."
    )
    season_length: Horizon | None = Field(
        None, description="For seasonal naive, MASE and MSIS. By default the frequency's."
    )
    level: Levels = [80, 95]
    point: PointOption = None
    seed: Seed = 0


class BacktestRequest(BacktestOptions, Intervening, Modelling, SeriesData):
    model_config = example(**EXAMPLE_SERIES, h=2, n_windows=2)


class Scores(TypedDict):
    mae: float | None
    rmse: float | None
    smape: float | None
    mase: float | None
    crps: float | None
    msis: float | None
    coverage: dict[str, float | None]


class Comparison(TypedDict):
    """`seasonal_naive` repeats the last season, and `naive` the last value."""

    model: Scores
    seasonal_naive: Scores
    naive: Scores


class Window(TypedDict):
    """`origin` is the last step that its forecast could see."""

    origin: int
    t: list[int]
    ds: list[str] | None
    y: Gappy
    forecast: Band
    seasonal_naive: Band
    naive: Band
    scores: Comparison


class StepScores(Comparison):
    step: int


class Scored(TypedDict):
    """Each window was given the true future of the `known_regressors`, as if it had been known."""

    known_regressors: list[str]
    point: Point
    season_length: int
    scores: Comparison
    by_step: list[StepScores]
    windows: list[Window]


class BacktestResult(Scored):
    """`model` and `point` are the last window's.

    Each window was given the true future of the `known_regressors`, as if it had been known.
    """

    model: dict[str, Any]
    warnings: list[Caveat]
