"""Priorcast's forecasts, through the validation, operation and encoding that serve a request."""

from functools import lru_cache
from typing import Any

import numpy as np
import orjson
import pandas as pd

from benchmarks.accuracy.competitions import Calendar, Case
from benchmarks.accuracy.scorer import LEVELS, Prediction
from priorcast.forecasting.forecast import FORECAST
from priorcast.forecasting.operation import Operation
from priorcast.models.base import no_progress
from priorcast.schema import validate

_LONGEST = 3000


def serve(operation: Operation[Any], body: dict[str, Any]) -> dict[str, Any]:
    """JSON in and JSON out, as a route does it, without the socket."""
    sent = orjson.dumps(body, option=orjson.OPT_SERIALIZE_NUMPY)
    result = operation.run(validate(operation.request, orjson.loads(sent)), no_progress)
    return orjson.loads(orjson.dumps(result, option=orjson.OPT_SERIALIZE_NUMPY))


def as_series(case: Case) -> dict[str, Any]:
    """Values and dates alone: no model, period or frequency is named."""
    dates = {"ds": _stamps(case.calendar)[: case.train.size]} if case.calendar.freq else {}
    return {"y": case.train.tolist(), **dates}


def as_prediction(forecast: dict[str, Any]) -> Prediction:
    bands = {level: forecast["intervals"][str(level)] for level in LEVELS}
    return Prediction(
        np.array(forecast["yhat"]),
        {level: (np.array(band["lo"]), np.array(band["hi"])) for level, band in bands.items()},
    )


def predict(monitor: str, case: Case) -> Prediction:
    body = {**as_series(case), "h": case.test.size, "monitor": monitor}
    return as_prediction(serve(FORECAST, body)["forecast"])


@lru_cache
def _stamps(calendar: Calendar) -> list[str]:
    count = 200 if calendar.freq in ("YS", "QS") else _LONGEST
    stamps = pd.date_range(calendar.start, periods=count, freq=calendar.freq)
    return list(stamps.strftime("%Y-%m-%dT%H:%M" if calendar.freq == "h" else "%Y-%m-%d"))
