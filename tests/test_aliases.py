"""What earlier releases' docs and benchmarks imported is still there, under its old path."""

from importlib import import_module

import numpy as np
import pytest

from priorcast.data.grid import Grid
from priorcast.models.dlm.estimation import Candidates, Variance

IMPORTED = {
    "core.arrays": ["Floats"],
    "core.classical.correlation": ["autocorrelation"],
    "core.dlm.bank": ["Bank"],
    "core.dlm.components": ["custom", "diagonal", "fourier", "trend"],
    "core.dlm.filter": ["log_likelihoods", "run"],
    "core.dlm.monitor": ["Monitor"],
    "core.dlm.smoother": ["smoothed"],
    "core.dlm.superpose": ["Observation", "superpose"],
    "core.jit": ["compile_kernels"],
    "core.scoring": ["SCORED_PROBABILITIES", "losses"],
    "models.components.base": ["Component", "Draft", "Setting"],
    "service.cli": ["main"],
    "service.errors": ["Loc"],
    "service.ingest.grid": ["Grid"],
    "service.ingest.tables.data": ["Timing", "series_data"],
    "service.ingest.tables.options": ["TableOptions"],
    "service.ingest.tables.reader": ["read_table"],
    "service.models.base": ["unobserved"],
    "service.models.components.base": ["Component", "Draft", "Setting"],
    "service.operations.alerts": ["alerts_of"],
    "service.operations.backtest": ["BACKTEST"],
    "service.operations.base": ["Operation"],
    "service.operations.diagnose": ["DIAGNOSE"],
    "service.operations.fitting": ["filter_series"],
    "service.operations.forecast": ["FORECAST"],
    "service.operations.learning": ["learn_model"],
    "service.operations.stored.freshness": ["GROWTH"],
    "service.schemas.base": ["validate"],
    "service.schemas.data": ["SeriesData"],
    "service.schemas.requests": ["FitRequest", "ForecastRequest"],
}
ADD_A_COMPONENT = '''
from typing import Literal

import numpy as np
from pydantic import Field

from priorcast.core.dlm.components import custom
from priorcast.service.errors import Loc
from priorcast.service.ingest.grid import Grid
from priorcast.service.models.components.base import Component, Draft, Setting


class Fading(Component):
    """An effect that loses a share of itself at each step."""

    type: Literal["fading"]
    keeps: float = Field(gt=0, lt=1)

    def state_count(self, grid: Grid) -> int:
        return 1

    def draft(self, setting: Setting, loc: Loc) -> Draft:
        block = custom([1.0], [[self.keeps]], kind=self.type)
        variance = np.array([setting.spread])
        return Draft(block=lambda values: block, variance=variance, drift=np.ones((1, 1)))
'''


@pytest.mark.parametrize("path", IMPORTED)
def test_an_old_path_has_its_names(path):
    module = import_module(f"priorcast.{path}")
    assert [name for name in IMPORTED[path] if not hasattr(module, name)] == []


def test_an_old_name_is_the_very_object_and_no_copy():
    assert import_module("priorcast.service.ingest.grid").Grid is Grid


def test_the_released_example_of_a_component_runs_as_written():
    namespace = {}
    exec(ADD_A_COMPONENT, namespace)
    component = namespace["Fading"](type="fading", keeps=0.5)
    candidates = Candidates([component], Variance(), None, 1.0, Grid(y=8 * 0.5 ** np.arange(9)))
    settled = candidates.settle(candidates.most_likely(lambda share: None))
    assert settled["variance"]["S0"] < 0.01
