from types import SimpleNamespace

import pytest

from priorcast.data.tables.data import Timing, series_data
from priorcast.data.tables.options import TableOptions
from priorcast.data.tables.reader import Purpose, read_table
from priorcast.limits import Limits, adopt


@pytest.fixture
def limits():
    """Set limits for one test."""
    yield lambda **values: adopt(Limits(**values))
    adopt(Limits())


@pytest.fixture(scope="session")
def read():
    """Read a file, given as bytes or text, to its series and the codes of its warnings."""

    def read(file, *, duplicates="error", summed=False, **options):
        data = file.encode() if isinstance(file, str) else file
        table = read_table(data, TableOptions(**options), Purpose(summed=summed))
        series, warnings = series_data(table, Timing(None, None, duplicates, 100_000))
        return SimpleNamespace(series=series, codes=[w["code"] for w in warnings], **series[0])

    return read
