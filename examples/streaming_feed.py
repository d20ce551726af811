"""Feed hourly readings to a stored series, one at a time, and hear when the level changes.

Usage: python examples/streaming_feed.py http://127.0.0.1:8000
"""

import os
import sys

import httpx
import numpy as np
import pandas as pd

key = os.environ.get("PRIORCAST_KEY")
api = httpx.Client(
    base_url=sys.argv[1],
    headers={"Authorization": f"Bearer {key}"} if key else {},
    timeout=60,
)

# Ten days of a simulated pump, whose flow drops for good twelve hours before the end.
hours = np.arange(240)
flow = 80 + 12 * np.sin(2 * np.pi * hours / 24) + np.random.default_rng(1).normal(0, 1.5, 240)
flow[-12:] -= 15
stamps = list(pd.date_range("2025-03-01", periods=240, freq="h").strftime("%Y-%m-%dT%H:%M"))

history = {"y": flow[:-24].tolist(), "ds": stamps[:-24], "tags": ["example"]}
api.put("/v1/series/example-pump?replace=true", json=history).raise_for_status()

for ds, y in zip(stamps[-24:], flow[-24:], strict=True):
    # A reading that carries its time is safe to send twice.
    response = api.post("/v1/series/example-pump/observations", json={"ds": ds, "y": y})
    update = response.raise_for_status().json()
    alert = update["results"][0]["alert"]
    news = f"  {alert['kind']}: {alert['message']}" if alert else ""
    print(f"{ds}  saw {y:5.1f}  next {update['forecast']['yhat'][0]:5.1f}{news}")
