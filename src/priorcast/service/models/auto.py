"""The automatic model."""

from dataclasses import replace
from typing import ClassVar, Literal

from priorcast.core.dlm.monitor import Mode
from priorcast.service.ingest.grid import Grid
from priorcast.service.models.base import Model, ModelSpec, Progress
from priorcast.service.models.dlm import Dlm


class Auto(ModelSpec):
    """A trend, the frequency's seasonal where the history has two cycles, and every regressor."""

    default_monitor: ClassVar[Mode] = "adapt"

    type: Literal["auto"]

    def seconds(self, grid: Grid) -> float:
        return _usual(grid).seconds(grid)

    def learn(self, grid: Grid, progress: Progress) -> Model:
        return replace(_usual(grid).learn(grid, progress), spec={"type": "auto"})


def _usual(grid: Grid) -> Dlm:
    seasonals = [
        {"type": "seasonal", "period": p} for p in grid.periods[:1] if 2 * p <= len(grid.y)
    ]
    regression = [{"type": "regression"}] if grid.x else []
    components = [{"type": "trend", "order": 2}, *seasonals, *regression]
    return Dlm.model_validate({"type": "dlm", "components": components})
