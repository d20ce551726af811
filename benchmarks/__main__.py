"""Run the speed benchmarks, or those named: `python -m benchmarks engine serving`."""

import importlib
import os
import sys

SUITES = (
    "engine",
    "serving",
    "batch",
    "store",
    "fleet",
    "business",
    "mcmc",
    "jobs",
    "classical",
    "monitor",
    "files",
    "impact",
    "planning",
)
ON_REQUEST = (
    "calibration",
    "impact_calibration",
    "incidents",
    "live",
    "soak",
    "night",
    "inventory",
    "totals",
    "related",
    "robustness",
    "estimates",
    "fuzz",
)

if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    if unknown := set(sys.argv[1:]) - {*SUITES, *ON_REQUEST}:
        sys.exit(f"No benchmark {sorted(unknown)}. Choose from {[*SUITES, *ON_REQUEST]}.")
    for name in sys.argv[1:] or SUITES:
        print(name, flush=True)
        importlib.import_module(f"benchmarks.{name}").main()
