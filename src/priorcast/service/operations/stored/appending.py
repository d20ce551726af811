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
from priorcast.service.errors import InvalidInput
from priorcast.service.operations.bands import as_band, band_probabilities
from priorcast.service.operations.stored.freshness import is_stale
from priorcast.service.operations.stored.layout import read_layout
from priorcast.service.operations.stored.ledger import Ledger
from priorcast.service.operations.stored.replay import CHECKPOINT_STEPS
from priorcast.service.operations.stored.series import Series
from priorcast.service.schemas.requests import ForecastOptions
from priorcast.service.schemas.results import Forecast
from priorcast.service.schemas.stored import Outcome
from priorcast.service.settings import settings
from priorcast.service.storage.codec import Unreadable, header_of, view_state

_LEVELS = ForecastOptions().level
_PROBABILITIES = band_probabilities(_LEVELS)
_MOST_SHAPES = 256


class _Bench(NamedTuple):
    """A stepper whose state is a view of `buffer`, which holds it in its stored form."""

    buffer: bytearray
    stepper: Stepper
    floorless: bool


class _Appender(threading.local):
    """Each thread has its own benches."""

    def __init__(self) -> None:
        self._benches: dict[bytes, _Bench] = {}

    def append(
        self,
        ledger: Ledger,
        series: Series,
        y: float | None,
        ds: str | None,
        t: int | None,
        *,
        ahead: bool = False,
    ) -> tuple[Outcome, Forecast | None] | None:
        """The outcome, and with `ahead` the next forecast; or None, having staged nothing."""
        head, layout, model = series
        n = head.n + 1
        if y is None or model is None or head.state is None or not self._is_plain(series, y):
            return None
        stamp, after = _stamps(head.layout, n)
        if (t or n) != n or (layout.calendar and not after):
            return None
        if ds is not None and ds != stamp and not _is_step(series, ds, n):
            return None
        if (bench := self._load(series, head.state)) is None:
            return None
        buffer, stepper, floorless = bench
        system, floor = model.prior.system, -math.inf if floorless else model.prior.floor
        forecast = stepper.step(system, y, layout.watch, floor) if y >= floor else None
        if forecast is None or stepper.state.tally[GUARDED_AT]:
            return None
        below = forecast.cdf(stepper.y).item()
        outcome: Outcome = {
            "t": n,
            "ds": stamp,
            "y": y,
            "status": "appended",
            "yhat": forecast.median().item(),
            "p_value": 2 * min(below, 1 - below),
            "alert": None,
        }
        head = head.stepped(n, ledger.now, bytes(buffer))
        series = Series(head, layout, model)
        learned = not model.given and head.due_at is None
        if learned and is_stale(series, model.prior.with_state(stepper.state), (y,)):
            series = Series(head._replace(due_at=ledger.now), layout, model)
        upcoming: Forecast | None = None
        if ahead:
            forecast = stepper.step(system, math.nan, layout.watch, floor)
            quantiles = forecast.quantiles(_PROBABILITIES) if forecast else None
            if quantiles is None or not math.isfinite(quantiles.sum()):
                return None
            band = as_band(quantiles, _LEVELS)
            upcoming = {
                "t": [n + 1],
                "ds": [after] if after else None,
                "yhat": band["yhat"],
                "intervals": band["intervals"],
                "quantiles": {},
            }
        ledger.put(series)
        ledger.observations.append((head.key, n, y, None))
        ledger.statuses["appended"] += 1
        return outcome, upcoming

    def _is_plain(self, series: Series, y: float) -> bool:
        """Whether the next step needs nothing but its value."""
        head, layout, model = series
        assert model is not None
        return not (
            layout.regressors
            or layout.provisional
            or layout.trouble
            or model.inputs.columns
            or head.intervened_until > head.n
            or head.n >= settings().max_points
            or (head.n + 1) % CHECKPOINT_STEPS == 0
            or (y <= 0 and layout.model_type != "auto" and model.prior.system.power[0] != 1)
        )

    def _load(self, series: Series, state: bytes) -> _Bench | None:
        assert series.model is not None
        try:
            header = header_of(state)
            if (bench := self._benches.get(header)) is None:
                if len(self._benches) >= _MOST_SHAPES:
                    self._benches.clear()
                buffer = bytearray(state)
                views, floorless = view_state(buffer)
                stepper = Stepper(series.model.prior.with_state(views))
                bench = self._benches[header] = _Bench(buffer, stepper, floorless)
        except Unreadable:
            return None
        if len(state) != len(bench.buffer):
            return None
        memoryview(bench.buffer)[:] = state
        return bench


append = _Appender().append


@lru_cache(maxsize=4096)
def _stamps(layout: str, t: int) -> tuple[str | None, str | None]:
    """Of this step and the next. Series that are fed together mostly share them."""
    if (calendar := read_layout(layout).calendar) is None:
        return None, None
    try:
        stamp, after = calendar.stamps(np.array([t, t + 1]))
    except InvalidInput:
        return None, None
    return stamp, after


def _is_step(series: Series, ds: str, t: int) -> bool:
    calendar, snap = series.layout.calendar, series.layout.duplicates != "error"
    return calendar is not None and calendar.steps([ds], snap=snap).item() == t
