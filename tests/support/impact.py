"""Series with control series and a known effect."""

import numpy as np
from scipy.signal import lfilter


def campaign(seed, *, controls=None, seasonal=None):
    """Return a request for /v1/impact, and the true average effect.

    Controls wander, and share a factor. One to three of them move the series, or all do a little.
    What they leave is noise, an autoregression, or noise about a wandering level.
    """
    rng = np.random.default_rng(seed)
    controls = controls or int(rng.choice([1, 2, 5, 10, 20, 50]))
    seasonal = seed % 2 == 1 if seasonal is None else seasonal
    before, after = int(rng.integers(70, 300)), int(rng.integers(10, 60))
    T = before + after
    walks = lfilter([1], [1, -rng.choice([0.9, 0.99, 1])], rng.normal(size=(controls + 1, T)))
    x = 100 + walks[1:] + rng.choice([0, 1]) * walks[0]
    beta = np.zeros(controls)
    if rng.random() < 0.25:
        beta[:] = rng.uniform(0, 2, controls) / controls
    else:
        beta[: rng.integers(1, 4)] = rng.uniform(0.3, 1.5)
    noise = rng.normal(size=(2, T))
    errors = [
        noise[0],
        lfilter([1], [1, -rng.uniform(0.3, 0.9)], noise[0]),
        noise[0] + rng.uniform(0.03, 0.5) * noise[1].cumsum(),
    ][rng.integers(3)]
    y = beta @ x + errors + seasonal * np.resize(rng.normal(0, 3, 7), T)
    effect = float(rng.choice([0, 2, 10]))
    y[before:] += effect
    columns = {f"c{j}": column.tolist() for j, column in enumerate(x)}
    return {"y": y.tolist(), "x": columns, "freq": "D", "start": before + 1}, effect
