from types import SimpleNamespace

import pytest

from priorcast.service.ingest.tables.data import Timing, series_data
from priorcast.service.ingest.tables.options import TableOptions
from priorcast.service.ingest.tables.reader import read_table


@pytest.fixture(scope="session")
def read():
    """Read a file, given as bytes or text, to its series and the codes of its warnings."""

    def read(file, *, duplicates="error", max_bytes=1 << 20, **options):
        data = file.encode() if isinstance(file, str) else file
        table = read_table(data, TableOptions(**options), max_bytes=max_bytes)
        series, warnings = series_data(table, Timing(None, None, duplicates, 100_000))
        return SimpleNamespace(series=series, codes=[w["code"] for w in warnings], **series[0])

    return read
