"""A regressor's values as a model takes them: on its scale, and levelled off beyond its range."""

import math

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.jit import inner, kernel, outlined, warm_up

_LEAST_RATIO = 1e-9  # to its centre, that a value counts as under a log
SCALED, COLUMN, EXCESS = range(3)


@kernel
def levelled(values: Floats, fields: Floats) -> Floats:
    """Return (3, T): the values on their scale, the column, and what it has lost, in spans.

    The `fields` are a regressor's. With no range, `low` and `high` are NaN.
    """
    rows = np.empty((3, len(values)))
    level_into(values, fields, rows)
    return rows


@outlined
def level_into(values: Floats, fields: Floats, rows: Floats) -> None:
    centre, low, high, span, reach, free, intercept, slope, log, above, filled = fields
    low, high = _scaled(low, centre, log), _scaled(high, centre, log)
    width = min(high - low if high != low else span, reach)
    for t in range(len(values)):
        drawn_in = scaled = _scaled(values[t], centre, log)
        if scaled < low - free or scaled > high + free:
            edge = low - free if scaled < low else high + free
            drawn_in = edge + width * math.tanh((scaled - edge) / width)
        column, excess = drawn_in - centre, (scaled - drawn_in) / span
        if above:  # the intercept comes last, so that the regressor's centre gives exactly 0
            column = (0.0 if column < 0 else column) - slope * column - intercept
        if filled and math.isnan(scaled):
            column = excess = 0.0
        rows[SCALED, t], rows[COLUMN, t], rows[EXCESS, t] = scaled, column, excess


@inner
def _scaled(value: float, centre: float, log: float) -> float:
    if not log:
        return value
    ratio = value / centre
    return centre * (1 + math.log(_LEAST_RATIO if ratio < _LEAST_RATIO else ratio))


@warm_up
def _exercise() -> None:
    levelled(np.zeros(1), np.ones(11))
