"""What the kernel needs to make the columns of a stored series' coming steps."""

import math
import struct
from collections.abc import Collection, Mapping, Sequence
from itertools import chain
from typing import Any

from priorcast.core.dlm.fleet import Coming
from priorcast.data.series import as_columns
from priorcast.models.inputs import Scheduled
from priorcast.schema import LARGEST_INPUT
from priorcast.service.series.state.config import SeriesConfig
from priorcast.service.storage.cache import Cache
from priorcast.service.storage.packed import Outline, inputs_of
from priorcast.service.storage.series import SeriesRow

Numbers = Mapping[str, Sequence[float]]  # regressors' columns, with NaN for null

_NO_COLUMNS = Coming()
_STEPS_AHEAD = 128  # of timed columns, which cost about as much to make as one step does
_ENTRY_BYTES = 700  # roughly, besides those columns
# By a series' model and config: some steps, and its timed columns there.
_timed: Cache[tuple[str | None, str], tuple[range, bytes]] = Cache(room=100_000_000)


def are_numbers(x: Mapping[str, Sequence[Any]]) -> bool:
    """Return whether there is no text, null or huge value among regressors, as is usual."""
    try:
        return bool(sum(map(abs, chain.from_iterable(x.values()))) <= LARGEST_INPUT)
    except TypeError:
        return False


def as_numbers(x: Mapping[str, Sequence[Any]], field: str, known: Collection[str]) -> Numbers:
    return {name: values.tolist() for name, values in as_columns(x, field, known).items()}


def coming_of(
    row: SeriesRow, config: SeriesConfig, outline: Outline, x: Numbers, count: int
) -> Coming | None:
    """Return it for so many steps, unless `Inputs.matrix` might refuse these regressors."""
    if not (inputs := outline.model.inputs).columns:
        return _NO_COLUMNS
    entries, names, variances, timed, memory = inputs.recipe
    given: list[float] = []
    for name in names:
        values = x.get(name, ())[:count]
        if (
            len(values) < count
            or math.isnan(sum(values))
            or (name in variances and min(values) < 0)
        ):
            return None
        given += values
        if memory:
            given += [*x[name][count : count + memory], *[math.nan] * memory][:memory]
    ready = _timed_columns(row, config, outline, count) if timed else b""
    numbers = struct.pack(f"{len(given)}d", *given)
    return Coming(len(inputs.columns), len(names), entries, numbers, ready)


def _timed_columns(row: SeriesRow, config: SeriesConfig, outline: Outline, count: int) -> bytes:
    key, first, stop = (row.model, row.config), row.n + 1, row.n + 1 + count
    steps, values = _timed.get(key) or (range(0), b"")
    if first < steps.start or stop > steps.stop:
        inputs = inputs_of(outline, row.packed_model or b"")
        ends = [len(each.by_step) + 1 for each in inputs.columns if isinstance(each, Scheduled)]
        steps = range(first, max(stop, min([stop + _STEPS_AHEAD, *ends])))
        values = inputs.timed(config.calendar, steps).tobytes()
        _timed.keep(key, (steps, values), _ENTRY_BYTES + len(values))
    width = len(values) // len(steps)
    return values[(first - steps.start) * width : (stop - steps.start) * width]
