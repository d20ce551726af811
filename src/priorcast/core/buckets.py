"""Gathering the samples of a step into one value, in whatever order they come."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

Gathering = Literal["mean", "max", "min", "last", "sum", "rate"]
Sample = tuple[float, float]  # a time in seconds, and a value

_NEAR_EDGE = 1.1  # sampling intervals, within which a counter is taken to reach a step's edge


class Bucket(NamedTuple):
    """A summary of one or more samples."""

    samples: int
    total: float
    least: float
    most: float
    first_time: float
    first: float
    last_time: float
    last: float
    increase: float  # of a counter, from the first to the last

    def with_sample(self, time: float, y: float, how: Gathering) -> "Bucket":
        """A counter's reading from between the first and the last tells nothing new."""
        if how == "rate" and self.first_time <= time <= self.last_time:
            return self
        sums = self.samples + 1, self.total + y, min(self.least, y), max(self.most, y)
        first, last, increase = (self.first_time, self.first), (self.last_time, self.last), 0.0
        if time >= self.last_time:
            last, increase = (time, y), _increase(self.last, y)
        elif time < self.first_time:
            first, increase = (time, y), _increase(y, self.first)
        return Bucket(*sums, *first, *last, self.increase + increase)

    def value(
        self, how: Gathering, span: tuple[float, float], before: Sample | None
    ) -> float | None:
        """Return the step's value. Only a rate needs its `span` and the last sample `before`."""
        if how != "rate":
            values = {"sum": self.total, "min": self.least, "max": self.most, "last": self.last}
            return values.get(how, self.total / self.samples)
        if self.last_time > self.first_time:
            return self._rate(*span)
        if before is None or before[0] >= self.last_time:
            return None
        return _increase(before[1], self.last) / (self.last_time - before[0])

    def is_partial(self, how: Gathering, span: tuple[float, float], usual: int | None) -> bool:
        """Tell whether lost samples may have moved the value, if a step has the `usual` number.

        Any loss lowers a sum. A counter makes up for a loss, unless it is at an edge of the step.
        The other ways of gathering only grow noisier.
        """
        if usual is None:
            return how in ("sum", "rate") and self._stops_short(*span)
        if how == "sum" or (how == "rate" and self._stops_short(*span)):
            return self.samples < usual
        return 2 * self.samples < usual

    def _stops_short(self, start: float, end: float) -> bool:
        if self.samples < 2:
            return False
        interval = (self.last_time - self.first_time) / (self.samples - 1)
        return max(self.first_time - start, end - self.last_time) >= _NEAR_EDGE * interval

    def _rate(self, start: float, end: float) -> float:
        """Return the increase a second, as Prometheus' `rate` does.

        The samples' slope is carried on to each edge that is near, and otherwise for half an
        interval, but never back past the time at which the counter would have been zero.
        """
        sampled = self.last_time - self.first_time
        interval, lead = sampled / (self.samples - 1), self.first_time - start
        if self.increase > 0 and self.first >= 0:
            lead = min(lead, sampled * self.first / self.increase)
        gaps = lead, end - self.last_time
        covered = sampled + sum(
            gap if gap < _NEAR_EDGE * interval else interval / 2 for gap in gaps
        )
        return self.increase * covered / sampled / (end - start)


def bucket_of(
    samples: Iterable[Sample], how: Gathering, bucket: Bucket | None = None
) -> Bucket | None:
    """Return the bucket with these samples too. Of two at one time, the later given is the last."""
    for time, y in sorted(samples, key=lambda sample: sample[0]):
        if bucket is None:
            bucket = Bucket(1, y, y, y, time, y, time, y, 0.0)
        else:
            bucket = bucket.with_sample(time, y, how)
    return bucket


def _increase(earlier: float, later: float) -> float:
    """A counter that has fallen was reset, and has counted from zero since."""
    return later - earlier if later >= earlier else later
