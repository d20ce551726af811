"""What a caller is warned of after an update."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from priorcast.errors import Caveat, InvalidInput
from priorcast.service.series.state.caveats import cut_after
from priorcast.service.series.state.series import Series
from priorcast.service.series.updates.steps import NewObservations
from priorcast.service.storage.record import Reading

_NOTABLE_GAP = 12


def skip_warnings(before: Series, steps: Collection[int]) -> list[Caveat]:
    """Warn of many steps skipped, as a slip in a date may be too small to refuse."""
    last = before.last
    skipped = max(steps, default=0) - last - sum(t > last for t in steps)
    if not last or skipped < _NOTABLE_GAP:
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
    replacing = [ds for ds, t in zip(sent.ds, steps, strict=True) if t in old and old[t].y]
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


def dropped_warnings(series: Series, steps: Sequence[int]) -> list[Caveat]:
    message = (
        f"{np.sum(np.less(steps, series.first)):,} values were not stored, as the series has been "
        f"cut to begin at step {series.name_of(series.first)}."
    )
    return [{"code": "steps_dropped", "message": message}]
