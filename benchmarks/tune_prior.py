"""Search a column of the prior's table on odd-numbered series: `python -m benchmarks.tune_prior`.

Each median in turn is multiplied and divided by a factor, and a change is kept if it lowers the
score by more than a margin. The score is the geometric mean of the quantile losses of the sets that
the column serves, each over that of the present table. Copy the result into the source by hand.
"""

import argparse
from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.accuracy import arena, demand
from benchmarks.accuracy.competitions import SETS
from benchmarks.accuracy.scorer import METRICS, score
from benchmarks.accuracy.served import predict
from priorcast.core.auto.prior import TABLE

COLUMNS = ("yearly", "monthly", "daily")
MARGIN = 0.001


def competition(name: str, groups: tuple[str, ...], most: int) -> float:
    """Return the geometric mean of MASE and MSIS."""
    cases = [c for c in SETS[name]() if c.number % 2 and (not groups or c.group in groups)]
    scores = [score(case, predict("adapt", case)) for case in cases[:: -(-len(cases) // most)]]
    return float(np.sqrt(np.mean(scores, axis=0)[1 : len(METRICS) - 1].prod()))


def spare_parts(name: str, most: int) -> float:
    series, h = demand.read(name)[::2], demand.SETS[name][0]
    series = series[:: -(-len(series) // most)]
    quantiles = demand.forecast(series[:, :-h], h, total=False)[1].swapaxes(0, 1)
    return float(np.prod(demand.scores(series[:, :-h], series[:, -h:], quantiles)) ** (1 / 3))


def arena_task(name: str, most: int) -> float:
    task = next(each for each in arena.tasks() if each.task == name)
    windows = [window for window in arena.windows_of(task, most // 5) if window.series % 2 == 0]
    losses = [arena.losses(task.file, task.h, task.m, each)[0] for each in windows]
    return arena.score(np.array(losses), task.metric)


def sets_for(column: str) -> list[Callable[[int], float]]:
    if column == "daily":
        sales = [partial(arena_task, f"hierarchical_sales/{each}/short") for each in "DW"]
        return sales + [partial(competition, name, ()) for name in ("m4-hourly", "m4-weekly")]
    parts = [partial(spare_parts, name) for name in demand.SETS if column == "monthly"]
    groups = (column, "quarterly")
    return parts + [partial(competition, name, groups) for name in ("m3", "tourism")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--column", choices=COLUMNS, default="monthly")
    parser.add_argument("--rows", nargs="+", help="by default all")
    parser.add_argument("--series", type=int, default=400, help="the most from each set")
    parser.add_argument("--factors", nargs="+", type=float, default=[3.0, 1.5])
    options = parser.parse_args()
    table, column = TABLE, COLUMNS.index(options.column)
    sets = sets_for(options.column)

    def log_loss() -> float:
        return float(np.mean(np.log([each(options.series) for each in sets])))

    best = start = log_loss()
    for factor in options.factors:
        for name in options.rows or table:
            for step in (factor, 1 / factor):
                row = table[name]
                table[name] = (*row[:column], row[column] * step, *row[column + 1 :])
                if (loss := log_loss()) < best - MARGIN:
                    best = loss
                    break
                table[name] = row
            print(f"{name:<20}{table[name][column]:<12.3g}{np.exp(best - start):.4f}", flush=True)


if __name__ == "__main__":
    main()
