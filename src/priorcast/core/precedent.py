"""What a series has lately done again and again, which is therefore no incident.

A metric with bursts surprises any forecast several times a day. So a value is also held against
the series' own past, with no assumption about its distribution: against the values that it has
often reached, and the amounts by which naive forecasts of it have often missed.

"Often" is in `TIMES` separate stretches of the last `MEMORY` steps. So one earlier incident sets no
precedent, however large it was.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Floats

MEMORY = 4032  # steps: two weeks of five minutes each
TIMES = 3
STRETCH = 48  # steps, or fewer in a short series
MARGIN = 0.2  # by which a precedent has to be passed, as a share of it
_JITTER = 0.01  # of the shortest period, by which a scheduled job may be early or late
_LEAST_STRETCHES = 16
# A short series has shown less of its tails. With this many values over their count added to the
# margin, normal noise passes it about as seldom at any length.
_YOUTH = 30.0


class Precedent(NamedTuple):
    low: float = math.inf
    high: float = -math.inf
    fall: float = 0.0  # by which the best naive forecast has often been too high
    rise: float = 0.0
    values: int = 0  # how many it rests on

    def beyond_range(self, yhat: float, side: int) -> float:
        """Return how far from its forecast a value has to lie, to be beyond the usual range.

        The range is first stretched to hold the forecast, so that foreseen growth is usual.
        """
        low, high = min(self.low, yhat), max(self.high, yhat)
        return (high - yhat if side > 0 else yhat - low) + self._margin * (high - low)

    def beyond_misses(self, side: int) -> float:
        """Return how far from its forecast a value has to lie, to be beyond the usual misses."""
        return (self.rise if side > 0 else self.fall) * (1 + self._margin)

    @property
    def _margin(self) -> float:
        return MARGIN + _YOUTH / max(self.values, 1)


def precedent_of(y: Floats, periods: Sequence[float], width: int = 1) -> Precedent:
    """Measure the end of y, which has NaN in gaps, or else its means over `width` steps.

    The naive forecasts repeat the value before, or the one a period before.
    """
    y = y[-MEMORY:]
    if (count := len(y) - int(np.isnan(y).sum())) < TIMES * width:
        return Precedent(values=count)
    stretch = min(max(count // _LEAST_STRETCHES, 1), STRETCH)
    if width > 1:
        y = np.convolve(y, np.full(width, 1 / width), "valid")
    lags = [width, *(round(period) for period in periods if width < period <= len(y) / 2)]
    rows = np.full((1 + len(lags), -(-len(y) // stretch) * stretch), np.nan)
    rows[0, -len(y) :] = y
    for row, lag in zip(rows[1:], lags, strict=True):
        row[lag - len(y) :] = y[lag:] - y[:-lag]
    peaks = np.fmax.reduce(np.stack([-rows, rows]).reshape(2, len(rows), -1, stretch), axis=3)
    (low, *falls), (high, *rises) = (-np.sort(-peaks)[..., TIMES - 1]).tolist()  # NaN sorts last
    if math.isnan(high):
        return Precedent(values=count)
    misses = [pair for pair in zip(falls, rises, strict=True) if not math.isnan(pair[0])]
    fall, rise = min(misses, key=sum, default=(high + low, high + low))
    return Precedent(-low, high, max(fall, 0.0), max(rise, 0.0), count)


def is_scheduled(before: Floats, periods: Sequence[float], y: float, yhat: float) -> bool:
    """Tell whether the series missed yhat about as far at this time in its last two cycles."""
    side = math.copysign(1, y - yhat)
    for period in (period for period in periods if 2 * period * (1 + _JITTER) < len(before)):
        jitter = int(_JITTER * periods[0])
        times = np.round([[period], [2 * period]]).astype(int) + np.arange(-jitter, jitter + 1)
        reached = np.fmax.reduce(side * (before[-times] - yhat), axis=1).min()
        if abs(y - yhat) <= (1 + MARGIN) * reached:
            return True
    return False
