from types import SimpleNamespace

import pytest

from priorcast.service.ingest.tables.data import Timing, series_data
from priorcast.service.ingest.tables.options import TableOptions
from priorcast.service.ingest.tables.reader import read_table
from priorcast.service.settings import settings


@pytest.fixture
def limits(monkeypatch):
    """Set limits for one test."""

    def set_limits(**values):
        for name, value in values.items():
            monkeypatch.setenv(f"PRIORCAST_{name.upper()}", str(value))
        settings.cache_clear()

    yield set_limits
    settings.cache_clear()


@pytest.fixture(scope="session")
def read():
    """Read a file, given as bytes or text, to its series and the codes of its warnings."""

    def read(file, *, duplicates="error", **options):
        data = file.encode() if isinstance(file, str) else file
        table = read_table(data, TableOptions(**options))
        series, warnings = series_data(table, Timing(None, None, duplicates, 100_000))
        return SimpleNamespace(series=series, codes=[w["code"] for w in warnings], **series[0])

    return read
