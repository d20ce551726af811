"""Merging samples into steps by their mean, extremes, last value or rate, across requests.

A step's bucket counts only while the step has the value that came from it. Any other value, such
as one of a stored history, counts as a single sample that came before all others.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np
from sqlalchemy import Connection

from priorcast.core.buckets import Gathering, Sample, bucket_of
from priorcast.data.frequency import SECOND, parse_frequency
from priorcast.errors import InvalidInput
from priorcast.schema import LARGEST_INPUT
from priorcast.service.series.state.series import Series
from priorcast.service.series.updates.steps import NewObservations
from priorcast.service.storage import buckets
from priorcast.service.storage.buckets import Merged
from priorcast.service.storage.record import Reading

_KEPT_STEPS = 1000


class Merge(NamedTuple):
    readings: dict[int, Reading]
    buckets: dict[int, Merged]  # by the names of their steps


def merged(
    connection: Connection,
    series: Series,
    steps: Sequence[int],
    sent: NewObservations,
    old: Mapping[int, Reading],
    new: Mapping[int, Reading],
) -> Merge:
    """Give the `new` readings their values. This writes nothing."""
    how = cast(Gathering, sent.merge)
    if how == "rate":
        _check_timed(series, sent)
    names = _names(series, sorted({*steps, *(t - 1 for t in steps)}))
    known = buckets.between(connection, series.row.key, min(names.values()), max(names.values()))
    samples: dict[int, list[tuple[float | None, float]]] = {t: [] for t in sorted(set(steps))}
    for t, time, y in zip(steps, _times(series, sent), sent.y, strict=True):
        if y is not None:
            samples[t].append((time, y))
    result = Merge({}, {})
    for t, arrived in samples.items():
        value, span = old[t].y if t in old else None, _span(series, names[t])
        given, bucket = known.get(names[t], (None, None))
        if bucket is None or given != value:
            bucket = (
                None if value is None or how == "rate" else bucket_of([(-math.inf, value)], how)
            )
        latest = bucket.last_time if bucket else -math.inf
        timed = [(latest if time is None else time, y) for time, y in arrived]
        if timed and (bucket := bucket_of(timed, how, bucket)):
            found = bucket.value(how, span, _last_sample(known.get(names[t - 1])))
            value = value if found is None else _checked(series, t, found)
            known[names[t]] = result.buckets[names[t]] = value, bucket
        result.readings[t] = new[t]._replace(y=value)
    return result


def keep_buckets(connection: Connection, series: Series, merge: Merge, last_before: int) -> None:
    buckets.save(connection, series.row.key, merge.buckets)
    if series.last > last_before:
        ends = _names(series, [max(series.last - _KEPT_STEPS, 0), series.last])
        buckets.keep_between(connection, series.row.key, *ends.values())


def _names(series: Series, steps: Sequence[int]) -> dict[int, int]:
    """Name steps by their times if they have any, which outlast a change of their numbers."""
    calendar = series.config.calendar
    names = calendar.openings(np.array(steps)).tolist() if calendar else steps
    return dict(zip(steps, names, strict=True))


def _span(series: Series, name: int) -> tuple[float, float]:
    calendar = series.config.calendar
    return (name / SECOND, name / SECOND + calendar.step_seconds) if calendar else (0.0, 0.0)


def _times(series: Series, sent: NewObservations) -> Sequence[float | None]:
    calendar, ds = series.config.calendar, sent.ds or ()
    if calendar is None or not (stamps := [each for each in ds if each]):
        return [None] * len(sent.y)
    times = iter((calendar.times_of(stamps) / SECOND).tolist())
    return [next(times) if each else None for each in ds]


def _last_sample(step: Merged | None) -> Sample | None:
    return (step[1].last_time, step[1].last) if step else None


def _check_timed(series: Series, sent: NewObservations) -> None:
    calendar = series.config.calendar
    if calendar is None or not (sent.ds and all(sent.ds)):
        detail = 'With "merge": "rate", give each reading of the counter its time, as ds.'
        raise InvalidInput("invalid_request", detail, ("ds",))
    if parse_frequency(calendar.freq).rule != "fixed":
        detail = f"A rate needs steps of one length, and those of freq {calendar.freq!r} differ."
        raise InvalidInput("invalid_request", detail, ("merge",))


def _checked(series: Series, t: int, value: float) -> float:
    if abs(value) > LARGEST_INPUT:
        detail = f"The rate at step {series.name_of(t)} would pass {LARGEST_INPUT:g}. Rescale y."
        raise InvalidInput("value_too_large", detail, ("y",))
    return value
