"""Read 1,000,000 rows of CSV, beside pandas.read_csv: `python -m benchmarks files`.

Each reading has a process of its own, so that its peak memory, imports included, is its own.
Priorcast goes from bytes to request data, and finds the file's dialect itself; pandas is told it.
"""

import multiprocessing
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.memory import peak_megabytes
from benchmarks.report import show

ROWS = 1_000_000
MOST_SECONDS, MOST_MB = 5.0, 1000.0

# Each file's number of series, its date format, and its dialect in pandas' terms.
FILES = {
    "one series by the minute": (1, "%Y-%m-%d %H:%M:%S", {}),
    "1,000 daily series": (1000, "%Y-%m-%d", {}),
    "31.01.2024 09:30;1234,56": (1, "%d.%m.%Y %H:%M", {"sep": ";", "decimal": ","}),
}


def write(path, name):
    import pandas as pd

    count, dates, dialect = FILES[name]
    rng = np.random.default_rng(0)
    index = pd.date_range("2020-01-01", periods=ROWS // count, freq="min" if count == 1 else "D")
    frame = pd.DataFrame(
        {
            "unique_id": np.repeat([f"item_{n}" for n in range(count)], len(index)),
            "ds": np.tile(index.strftime(dates), count),
            "y": rng.gamma(2, 500, ROWS).round(2),
            "promo": rng.integers(0, 2, ROWS),
        }
    )
    frame.to_csv(path, index=False, **dialect)


def with_priorcast(path, name):
    from priorcast.data.tables.data import Timing, series_data
    from priorcast.data.tables.options import TableOptions
    from priorcast.data.tables.reader import read_table

    start = time.perf_counter()
    table = read_table(path.read_bytes(), TableOptions())
    series, _ = series_data(table, Timing(None, None, "error", ROWS))
    return time.perf_counter() - start, peak_megabytes(), sum(sum(one["y"]) for one in series)


def with_pandas(path, name):
    import pandas as pd

    _, dates, dialect = FILES[name]
    start = time.perf_counter()
    frame = pd.read_csv(path, parse_dates=["ds"], date_format=dates, **dialect)
    return time.perf_counter() - start, peak_megabytes(), frame["y"].sum()


def apart(function, *arguments):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for name in FILES:
            apart(write, path, name)
            seconds, mb, total = apart(with_priorcast, path, name)
            peer_seconds, peer_mb, peer_total = apart(with_pandas, path, name)
            np.testing.assert_allclose(total, peer_total)
            what, ratio = f"{ROWS:,} rows, {name}", f"{seconds / peer_seconds:.1f}x pandas"
            show(f"{what}: time", seconds, "s", at_most=MOST_SECONDS, note=ratio)
            show(f"{what}: memory", mb, "MB", at_most=MOST_MB, note=f"{mb / peer_mb:.1f}x pandas")
