"""The monitor's alarms, in the caller's terms."""

import math

import numpy as np

from priorcast.core.arrays import NO_FLAGS, Flags, Floats
from priorcast.core.dlm.filter import Run
from priorcast.core.dlm.monitor import LEVEL_DOWN, LEVEL_UP, OUTLIER, VARIANCE_CHANGE
from priorcast.data.calendar import Calendar
from priorcast.forecasting.bounds import p_values
from priorcast.forecasting.schemas.results import Alert, AlertKind

_KINDS: dict[int, tuple[AlertKind, str]] = {
    OUTLIER: ("outlier", "This value is far from its forecast"),
    LEVEL_UP: ("level_change", "The level has risen"),
    LEVEL_DOWN: ("level_change", "The level has fallen"),
    VARIANCE_CHANGE: ("variance_change", "The series has become more erratic"),
}


def alerts_of(
    run: Run, y: Floats, calendar: Calendar | None, censored: Flags = NO_FLAGS
) -> list[Alert]:
    """Return the alerts of a run through y that kept its forecasts. No bound is ever too low."""
    alerts: list[Alert] = []
    for alarm in run.alarms:
        i = alarm.t - (run.bank.t - len(y)) - 1
        step = run.one_step.steps(slice(i, i + 1))
        value, yhat = float(y[i]), float(step.point()[0])
        kind, message = _KINDS[alarm.verdict]
        rising = value > yhat if kind == "outlier" else alarm.verdict != LEVEL_DOWN
        if (bound := censored[i : i + 1]).any() and not rising:
            continue
        at_least = "at least " if bound.any() else ""
        alerts.append(
            {
                "t": alarm.t,
                "ds": calendar.stamps(np.array([alarm.t]))[0] if calendar else None,
                "kind": kind,
                "direction": "up" if rising else "down",
                "run_length": alarm.since,
                "y": value,
                "yhat": yhat,
                "p_value": float(p_values(step, y[i : i + 1], bound)[0]),
                "message": f"{message}: {at_least}{_in_words(value, yhat)}.",
            }
        )
    return alerts


def _in_words(value: float, yhat: float) -> str:
    """Write both to the decimal place that gives their difference three figures."""
    miss, largest = abs(value - yhat), max(abs(value), abs(yhat))
    if 1e-6 <= miss < math.inf and largest < 1e15:
        places = max(2 - math.floor(math.log10(miss)), 0)
        texts = [
            np.format_float_positional(round(x, places) + 0.0, trim="-") for x in (value, yhat)
        ]
    else:
        texts = [f"{x:.6g}" for x in (value, yhat)]
    return f"{texts[0]}, where {texts[1]} was expected"
