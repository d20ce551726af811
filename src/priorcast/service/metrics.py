"""Prometheus metrics. Under `serve --workers N`, any process reports the sum over all of them."""

import os
from collections.abc import Iterator, Mapping
from functools import cache

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector

from priorcast.errors import PriorcastError
from priorcast.service.storage import jobs, namespaces
from priorcast.service.storage.database import database

_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)

_own = CollectorRegistry()
_requests = Counter(
    "priorcast_requests", "Requests answered.", ["method", "route", "status"], registry=_own
)
_latency = Histogram(
    "priorcast_request_duration_seconds",
    "Time to answer.",
    ["method", "route"],
    buckets=_BUCKETS,
    registry=_own,
)
_updates = Counter(
    "priorcast_updates", "Observations posted to stored series.", ["status"], registry=_own
)
_alerts = Counter("priorcast_alerts", "Alerts raised on stored series.", ["kind"], registry=_own)
_samples = Counter("priorcast_samples", "Samples from remote write.", ["status"], registry=_own)


def count_request(method: str, route: str, status: int, seconds: float) -> None:
    counter, histogram = _children(method, route, status)
    counter.inc()
    histogram.observe(seconds)


def count_committed(what: str, label: str, count: int) -> None:
    (_updates if what == "observations" else _alerts).labels(label).inc(count)


def count_samples(by_status: Mapping[str, int]) -> None:
    for status, count in by_status.items():
        _samples.labels(status).inc(count)


def exposition() -> bytes:
    """The counts of the processes are of all namespaces, so only the default one is given them."""
    registry, is_default = CollectorRegistry(), namespaces.current() == namespaces.DEFAULT
    if is_default and "PROMETHEUS_MULTIPROC_DIR" in os.environ:
        MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    elif is_default:
        registry.register(_own)
    registry.register(_Stored())
    return generate_latest(registry)


@cache
def _children(method: str, route: str, status: int) -> tuple[Counter, Histogram]:
    return _requests.labels(method, route, status), _latency.labels(method, route)


class _Stored(Collector):
    """What the database knows is the same from every process, on every machine."""

    def collect(self) -> Iterator[GaugeMetricFamily]:
        up = GaugeMetricFamily("priorcast_database_up", "Whether the database answers.")
        try:
            with database().read() as connection:
                counts, depth = jobs.counts(connection), jobs.queue_depth(connection)
        except PriorcastError:
            up.add_metric([], 0)
            yield up
            return
        up.add_metric([], 1)
        by_status = GaugeMetricFamily("priorcast_jobs", "Jobs on record.", labels=["status"])
        for status, count in counts.items():
            by_status.add_metric([status], count)
        yield from (up, by_status)
        yield GaugeMetricFamily("priorcast_queue_depth", "Parts of jobs that wait.", depth)
