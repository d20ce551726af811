"""Made-up series around holidays, drawn by the day or the hour and summed to any frequency."""

import holidays
import numpy as np
import pandas as pd

from tests.support.business import stamps

SHOP = np.array([1.0, 0.95, 1.0, 1.05, 1.2, 1.3, 0.75])
OFFICE = np.array([1.0, 1.0, 1.0, 1.0, 1.0, 0.3, 0.3])
LEVELS = {"amounts": 900.0, "counts": 14.0}


def firsts(country, name, years=range(2008, 2028)):
    """The first day of a holiday in each year that has it."""
    calendars = [holidays.country_holidays(country, years=year, language="en_US") for year in years]
    days = [each.get_named(name, lookup="exact") for each in calendars]
    return pd.DatetimeIndex([min(each) for each in days if each])


class Dated:
    """Its `mean` is by the day, or by the hour, from `start` to `end`."""

    def __init__(self, start, end, kind, seed, *, week=SHOP, hourly=False):
        self.times = pd.date_range(start, f"{end} 23:00", freq="h" if hourly else "D")
        self.days, self.kind, self.rng = self.times.normalize(), kind, np.random.default_rng(seed)
        self.mean = LEVELS[kind] * week[self.times.day_of_week]

    def around(self, anchors, offsets, factors):
        """Multiply the days at these offsets by a broken line through the factors."""
        for anchor in anchors:
            self.mean = self.mean * np.interp((self.days - anchor).days, offsets, factors, 1, 1)
        return self

    def case(self, origin, country, freq=None):
        """Return a request that ends before `origin`, and the truth from then on."""
        mean = pd.Series(self.mean, self.times)
        if freq:
            mean = mean.resample(freq, label="left", closed="left").mean()[1:-1]
        y = (
            self.rng.poisson(mean)
            if self.kind == "counts"
            else mean * self.rng.lognormal(0, 0.05, len(mean))
        )
        n = int((mean.index < origin).sum())
        body = {
            "y": np.array(y)[:n].round(2).tolist(),
            "ds": stamps(mean.index[:n]),
            "h": len(mean) - n,
        }
        return body | {"model": {"type": "auto", "holidays": country}}, mean[n:]


def miss(result, truth, focus=slice(None)):
    """The mean absolute error at these dates, as a share of their truth."""
    errors = (truth - result["forecast"]["yhat"]).abs()
    return errors[focus].sum() / truth[focus].sum()
