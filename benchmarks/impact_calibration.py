"""The impact of an event: coverage in simulations, and placebo dates on real series."""

import numpy as np
import pandas as pd

from benchmarks.impact import measure
from benchmarks.report import show
from tests.support.data import FOLDER
from tests.support.impact import campaign

SIMULATIONS, PLACEBOS = 500, 40
DAILY = (
    *("madrid_transport_daily", "pasta_daily", "toilet_paper_daily", "web_visits_daily"),
    *("wp_log_R_outliers1", "wp_log_peyton_manning"),
)


def coverage() -> None:
    covered, warned = [], []
    for seed in range(SIMULATIONS):
        body, effect = campaign(seed)
        found = measure(body)
        interval = found["average"]["effect"]["intervals"]["95"]
        covered.append(interval["lo"] <= effect <= interval["hi"])
        warned.append(any(each["code"] == "placebo_effect" for each in found["warnings"]))
    share = 100 * np.mean(covered)
    show(f"95% intervals that cover, of {SIMULATIONS}", share, "%", at_least=92)
    show("  the same", share, "%", at_most=98)
    show("  with a season", 100 * np.mean(covered[1::2]), "%")
    show("  warned of a placebo effect", 100 * np.mean(warned), "%")


def placebos() -> None:
    """A date has 100 days to three years before it, and a file's other columns as controls."""
    rng, everywhere = np.random.default_rng(0), []
    for name in DAILY:
        frame = pd.read_csv(FOLDER / "business" / f"{name}.csv", parse_dates=["ds"])
        if "unique_id" in frame:
            frame = frame.pivot(index="ds", columns="unique_id", values="y").reset_index()
        frame, rejected = frame.set_index("ds").sort_index().asfreq("D"), []
        while len(rejected) < PLACEBOS:
            target = "y" if "y" in frame else rng.choice(frame.columns)
            h = int(rng.choice([7, 14, 28, 56]))
            end = int(rng.integers(100 + h, len(frame)))
            rows = frame[max(end - h - rng.choice([100, 365, 1095]), 0) : end]
            if min(rows[target][-h:].count(), rows[target][:-h].count() // 30) == 0:
                continue
            x = {other: rows[other].tolist() for other in rows.columns.drop(target)[:10]}
            body = {"y": rows[target].tolist(), "x": x, "freq": "D", "start": len(rows) - h + 1}
            rejected.append(measure(body)["p_value"] < 0.05)
        show(f"  {name}", 100 * np.mean(rejected), "%")
        everywhere += rejected
    share = 100 * np.mean(everywhere)
    show(f"placebo dates rejected at 5%, of {len(everywhere)}", share, "%", at_most=10)


def main() -> None:
    coverage()
    placebos()
