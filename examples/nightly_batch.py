"""Forecast every series of a pandas frame in one job, and read the result back as a frame.

Usage: python examples/nightly_batch.py http://127.0.0.1:8000
"""

import io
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

# Twenty weeks of simulated daily sales, busiest at weekends, as a warehouse query would give them.
rng = np.random.default_rng(2)
days = pd.date_range("2025-01-06", periods=140)
pattern = np.where(days.day_of_week >= 5, 1.5, 1.0)
sales = pd.concat(
    pd.DataFrame({"unique_id": shop, "ds": days, "y": rng.poisson(usual * pattern)})
    for shop, usual in {"harbour": 120, "market": 300, "station": 60}.items()
)

accepted = api.post(
    "/v1/forecast/batch",
    params={"h": 7, "level": 90},
    content=sales.to_csv(index=False),
    headers={"Content-Type": "text/csv", "Prefer": "respond-async"},
)
job = accepted.raise_for_status().headers["Location"]
while api.get(job, params={"wait": 30}).raise_for_status().json()["finished_at"] is None:
    print("Still working...", file=sys.stderr)

result = api.get(f"{job}/result", headers={"Accept": "text/csv"}).raise_for_status()
forecasts = pd.read_csv(io.StringIO(result.text), parse_dates=["ds"])
print(forecasts.pivot(index="ds", columns="unique_id", values="yhat").round().to_string())
