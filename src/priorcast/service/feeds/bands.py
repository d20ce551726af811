"""Stored series' forecasts and incidents, in Prometheus' text format."""

import re
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from prometheus_client.utils import floatToGoString

from priorcast.data.calendar import Calendar
from priorcast.data.stamps import write_stamp
from priorcast.errors import Conflict, InvalidInput
from priorcast.forecasting.schemas.requests import ForecastOptions
from priorcast.forecasting.schemas.results import Forecast
from priorcast.limits import check_limit
from priorcast.service.feeds.feed import METRIC
from priorcast.service.series.queries.forecasts import read_forecast
from priorcast.service.series.schemas import StoredForecastRequest
from priorcast.service.series.state.bulk_runs import alike, forecasts_of, run_group, runnable
from priorcast.service.series.state.config import read_config
from priorcast.service.series.state.series import load
from priorcast.service.storage import incidents
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.database import database
from priorcast.service.storage.series import SeriesRow

_AT_ONCE = 100  # series whose models are held together
_MOST_BEHIND = 400  # steps. A series that ended earlier than this does not follow the clock.
_OWN_LABELS = ("series", "metric")
_FAMILIES = {
    "priorcast_forecast": "The point forecast of a stored series.",
    "priorcast_forecast_lower": "The lower end of its interval.",
    "priorcast_forecast_upper": "The upper end of its interval.",
    "priorcast_incident": "1 while the series has an open incident, and otherwise 0.",
}


class Band(NamedTuple):
    yhat: float | None = None
    lower: float | None = None
    upper: float | None = None


def exposition(tags: Sequence[str], *, ahead: int, level: float) -> bytes:
    """Return the metrics of the series with all these tags. It waits for no learning."""
    with database().read() as connection:
        ids, troubled = (
            series_rows.ids_with(connection, tags),
            incidents.keys_with_one_open(connection),
        )
    check_limit("max_batch", len(ids), "The number of series", ("tag",), "Choose some by tag.")
    check_limit("max_values", len(ids) * (ahead + 1), "The number of steps to forecast", ("ahead",))
    lines = [[f"# HELP {name} {text}\n# TYPE {name} gauge\n"] for name, text in _FAMILIES.items()]
    now = write_stamp(round(1e6 * time.time()))
    for start in range(0, len(ids), _AT_ONCE):
        with database().read() as connection:
            rows = series_rows.find(connection, ids[start : start + _AT_ONCE])
            tagged = series_rows.tags_of(connection, [row.key for row in rows])
        bands = dict(_bands(rows, now, ahead, level))
        for row in sorted(rows, key=lambda row: row.id):
            labels = labels_of(row.id, tagged[row.key])
            values = *bands.get(row.id, Band()), row.key in troubled
            for family, name, value in zip(lines, _FAMILIES, values, strict=True):
                if value is not None:
                    family.append(f"{name}{{{labels}}} {floatToGoString(value)}\n")  # type: ignore[no-untyped-call]
    return "".join(line for family in lines for line in family).encode()


def labels_of(series_id: str, tags: Sequence[str]) -> str:
    """Write a series' labels. Whatever its tags are, each name is valid and comes once."""
    values: dict[str, list[str]] = {"series": [series_id]}
    for tag in tags:
        name, equals, value = tag.partition("=")
        values.setdefault(_label_name(name), []).append(value if equals else "true")
    return ",".join(f'{name}="{_escaped(",".join(each))}"' for name, each in values.items())


@lru_cache(maxsize=1024)
def _label_name(name: str) -> str:
    if name == METRIC:
        return "metric"
    name = re.sub("[^A-Za-z0-9_]", "_", name)
    return f"tag_{name}" if name in _OWN_LABELS or re.match("__|[0-9]|$", name) else name


def _escaped(text: str) -> str:
    return text.replace("\\", "\\\\").replace("\n", "\\n").replace('"', '\\"')


def _bands(
    rows: Sequence[SeriesRow], now: str, ahead: int, level: float
) -> Iterator[tuple[str, Band]]:
    """Forecast together the series that can be run from their bytes, and the rest one by one."""
    by_horizon: dict[int, list[SeriesRow]] = {}
    for row in (row for row in rows if row.model):
        by_horizon.setdefault(_steps_to_present(row, now) + ahead, []).append(row)
    for h, some in by_horizon.items():
        options, left = ForecastOptions(h=h, level=[level]), {row.id for row in some}
        prepared = [each for row in some if (each := runnable(0, row, h))]
        for group in alike(
            [each for each in prepared if h == 1 or not len(each.model.prior.state.lags)]
        ):
            group, run = run_group(group, h)
            last_step = run._replace(ahead=run.ahead[:, :, -1:].copy())  # contiguous, for kernels
            forecasts = forecasts_of(group, last_step, options) if group else []
            for each, forecast in zip(group, forecasts, strict=True):
                if forecast:
                    left.remove(each.row.id)
                    yield each.row.id, _last_of(forecast)
        for name in left:
            with suppress(InvalidInput, Conflict):  # as where it needs regressors that it lacks
                yield from _alone(name, StoredForecastRequest(h=h, level=[level]))


def _alone(name: str, request: StoredForecastRequest) -> Iterator[tuple[str, Band]]:
    with database().read() as connection:
        if (series := load(connection, [name]).get(name)) is None:
            return
        setup = series_rows.setup_of(connection, series.row.key)
        work = read_forecast(connection, series, setup, request)
    yield name, _last_of(work()["forecast"])


def _last_of(forecast: Forecast) -> Band:
    [interval] = forecast["intervals"].values()
    return Band(forecast["yhat"][-1], interval["lo"][-1], interval["hi"][-1])


def _steps_to_present(row: SeriesRow, now: str) -> int:
    """Count from the last complete step to the one that holds the present, or else to the next."""
    calendar = read_config(row.config).calendar
    behind = _present_step(calendar, now) - row.n if calendar else 1
    return behind if 1 <= behind <= _MOST_BEHIND else 1


@lru_cache(maxsize=256)
def _present_step(calendar: Calendar, now: str) -> int:
    """Stamps with neither an offset nor a time zone are taken to be in UTC."""
    stamp = f"{now}Z" if calendar.suffix or calendar.timezone else now
    return int(calendar.steps([stamp], snap=True)[0])
