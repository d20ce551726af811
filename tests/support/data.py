"""The real data sets, which are read in place or from a package, and never committed."""

import os
from importlib.resources import files
from pathlib import Path

import pandas as pd
import pytest

FOLDER = Path(os.environ.get("PRIORCAST_TEST_DATA", Path(__file__).parents[3] / "shared" / "data"))


def data_path(name):
    if not (FOLDER / name).exists():
        pytest.skip(f"{name} is not in {FOLDER}; set PRIORCAST_TEST_DATA")
    return FOLDER / name


def _yearly(first, y):
    return pd.DataFrame({"ds": [f"{first + i}-01-01" for i in range(len(y))], "y": y})


def _nile():
    from statsmodels.datasets import nile

    return _yearly(1871, nile.load().data.volume.to_numpy())


def _lake_huron():
    from statsmodels.tsa.arima.datasets.brockwell_davis_2002.data.lake import lake

    return _yearly(1875, (570 + lake.to_numpy()).round(2))  # it ships as feet above 570


def _stata_wpi1():
    results = files("statsmodels") / "tsa/statespace/tests/results"
    return pd.read_csv(results / "results_wpi1_ar3_stata.csv")


# These ship with statsmodels, so their tests run without the folder.
PACKAGED = {
    "published/nile.csv": _nile,
    "published/lake_huron.csv": _lake_huron,
    "published/stata_wpi1_ar3.csv": _stata_wpi1,
}


def table(name):
    return PACKAGED[name]() if name in PACKAGED else pd.read_csv(data_path(name))


def series(name, rows=slice(None)):
    """The file's y, and its ds if it has one, as a request's fields."""
    frame = table(name)[rows]
    fields = {"y": [None if pd.isna(value) else value for value in frame.y]}
    return fields | ({"ds": frame.ds.tolist()} if "ds" in frame else {})
