"""Made-up series in the shapes that businesses have, each with the rule that made it."""

import numpy as np
import pandas as pd

SEEDS = (0, 1, 2)
WEEK = np.array([1.0, 0.95, 1.0, 1.05, 1.2, 1.3, 0.75])


def stamps(times):
    return np.datetime_as_string(times.to_numpy(), "m").tolist()


class Daily:
    """Days from `start` to `end`, about a level, with a weekly shape and 7% noise."""

    def __init__(self, start, end, level, seed):
        self.days, self.rng = pd.date_range(start, end), np.random.default_rng(seed)
        self.y = level * WEEK[self.days.day_of_week] * self.rng.lognormal(0, 0.07, len(self.days))

    def body(self, h):
        """The request that holds back the last h days."""
        return {"y": self.y[:-h].round(2).tolist(), "ds": stamps(self.days[:-h])}


def band(forecast, level="95"):
    interval = forecast["intervals"][level]
    return np.array([interval["lo"], forecast["yhat"], interval["hi"]])


def coverage(forecast, truth, level="95"):
    low, _, high = band(forecast, level)
    return np.mean((low <= truth) & (truth <= high))
