"""Series for a release's record, each of which stores a kind of state that the others do not."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tests.support.models import dlm, monthly
from tests.support.stored import days, months

LEVEL = {"type": "trend"}


class Family(NamedTuple):
    body: dict  # of the PUT
    row: dict  # an observation that can follow, or fill the gap at step 21
    future: dict = {}


def _family(y, row, future=None, **body):
    y = np.round(y, 2).tolist()
    return Family({"y": [*y[:20], None, *y[21:]], **body}, row, future or {})


def _hours(rng):
    """Three weeks of readings over a change of the clocks, which end in a fall."""
    hours = pd.date_range("2024-03-15", periods=24 * 21, freq="h", tz="Europe/Berlin")
    y = 80 + 12 * np.sin(2 * np.pi * hours.hour.to_numpy() / 24) + rng.normal(size=len(hours))
    y[-6:] -= 15
    return _family(y, {"y": 65}, ds=[hour.isoformat() for hour in hours], timezone="Europe/Berlin")


def _shop(rng):
    """Days with closed Sundays, a peak on each first of the month, and named holidays."""
    dates = pd.date_range("2024-01-01", periods=300)
    y = rng.normal(500, 20, 300) * (dates.day_of_week < 6) * (1 + (dates.day == 1))
    return _family(y, {"y": 500}, ds=days(300), model={"type": "auto", "holidays": "DE"})


def families():
    rng, ds = np.random.default_rng(0), months(60)
    dispersed = dlm(LEVEL, family="negative_binomial")
    counts, tiers = rng.poisson(3, 60) * (rng.random(60) < 0.6), ["low", "mid", "high"]
    variance = {"V": {"column": "se2"}}
    return {
        "counts": _family(counts, {"y": 2}, ds=ds),
        "closed days": _shop(rng),
        "hours": _hours(rng),
        "bounded": _family(monthly(60), {"y": 99}, model={"type": "auto", "bounds": [0, 125]}),
        "poisson": _family(counts, {"y": 2}, model=dlm(LEVEL, family="poisson")),
        "negative binomial": _family(counts, {"y": 2}, model=dispersed),
        "bernoulli": _family(np.sign(counts), {"y": 1}, model=dlm(LEVEL, family="bernoulli")),
        "reference": _family(monthly(60), {"y": 120}, model=dlm(LEVEL, prior="reference")),
        "known variances": _family(
            monthly(60),
            {"y": 120, "x": {"se2": 2}},
            {"x_future": {"se2": [1, 2, 3]}},
            x={"se2": rng.uniform(1, 9, 60).round(1).tolist()},
            model=dlm(LEVEL, variance=variance),
        ),
        "categories": _family(
            monthly(60),
            {"y": 120, "x": {"tier": "mid"}},
            {"x_future": {"tier": tiers}},
            x={"tier": rng.choice(tiers, 60).tolist()},
            keep_steps=50,
        ),
    }


FAMILIES = families()
