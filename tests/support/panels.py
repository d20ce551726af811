"""Made-up groups of related series, each with the rule that made it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tests.support.business import stamps

# By frequency: the steps of history, the season's period, and the horizon.
SHAPES = {"h": (336, 24, 24), "D": (120, 7, 14), "W": (156, 52.18, 26), "MS": (60, 12, 12)}
KINDS = ("amounts", "counts", "closures", "signed")


class Panel(NamedTuple):
    """Arrays are (series, steps), and run on through the horizon."""

    ds: list[str]
    means: np.ndarray
    y: np.ndarray
    h: int

    @property
    def future(self):
        return self.means[:, -self.h :]

    def series(self, i, steps=None, **fields):
        """Series i as it is sent, with only its last `steps` if those are given."""
        end = len(self.ds) - self.h
        past = slice(0 if steps is None else end - steps, end)
        return {"id": f"s{i}", "y": self.y[i, past].tolist(), "ds": self.ds[past], **fields}

    def peers(self, **fields):
        """All but the first, which a test cuts short."""
        return [self.series(i, **fields) for i in range(1, len(self.y))]


def panel(freq="MS", kind="amounts", count=7, seed=0, *, alike=True, spread=0.3):
    """Series of several sizes that share a season of two harmonics, or each have their own."""
    (steps, period, h), rng = SHAPES[freq], np.random.default_rng(seed)
    t = np.arange(steps + h)
    phases = rng.uniform(0, 2 * np.pi, (2, 1 if alike else count, 1))
    season = sum(0.4 / k * np.sin(2 * np.pi * k * t / period + phases[k - 1]) for k in (1, 2))
    logs = season + rng.normal(0, spread, (count, 1))
    noise = rng.normal(0, 0.08, logs.shape)
    if kind == "signed":
        means, y = 20 * logs, 20 * (logs + noise)
    elif kind == "counts":
        y = rng.poisson(means := 12 * np.exp(logs)).astype(float)
    else:
        means = 300 * np.exp(logs) * (t % round(period) > 0 if kind == "closures" else 1)
        y = (means * np.exp(noise)).round(2)
    return Panel(stamps(pd.date_range("2019-01-06", periods=len(t), freq=freq)), means, y, h)
