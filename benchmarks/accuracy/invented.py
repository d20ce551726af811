"""Made-up business series whose truth is known, built up one trait at a time."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from priorcast.core.arrays import Floats


class Pace(NamedTuple):
    steps: int  # of a comfortable history
    h: int
    cycle: int  # the steps in its main season


PACES = {
    "h": Pace(24 * 24, 48, 24),
    "D": Pace(280, 21, 7),
    "W-MON": Pace(230, 26, 52),
    "MS": Pace(96, 12, 12),
}


class Business:
    """A steady series, until traits change `mean`, its truth, or `upsets`, which are not."""

    def __init__(
        self,
        freq: str,
        level: float,
        seed: int,
        *,
        counts: bool,
        steps: int = 0,
        h: int = 0,
        **times: Any,
    ) -> None:
        self.freq, self.counts, self.rng = freq, counts, np.random.default_rng(seed)
        pace = PACES[freq]
        self.n, self.h, self.cycle = steps or pace.steps, h or pace.h, pace.cycle
        times = {"end": "2025-06-16"} | times
        self.times = pd.date_range(periods=self.n + self.h, freq=freq, **times)
        self.t = np.arange(len(self.times))
        self.mean, self.upsets = np.full(len(self.t), float(level)), np.ones(len(self.t))
        self.x: dict[str, Floats] = {}
        self.noise, self.cumulative = 0.06, False

    @property
    def phase(self) -> Floats:
        """Where each step is in the main season, from 0 to 1."""
        times = self.times
        places = {"h": times.hour, "D": times.day_of_week, "MS": times.month - 1}
        if self.freq in places:
            return np.asarray(places[self.freq] / self.cycle)
        return np.asarray(times.day_of_year / 365.25)

    @property
    def truth(self) -> Floats:
        return self.mean[self.n :]

    def having(self, *traits: Callable[["Business"], None]) -> "Business":
        for trait in traits:
            trait(self)
        return self

    def values(self) -> Floats:
        """Draw the history."""
        mean = (self.mean * np.nan_to_num(self.upsets))[: self.n]
        if self.counts:
            y = self.rng.poisson(mean).astype(float)
        else:
            y = (mean * self.rng.gamma(self.noise**-2, self.noise**2, self.n)).round(2)
        return np.where(
            np.isnan(self.upsets[: self.n]), np.nan, y.cumsum() if self.cumulative else y
        )

    def request(self) -> dict[str, Any]:
        y = [None if np.isnan(value) else value for value in self.values().tolist()]
        body = {"y": y, "ds": [each.isoformat() for each in self.times[: self.n]], "h": self.h}
        if self.x:
            body["x"] = {name: x[: self.n].tolist() for name, x in self.x.items()}
            body["x_future"] = {name: x[self.n :].tolist() for name, x in self.x.items()}
        return body | ({"timezone": str(self.times.tz)} if self.times.tz else {})

    def error(self, yhat: Any) -> float:
        """Return the mean absolute error of a forecast, as a share of the truth's mean."""
        size = max(self.truth.mean(), self.mean.mean() / 4)
        return float(np.abs(np.array(yhat, float) - self.truth).mean() / size)


def closures(series: Business) -> None:
    """Nights, a day of the week, or some weeks of each year."""
    series.mean[(series.phase > 0.12) & (series.phase < 0.27)] = 0


def season(series: Business) -> None:
    series.mean *= np.exp(0.6 * np.sin(2 * np.pi * (series.phase + series.rng.random())))


def narrow_peak(series: Business) -> None:
    series.mean *= 1 + 3 * np.exp(-(((series.phase - 0.42) / 0.05) ** 2))


def growth(series: Business) -> None:
    series.mean *= 0.5 + 1.5 * series.t / series.n


def promotions(series: Business) -> None:
    series.x["promo"] = 1.0 * (series.rng.random(len(series.t)) < 0.3)
    series.mean *= 2.2 ** series.x["promo"]


def prices(series: Business) -> None:
    shares = series.rng.choice([0.7, 0.85, 1.0, 1.0, 1.15], len(series.t))
    series.x["price"] = 8 * shares
    series.mean *= shares**-2


def idle_regressors(series: Business) -> None:
    """One that wanders, one that had hardly moved until now, and one with a long tail."""
    series.x["index"] = 50 + series.rng.normal(size=len(series.t)).cumsum()
    series.x["fee"] = 2 + 0.002 * (series.t > series.n / 3) + 0.4 * (series.t >= series.n)
    series.x["clicks"] = series.rng.pareto(1.5, len(series.t))


def spikes(series: Business) -> None:
    series.upsets[[series.n // 3, series.n - 6]] = 25


def slump(series: Business) -> None:
    """One that ended a little while ago."""
    series.upsets[int(0.84 * series.n) : int(0.92 * series.n)] = 0.14


def step(series: Business) -> None:
    series.mean[int(0.8 * series.n) :] *= 2.5


def gap(series: Business) -> None:
    series.upsets[int(0.7 * series.n) : int(0.9 * series.n)] = np.nan


def running_total(series: Business) -> None:
    """The truth stays that of the increases."""
    series.cumulative = True


def drawn(seed: int) -> Business:
    """Return a series with a random pace, length, size and mix of traits."""
    rng = np.random.default_rng([seed, 1])
    freq, counts = str(rng.choice(list(PACES))), bool(rng.random() < 0.5)
    level = np.exp(rng.uniform(0, 4) if counts else rng.uniform(1, 14))
    steps = int(PACES[freq].steps * np.exp(rng.uniform(-1.3, 0.8)))
    end = pd.Timestamp("2025-01-06") + pd.Timedelta(days=int(rng.integers(365)))
    series = Business(freq, level, seed, counts=counts, steps=steps, end=end)
    series.noise = rng.uniform(0.02, 0.25)
    repeats = steps > 2 * series.cycle  # or nothing could know of a sharp season
    choices = [
        [None, season, narrow_peak if repeats else season],
        [None, None, closures if repeats else None],
        [None, None, growth],
        [None, None, promotions, prices, idle_regressors],
        [None, None, spikes, slump, step, gap],
    ]
    return series.having(*filter(None, (each[rng.integers(len(each))] for each in choices)))
