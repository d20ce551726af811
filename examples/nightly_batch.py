"""Forecast every series of a pandas frame in one call, and get a frame back.

Usage: python examples/nightly_batch.py http://127.0.0.1:8000
"""

import sys

import numpy as np
import pandas as pd

import priorcast

client = priorcast.Client(sys.argv[1])  # a key, if one is needed, is in PRIORCAST_KEY

# Twenty weeks of simulated daily sales, busiest at weekends, as a warehouse query would give them.
rng = np.random.default_rng(2)
days = pd.date_range("2025-01-06", periods=140)
pattern = np.where(days.day_of_week >= 5, 1.5, 1.0)
sales = pd.concat(
    pd.DataFrame({"unique_id": shop, "ds": days, "y": rng.poisson(usual * pattern)})
    for shop, usual in {"harbour": 120, "market": 300, "station": 60}.items()
)

# Were there thousands of shops, the client would send them as a job and show its progress.
forecasts = client.forecast(sales, h=7, level=90)
print(forecasts.pivot(index="ds", columns="unique_id", values="yhat").round().to_string())
