"""The real data sets, which are read in place and never committed."""

import os
from pathlib import Path

import pandas as pd
import pytest

FOLDER = Path(os.environ.get("PRIORCAST_TEST_DATA", Path(__file__).parents[3] / "shared" / "data"))


def data_path(name):
    if not (FOLDER / name).exists():
        pytest.skip(f"{name} is not in {FOLDER}; set PRIORCAST_TEST_DATA")
    return FOLDER / name


def table(name):
    return pd.read_csv(data_path(name))


def series(name, rows=slice(None)):
    """The file's y, and its ds if it has one, as a request's fields."""
    frame = table(name)[rows]
    fields = {"y": [None if pd.isna(value) else value for value in frame.y]}
    return fields | ({"ds": frame.ds.tolist()} if "ds" in frame else {})
