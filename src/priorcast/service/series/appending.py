"""A short cut for the usual update: one unsurprising value, for the step that comes next.

It steps the stored bytes where they lie, at a third of the cost of `observing`, and gives the same
answer. At any doubt it stages nothing and leaves the observation to that.
"""

import math
import threading
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from priorcast.core.dlm.bank import GUARDED_AT
from priorcast.core.dlm.stepper import Stepper
from priorcast.core.dlm.system import BERNOULLI
from priorcast.errors import InvalidInput
from priorcast.forecasting.forecast import point_of
from priorcast.forecasting.schemas.requests import ForecastOptions
from priorcast.forecasting.schemas.results import Forecast
from priorcast.models.bands import as_band, band_probabilities
from priorcast.service.series.caveats import collapse_warnings
from priorcast.service.series.config import read_config
from priorcast.service.series.loading import Series
from priorcast.service.series.replay import CHECKPOINT_STEPS
from priorcast.service.series.schemas import Outcome
from priorcast.service.series.staleness import is_stale
from priorcast.service.series.unit_of_work import UnitOfWork
from priorcast.service.settings import settings
from priorcast.service.storage.codec import StoredState, Unreadable, header_of, view_state

_LEVELS = ForecastOptions().level
_PROBABILITIES = band_probabilities(_LEVELS)
_MOST_SHAPES = 256


class _Workspace(NamedTuple):
    """A stepper, and a state whose arrays are views of `buffer`."""

    buffer: bytearray
    stepper: Stepper
    stored: StoredState


class _Appender(threading.local):
    """Each thread has its own workspaces."""

    def __init__(self) -> None:
        self._workspaces: dict[bytes, _Workspace] = {}

    def append(
        self,
        unit: UnitOfWork,
        series: Series,
        y: float | None,
        ds: str | None,
        t: int | None,
        *,
        ahead: bool = False,
    ) -> tuple[Outcome, Forecast | None] | None:
        """Return the outcome and, with `ahead`, the next forecast; or stage nothing."""
        row, config, model = series
        n = row.n + 1
        if y is None or model is None or row.state is None or not self._is_plain(series, y):
            return None
        stamp, after = _stamps(row.config, n)
        if (t or n) != n or (config.calendar and not after):
            return None
        if ds is not None and ds != stamp and not _is_step(series, ds, n):
            return None
        if (workspace := self._load(series, row.state)) is None:
            return None
        buffer, stepper, stored = workspace
        bank = stored.of(model.prior)
        forecast = stepper.step(bank, y, config.monitoring) if y >= bank.floor else None
        if forecast is None or bank.state.counters[GUARDED_AT]:
            return None
        if config.sampled and collapse_warnings(series, bank):
            return None
        outcome: Outcome = {
            "t": n,
            "ds": stamp,
            "y": y,
            "status": "appended",
            "yhat": forecast.point().item(),
            "p_value": forecast.p_value(stepper.y).item(),
            "alert": None,
        }
        row = row.stepped(n, unit.now, bytes(buffer))
        series = Series(row, config, model)
        learned = not model.given and row.due_at is None
        if learned and is_stale(series, bank, (y,)):
            series = Series(row._replace(due_at=unit.now), config, model)
        upcoming: Forecast | None = None
        if ahead:
            forecast = stepper.step(bank, math.nan, config.monitoring)
            quantiles = forecast.quantiles(_PROBABILITIES) if forecast else None
            if forecast is None or quantiles is None or not math.isfinite(quantiles.sum()):
                return None
            if bank.prefers_mean:
                quantiles[0] = forecast.mean()
            band = as_band(quantiles, _LEVELS, bank.counts)
            upcoming = {
                "t": [n + 1],
                "ds": [after] if after else None,
                "point": point_of(bank, None),
                "counts": bank.counts,
                "yhat": band["yhat"],
                "intervals": band["intervals"],
                "quantiles": {},
            }
        unit.put(series)
        unit.observations.append((row.key, n, y, None))
        unit.statuses["appended"] += 1
        return outcome, upcoming

    def _is_plain(self, series: Series, y: float) -> bool:
        """Return whether the next step needs nothing but its value."""
        row, config, model = series
        assert model is not None
        return not (
            config.regressors
            or config.filling
            or config.provisional
            or config.last_fit_error
            or model.inputs.columns
            or row.intervened_until > row.n
            or row.n >= settings().max_points
            or (row.n + 1) % CHECKPOINT_STEPS == 0
            or model.prior.observation.family == BERNOULLI
            or (y <= 0 and config.model_type != "auto" and model.prior.observation.power[0] != 1)
        )

    def _load(self, series: Series, state: bytes) -> _Workspace | None:
        assert series.model is not None
        try:
            header = header_of(state)
            if (workspace := self._workspaces.get(header)) is None:
                if len(self._workspaces) >= _MOST_SHAPES:
                    self._workspaces.clear()
                buffer = bytearray(state)
                stored = view_state(buffer)
                stepper = Stepper(stored.of(series.model.prior))
                workspace = self._workspaces[header] = _Workspace(buffer, stepper, stored)
        except Unreadable:
            return None
        if len(state) != len(workspace.buffer):
            return None
        memoryview(workspace.buffer)[:] = state
        return workspace


append = _Appender().append


@lru_cache(maxsize=4096)
def _stamps(config: str, t: int) -> tuple[str | None, str | None]:
    """Return the stamps of this step and the next. Series fed together mostly share them."""
    if (calendar := read_config(config).calendar) is None:
        return None, None
    try:
        stamp, after = calendar.stamps(np.array([t, t + 1]))
    except InvalidInput:
        return None, None
    return stamp, after


def _is_step(series: Series, ds: str, t: int) -> bool:
    calendar, snap = series.config.calendar, series.config.duplicates != "error"
    return calendar is not None and calendar.steps([ds], snap=snap).item() == t
