"""Model specs and series that many tests share."""

import numpy as np

UCSC = {
    "type": "dlm",
    "variance": {"n0": 1, "S0": 1},
    "components": [
        {"type": "trend", "order": 2, "discount": 0.9, "m0": [84, -0.3], "C0": 1},
        {"type": "seasonal", "period": 12, "discount": 0.95, "m0": 0, "C0": 1},
    ],
}


def dlm(*components, **fields):
    return {"type": "dlm", "components": list(components), **fields}


def level(*, V, W, m0, C0):
    return dlm({"type": "trend", "W": W, "m0": m0, "C0": C0}, variance={"V": V})


def monthly(count=72, seed=0):
    """A rising, seasonal series near 100, with unit noise."""
    t, rng = np.arange(count), np.random.default_rng(seed)
    return (100 + 0.3 * t + 8 * np.sin(2 * np.pi * t / 12) + rng.normal(size=count)).tolist()


def sold_out(count, seed=0):
    """Daily sales of a demand near 20. Stock runs out on some days, and on a few there is none."""
    rng = np.random.default_rng(seed)
    demand, stock = (
        rng.poisson(20, count),
        rng.choice([0, 14, 18, 99], count, p=[0.1, 0.2, 0.2, 0.5]),
    )
    return {
        "y": np.minimum(demand, stock).tolist(),
        "ds": (np.datetime64("2024-01-01") + np.arange(count)).astype(str).tolist(),
        "censored": (demand >= stock).tolist(),
    }
