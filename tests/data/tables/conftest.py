from types import SimpleNamespace

import numpy as np
import pytest

from priorcast.data.intake import from_json, from_table
from priorcast.data.series import SeriesData
from priorcast.data.tables.data import Timing, series_data
from priorcast.data.tables.options import TableOptions
from priorcast.data.tables.reader import Purpose, read_table
from priorcast.forecasting.schemas.requests import BatchRequest, ForecastRequest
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


@pytest.fixture(scope="session")
def intake():
    """Read a file as the routes do, to each series' grid by id, and the warnings by code."""

    def intake(file, **options):
        data = file.encode() if isinstance(file, str) else file
        read = from_json if data[:1] == b"{" else from_table
        request, warnings, label, _ = read(data, options, ForecastRequest, BatchRequest)
        if isinstance(request, ForecastRequest):
            grids = {label: request.grid}
        else:
            shared = request.model_dump(include={"freq", "timezone", "duplicates", "absent"})
            fields = SeriesData.model_fields
            own = {one["id"]: {k: one[k] for k in one.keys() & fields} for one in request.series}
            grids = {id: SeriesData(**shared | one).grid for id, one in own.items()}
        grid = next(iter(grids.values()))
        steps = range(len(grid.y) + 1, len(grid.y) + 2)
        return SimpleNamespace(
            grids=grids,
            grid=grid,
            y=grid.y.tolist(),
            warnings={each["code"]: each for each in warnings + grid.warnings},
            next=grid.calendar and grid.calendar.stamps(np.array(steps))[0],
            period=grid.calendar and (grid.calendar.labels(steps) or [None])[0],
        )

    return intake
