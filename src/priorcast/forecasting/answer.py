"""What every forecast has, whether its quantiles are exact or are those of draws."""

from priorcast.core.arrays import Floats
from priorcast.core.predictive import Point
from priorcast.data.calendar import Calendar
from priorcast.forecasting.schemas.requests import ForecastOptions
from priorcast.forecasting.schemas.results import Forecast
from priorcast.models.bands import as_band, label, listed, stamps


def as_forecast(
    rows: Floats,
    options: ForecastOptions,
    calendar: Calendar | None,
    after: int,
    point: Point,
    *,
    counts: bool,
) -> Forecast:
    """The `rows` are the point, the intervals' ends and the quantiles, at the steps `after` one."""
    steps, ends = range(after + 1, after + 1 + rows.shape[1]), 1 + 2 * len(options.level)
    band, asked = as_band(rows[:ends], options.level, counts), listed(rows[ends:], counts)
    forecast: Forecast = {
        "t": list(steps),
        "ds": stamps(calendar, steps),
        "point": point,
        "counts": counts,
        "yhat": band["yhat"],
        "intervals": band["intervals"],
        "quantiles": dict(zip(map(label, options.quantiles), asked, strict=True)),
    }
    if calendar and (labels := calendar.labels(steps)):
        forecast["period"] = labels
    return forecast
