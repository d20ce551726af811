"""The monitor's false alerts, and what it finds in three NAB series beside a rolling z-score."""

import json

import numpy as np
import pandas as pd

from benchmarks.report import show
from priorcast.core.arrays import Floats
from priorcast.core.dlm.components import trend
from priorcast.core.dlm.filter import run
from priorcast.core.dlm.monitor import Monitor
from priorcast.core.dlm.superpose import Observation, superpose
from priorcast.forecasting.alerts import alerts_of
from priorcast.forecasting.estimation import learn_model
from priorcast.forecasting.fitted import filter_series
from priorcast.forecasting.schemas.requests import FitRequest
from priorcast.models.base import no_progress
from tests.support.data import FOLDER, series

PROBATION = 0.15  # as in NAB: this share of a series is for learning, and is not scored
Z_WINDOWS = (48, 336, 1000)
SENSITIVITIES = (0.25, 0.5, 1)


def false_alerts() -> None:
    block = trend(1).having(C0=100 * np.eye(1), W=0.01 * np.eye(1))
    bank, rng = superpose([block], Observation(S=1.0, n=1.0)), np.random.default_rng(0)
    clean = rng.normal(size=(400, 500)) + 0.1 * rng.normal(size=(400, 500)).cumsum(axis=1)
    for sensitivity, target in ((1, 2), (2, None), (3, None)):
        count = sum(len(run(bank, y, monitor=Monitor("adapt", sensitivity)).alarms) for y in clean)
        what = f"false alerts in 1,000 clean points, sensitivity {sensitivity}"
        show(what, 1000 * count / clean.size, "", at_most=target)


class Case:
    def __init__(self, name: str, windows: list[list[str]]) -> None:
        self.request = FitRequest(**series(f"monitoring/{name}"), duplicates="mean")
        self.grid = grid = self.request.grid
        assert grid.calendar is not None
        self.start = int(PROBATION * len(grid.y))
        self.model = learn_model(grid.head(self.start), self.request.model, (), no_progress)
        times = pd.to_datetime(grid.calendar.stamps(np.arange(1, len(grid.y) + 1)))
        self.inside = np.array([(times >= a) & (times <= b) for a, b in windows])

    def ours(self, sensitivity: float) -> Floats:
        request = self.request.model_copy(update={"sensitivity": sensitivity})
        fitted = filter_series(self.grid, request, self.model, keep="forecasts")
        flags = np.zeros(len(self.grid.y))
        flags[[alert["t"] - 1 for alert in alerts_of(fitted.run, fitted.y, None)]] = 1
        return flags

    def z_score(self, window: int) -> Floats:
        y = pd.Series(self.grid.y)
        past = y.shift().rolling(window, min_periods=10)
        return np.nan_to_num(((y - past.mean()) / past.std()).abs().to_numpy())

    def score(self, flags: Floats) -> tuple[int, int]:
        """Windows found, and false alerts."""
        flags = (flags > 0) & (np.arange(len(flags)) >= self.start)
        return (self.inside & flags).any(axis=1).sum(), (flags & ~self.inside.any(axis=0)).sum()


def z_score_finds(cases: list[Case], window: int, allowed: int) -> int:
    """With the one threshold that gives it as many false alerts as are allowed."""
    scores = [case.z_score(window) for case in cases]
    outside = [
        z[c.start :][~c.inside.any(axis=0)[c.start :]] for c, z in zip(cases, scores, strict=True)
    ]
    threshold = np.sort(np.concatenate(outside))[-allowed - 1]
    return sum(case.score(z > threshold)[0] for case, z in zip(cases, scores, strict=True))


def main() -> None:
    false_alerts()
    labels = json.loads((FOLDER / "monitoring" / "nab_labels.json").read_text())
    cases = [Case(name, entry["windows"]) for name, entry in labels.items()]
    total = sum(len(case.inside) for case in cases)
    for sensitivity in SENSITIVITIES:
        found, false = np.sum([case.score(case.ours(sensitivity)) for case in cases], axis=0)
        theirs = [z_score_finds(cases, window, false) for window in Z_WINDOWS]
        note = (
            f"{false} false alerts; z-scores over {Z_WINDOWS} steps find {list(map(int, theirs))}"
        )
        what = f"NAB windows found of {total}, sensitivity {sensitivity}"
        show(what, found, "", at_least=max(theirs), note=note)
