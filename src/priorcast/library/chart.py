"""A chart of recent history, the forecast and its bands, with a panel for each series."""

import warnings
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from priorcast.data.grid import Grid
from priorcast.data.stamps import parse_stamps
from priorcast.errors import Caveat
from priorcast.forecasting.schemas.requests import BatchRequest, BatchSeries, ForecastRequest
from priorcast.library.notices import printable
from priorcast.schema import validate

_MOST_PANELS = 12
_INK, _BLUE = "#30343b", "#2563c9"


class Panel(NamedTuple):
    title: object
    grid: Grid
    forecast: Any


def save(request: ForecastRequest | BatchRequest, parts: list[Any], path: Path) -> list[Caveat]:
    """Write a chart of the first few series that were forecast, and say if some are left out."""
    good = [at for at, part in enumerate(parts) if "error" not in part]
    shown = good[:_MOST_PANELS]
    panels = [Panel(parts[at]["id"], _grid(request, at), parts[at]["forecast"]) for at in shown]
    write(_lay_out(Figure(), panels), path)
    if len(good) == len(shown):
        return []
    message = f"The chart shows {len(shown)} of {len(good):,} series. Pick one with series_id=NAME."
    return [Caveat(code="chart_partial", message=message)]


def show(panel: Panel, axes: Axes | None) -> Figure:
    """Return a figure with this panel: that of the axes, or else a new one."""
    if axes is None:
        return _lay_out(notebook_figure(), [panel])
    _draw(axes, panel)
    _legend_above(axes)
    return cast(Figure, axes.figure)


def notebook_figure() -> Figure:
    """Return a figure that a notebook shows once, and that nothing keeps alive."""
    from matplotlib import pyplot

    figure = pyplot.figure()  # a notebook can show figures only once pyplot has made one
    pyplot.close(figure)
    return figure


def write(figure: Figure, path: Path) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(path, dpi=130)


def _lay_out(figure: Figure, panels: list[Panel]) -> Figure:
    across = 1 if len(panels) <= 3 else 2
    down = -(-len(panels) // across)
    figure.set_size_inches(10 if across == 1 else 13, 1.8 + 2.4 * down)
    figure.set_layout_engine("constrained")
    for place, panel in enumerate(panels, 1):
        _draw(figure.add_subplot(down, across, place), panel)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=6, frameon=False)
    return figure


def _grid(request: ForecastRequest | BatchRequest, at: int) -> Grid:
    if isinstance(request, ForecastRequest):
        return request.grid
    shared = request.model_dump(include={"freq", "timezone", "duplicates", "absent"})
    return validate(BatchSeries, shared | dict(request.series[at])).grid


def impact(figure: Figure, grid: Grid, result: Any) -> Figure:
    """Draw what happened beside what was expected, and below that the sum of the effects."""
    steps = result["steps"]
    figure.set_size_inches(10, 6.6)
    figure.set_layout_engine("constrained")
    above, below = figure.subplots(2, sharex=True, height_ratios=[3, 2])
    times = _history(above, grid.head(steps["t"][-1]), steps["t"], "actual")
    _fan(above, times, steps["expected"], "expected")
    _fan(below, times, steps["cumulative"], "effect")
    below.axhline(0, color=_INK, lw=0.8)
    above.set_title("What happened, and what was expected", loc="left")
    below.set_title("Effect so far", loc="left")
    _legend_above(above)
    return figure


def _draw(axes: Axes, panel: Panel) -> None:
    title, grid, forecast = panel
    if title != "y":  # which is what a series with no name is called
        axes.set_title(printable(str(title))[:80], loc="left", parse_math=False)
    _fan(axes, _history(axes, grid, forecast["t"], "history"), forecast, "forecast")


def _legend_above(axes: Axes) -> None:
    """Put the legend opposite the title, where it hides none of the data."""
    place: Any = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
    axes.legend(frameon=False, ncols=4, fontsize="small", columnspacing=1, **place)


def _history(axes: Axes, grid: Grid, steps: list[int], label: str) -> Any:
    """Draw the values from some way before these steps on, and return the steps' own times."""
    t = np.arange(max(steps[0] - max(6 * len(steps), 96), 1), steps[-1] + 1)
    times: Any = t
    if grid.calendar:
        times = parse_stamps(grid.calendar.stamps(t)).clock.astype("M8[us]")
        axes.xaxis.set_major_locator(locator := AutoDateLocator())  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    y = grid.y[t[0] - 1 :]
    # The dots keep a value between two gaps from vanishing.
    axes.plot(times[: len(y)], y, ".-", color=_INK, lw=1.1, ms=2, label=label)
    return times[-len(steps) :]


def _fan(axes: Axes, times: Any, band: Any, label: str) -> None:
    axes.plot(times, band["yhat"], ".-", color=_BLUE, lw=1.6, ms=4, label=label)
    for rank, level in enumerate(sorted(band["intervals"], key=float, reverse=True)):
        ends = band["intervals"][level]
        style: Any = {"color": _BLUE, "alpha": min(0.13 + 0.07 * rank, 0.4), "label": f"{level}%"}
        if len(times) == 1:
            axes.vlines(times, ends["lo"], ends["hi"], lw=7, **style)
        else:
            axes.fill_between(times, ends["lo"], ends["hi"], lw=0, **style)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", color="#e5e7eb")
    axes.set_axisbelow(True)
    axes.margins(x=0.01)
