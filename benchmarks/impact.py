"""How long the impact of an event takes."""

import numpy as np

from benchmarks.report import best_seconds, show
from priorcast.forecasting.impact import IMPACT
from priorcast.models.base import no_progress


def measure(body):
    return IMPACT.run(IMPACT.request(**body), no_progress)


def main() -> None:
    rng = np.random.default_rng(0)
    x = rng.normal(size=(20, 300)).cumsum(axis=1)
    columns = {f"c{j}": each.tolist() for j, each in enumerate(x)}
    for name, weights in (("3 count", np.arange(20) < 3), ("all count", np.ones(20))):
        y = weights @ x + rng.normal(size=300)
        body = {"y": y.tolist(), "x": columns, "freq": "D", "start": 271}
        [seconds] = best_seconds(lambda body=body: measure(body))
        show(f"300 steps, 20 controls of which {name}", seconds, "s", at_most=1)
