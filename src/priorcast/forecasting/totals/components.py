"""The components of a joint forecast, which add up for each series and for each group."""

from collections.abc import Iterator, Sequence

import numpy as np

from priorcast.forecasting.components import OVERRIDES, RECONCILIATION, Components, named
from priorcast.forecasting.schemas.results import Forecast
from priorcast.forecasting.totals.grouping import Groups
from priorcast.limits import check_limit


def add_components(
    forecasts: Sequence[Forecast], own: Sequence[Components], groups: Groups
) -> None:
    """Give components to the series' forecasts and then the groups', from the series' `own`."""
    count, h = 0, len(forecasts[0]["t"])
    for forecast, components in zip(forecasts, _with_groups(own, groups), strict=True):
        count += len(components) + 1
        check_limit("max_values", count * h, "Components times h", ("components",))
        baseline = np.array(forecast.get("baseline", forecast["yhat"]))
        others = {RECONCILIATION: baseline - sum(components.values())}
        if "baseline" in forecast:
            others[OVERRIDES] = np.array(forecast["yhat"]) - baseline
        forecast["components"] = named(components | others)


def _with_groups(own: Sequence[Components], groups: Groups) -> Iterator[Components]:
    yield from own
    for members in groups.members:
        summed: Components = {}
        for member in members:
            for source, values in own[member].items():
                summed[source] = summed.get(source, 0.0) + values
        yield summed
