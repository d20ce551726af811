"""What a caller is warned of after an update."""

from collections.abc import Mapping, Sequence

import numpy as np

from priorcast.errors import Caveat, InvalidInput
from priorcast.service.series.state.caveats import cut_after
from priorcast.service.series.state.series import Series
from priorcast.service.series.state.window import NOTABLE_GAP
from priorcast.service.series.updates.steps import NewObservations
from priorcast.service.storage.record import Reading


def skip_warnings(before: Series, skipped: int) -> list[Caveat]:
    """Warn of many steps skipped, as a slip in a date may be too small to refuse."""
    last = before.last
    if not last or skipped < NOTABLE_GAP:
        return []
    message = (
        f"{skipped:,} steps after step {last:,} were skipped, and count as "
        f"{before.config.absent}. If that was a slip, {cut_after(before, last)}"
    )
    return [{"code": "missing_steps", "message": message}]


def replaced_sum_warnings(
    series: Series, steps: Sequence[int], sent: NewObservations, old: Mapping[int, Reading]
) -> list[Caveat]:
    """Warn where a stamp inside a step, which looks like an event, has replaced the step's sum."""
    calendar = series.config.calendar
    if sent.adding or series.config.duplicates != "sum" or not (calendar and sent.ds):
        return []
    replacing = [ds for ds, t in zip(sent.ds, steps, strict=True) if ds and t in old and old[t].y]
    try:
        if replacing:
            calendar.steps(replacing)
    except InvalidInput as error:
        inside = replacing[int(error.loc[1])]
        t = int(calendar.steps([inside], snap=True)[0])
        message = (
            f"{inside} lies inside the step {series.name_of(t)}, whose sum of {old[t].y:.12g} has "
            'been replaced. To add events to a step, send "merge": "add".'
        )
        return [{"code": "sum_replaced", "message": message}]
    return []


def replaced_mean_warnings(
    series: Series, sent: NewObservations, old: Mapping[int, Reading], new: Mapping[int, Reading]
) -> list[Caveat]:
    """Warn where a value has replaced a step's mean, as the caller may expect it to join it."""
    if sent.adding or series.config.duplicates != "mean":
        return []
    replaced = [t for t in sorted(old.keys() & new.keys()) if old[t].y not in (None, new[t].y)]
    if not (replaced := [t for t in replaced if new[t].y is not None]):
        return []
    t, others = replaced[0], f" So were {len(replaced) - 1:,} more." * (len(replaced) > 1)
    message = (
        f"Step {series.name_of(t)} had the mean {old[t].y:.12g}, which was replaced by "
        f"{new[t].y:.12g}.{others} Rows are averaged only within one request, so send all of a "
        "step's rows together."
    )
    return [{"code": "mean_replaced", "message": message}]


def pause_warnings(series: Series) -> list[Caveat]:
    if not series.config.paused:
        return []
    message = (
        f"The gap would have pushed old steps out of keep_steps. In case it is a slip, they are "
        f"kept until the series reaches step {series.config.held_until:,}."
    )
    return [{"code": "window_paused", "message": message}]


def dropped_warnings(series: Series, steps: Sequence[int]) -> list[Caveat]:
    message = (
        f"{np.sum(np.less(steps, series.first)):,} values were not stored, as the series has been "
        f"cut to begin at step {series.name_of(series.first)}."
    )
    return [{"code": "steps_dropped", "message": message}]
