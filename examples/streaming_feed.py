"""Feed hourly readings to a stored series, one at a time, and hear when the level changes.

Usage: python examples/streaming_feed.py http://127.0.0.1:8000
"""

import sys

import numpy as np
import pandas as pd

import priorcast

client = priorcast.Client(sys.argv[1])  # a key, if one is needed, is in PRIORCAST_KEY

# Ten days of a simulated pump, whose flow drops for good twelve hours before the end.
hours = np.arange(240)
flow = 80 + 12 * np.sin(2 * np.pi * hours / 24) + np.random.default_rng(1).normal(0, 1.5, 240)
flow[-12:] -= 15
times = pd.date_range("2025-03-01", periods=240, freq="h")
readings = pd.DataFrame({"unique_id": "example-pump", "ds": times, "y": flow})

client.store(readings[:-24], tags=["example"], replace=True)

for row in range(216, 240):
    [outcome] = client.observe(readings[row : row + 1]).itertuples()
    [following] = client.forecast_stored(h=1, ids="example-pump")["yhat"]
    news = f"  {outcome.alert}: {outcome.message}" if outcome.alert else ""
    print(f"{outcome.ds:%Y-%m-%d %H:%M}  saw {outcome.y:5.1f}  next {following:5.1f}{news}")
