"""Score the automatic model beside statsforecast's forecasters.

AutoETS and AutoTheta run on M3 and Tourism; MSTL, which is made for long and multiple seasons,
runs on the hourly, weekly and business series.
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

COMPETITIONS = ("m3", "tourism", "m4-hourly", "m4-weekly")
OTHERS = (
    *("demand", "arena", "retail", "panels", "operations", "feeds", "business"),
    *("sweep", "effects", "hierarchies", "streaming", "speed"),
)
PARTS = (*COMPETITIONS, *OTHERS)


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("--sets", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--no-peers", dest="peers", action="store_false")
    parser.add_argument(
        "--monitor",
        nargs="+",
        choices=("adapt", "alert", "off"),
        default=["adapt"],
        help="name several to compare them; targets are judged on the first",
    )
    parser.add_argument(
        "--every", type=int, default=1, help="take one series or origin in this many"
    )
    parser.add_argument("--origins", type=int, default=5, help="of each hierarchy")
    parser.add_argument("--processes", type=int, default=min(os.cpu_count() or 1, 2))
    return parser.parse_args()


def main() -> None:
    options = parse()
    # Set before numpy is imported, so that a method's CPU time is that of one core.
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    from benchmarks.accuracy import (
        arena,
        business,
        contest,
        demand,
        effects,
        feeds,
        hierarchies,
        operations,
        panels,
        retail,
        scorer,
        streaming,
        sweep,
    )
    from priorcast.limits import Limits, adopt

    print(f"The scorer reproduces all {scorer.check_scorer()} of M4's published naive scores.")
    one_core = partial(adopt, Limits(max_batch_cores=1))  # or a batch's helpers would go untimed
    with ProcessPoolExecutor(options.processes, get_context("spawn"), one_core) as pool:
        for name in COMPETITIONS:
            if name in options.sets:
                contest.compare(
                    name, pool, monitors=options.monitor, peers=options.peers, every=options.every
                )
        if "demand" in options.sets:
            demand.compare(pool, peers=options.peers, every=options.every)
        if "arena" in options.sets:
            arena.compare(pool, most=None if options.every == 1 else max(400 // options.every, 2))
        for suite in (retail, panels, operations, feeds, effects):
            if suite.__name__.rpartition(".")[2] in options.sets:
                suite.compare(pool, every=options.every)
        if "business" in options.sets:
            for monitor in options.monitor:
                business.backtests(pool, monitor=monitor, peers=options.peers)
        if "sweep" in options.sets:
            sweep.compare(pool, every=options.every)
        if "hierarchies" in options.sets:
            hierarchies.compare(pool, peers=options.peers, origins=options.origins)
    if "streaming" in options.sets:
        streaming.compare()
    if "speed" in options.sets:
        business.long_fits()


if __name__ == "__main__":
    main()
