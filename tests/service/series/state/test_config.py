import numpy as np
import pytest

from priorcast.data.grid import to_grid
from priorcast.errors import InvalidInput
from priorcast.service.series.state.config import SeriesConfig

STARTS = [
    ("MS", "1985-07-01", None),
    ("MS", "2024-01-30", None),
    ("ME", "2024-02-29", None),
    ("QS", "2023-02-01", None),
    ("YS", "1951", None),
    ("2W-WED", "2024-01-10", None),
    ("B", "2024-03-01", None),
    ("3D", "2024-03-02T06:00", "America/New_York"),
    ("D", "2024-03-25T00:00+01:00", "Europe/Berlin"),
    ("h", "2024-03-30T20:00+01:00", "Europe/Berlin"),
    ("h", "2024-10-26T20:00", "Europe/Berlin"),
    ("7min", "2024-05-01T10:03+05:30", None),
    ("250ms", "2024-05-01T10:03:00.125Z", None),
]


def config_of(freq, start, timezone):
    grid = to_grid([1.0], ds=[start], freq=freq, timezone=timezone, max_steps=10)
    return SeriesConfig(calendar=grid.calendar)


@pytest.mark.parametrize(("freq", "start", "timezone"), STARTS)
def test_the_stamps_that_series_share_are_each_one_s_own(freq, start, timezone):
    config = config_of(freq, start, timezone)
    for first, count in ((1, 1), (2, 2), (1, 40)):
        own = config.calendar.stamps(np.arange(first, first + count))
        assert config.stamps(first, count) == tuple(own)


def test_there_are_no_stamps_beyond_the_year_9999():
    config = config_of("YS", "9990-01-01", None)
    assert config.stamps(10, 1) == ("9999-01-01",)
    with pytest.raises(InvalidInput):
        config.stamps(10, 2)
