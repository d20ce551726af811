"""A chart of recent history, the forecast and its bands, with a panel for each series."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from priorcast.cli.terminal import printable
from priorcast.data.grid import Grid
from priorcast.data.stamps import parse_stamps
from priorcast.errors import Caveat
from priorcast.forecasting.schemas.requests import BatchRequest, BatchSeries, ForecastRequest
from priorcast.schema import validate

_MOST_PANELS = 12
_INK, _BLUE = "#30343b", "#2563c9"


def draw(request: ForecastRequest | BatchRequest, parts: list[Any], path: Path) -> list[Caveat]:
    good = [at for at, part in enumerate(parts) if "error" not in part]
    shown = good[:_MOST_PANELS]
    across = 1 if len(shown) <= 3 else 2
    down = -(-len(shown) // across)
    figure = Figure((10 if across == 1 else 13, 1.8 + 2.4 * down), dpi=130, layout="constrained")
    for place, at in enumerate(shown, 1):
        axes = figure.add_subplot(down, across, place)
        _panel(axes, _grid(request, at), parts[at]["forecast"])
        axes.set_title(printable(str(parts[at]["id"]))[:80], loc="left", parse_math=False)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=6, frameon=False)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(path)
    if len(good) == len(shown):
        return []
    message = f"The chart shows {len(shown)} of {len(good):,} series. Pick one with series_id=NAME."
    return [Caveat(code="chart_partial", message=message)]


def _grid(request: ForecastRequest | BatchRequest, at: int) -> Grid:
    if isinstance(request, ForecastRequest):
        return request.grid
    shared = request.model_dump(include={"freq", "timezone", "duplicates"})
    return validate(BatchSeries, shared | dict(request.series[at])).grid


def _panel(axes: Axes, grid: Grid, forecast: Any) -> None:
    n, h = len(grid.y), len(forecast["t"])
    t = np.arange(max(n - max(6 * h, 96), 0) + 1, n + h + 1)
    times: Any = t
    if grid.calendar:
        times = parse_stamps(grid.calendar.stamps(t)).clock.astype("M8[us]")
        axes.xaxis.set_major_locator(locator := AutoDateLocator())  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    past, ahead = times[:-h], times[-h:]
    # The dots keep a value between two gaps from vanishing.
    axes.plot(past, grid.y[-len(past) :], ".-", color=_INK, lw=1.1, ms=2, label="history")
    axes.plot(ahead, forecast["yhat"], ".-", color=_BLUE, lw=1.6, ms=4, label="forecast")
    for rank, level in enumerate(sorted(forecast["intervals"], key=float, reverse=True)):
        band = forecast["intervals"][level]
        style: Any = {"color": _BLUE, "alpha": min(0.13 + 0.07 * rank, 0.4), "label": f"{level}%"}
        if h == 1:
            axes.vlines(ahead, band["lo"], band["hi"], lw=7, **style)
        else:
            axes.fill_between(ahead, band["lo"], band["hi"], lw=0, **style)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", color="#e5e7eb")
    axes.set_axisbelow(True)
    axes.margins(x=0.01)
