"""Taking a request's samples into the feeds that they match."""

import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import NamedTuple

from priorcast.schema import LARGEST_INPUT
from priorcast.service.feeds import members, steps
from priorcast.service.feeds.feed import METRIC, MOST_LABELS, Feed, Labels, every_feed
from priorcast.service.feeds.remote_write import TimeSeries, time_series_in
from priorcast.service.series.state.conditions import write
from priorcast.service.series.state.detector import heard_from, is_silent
from priorcast.service.series.state.hidden import SERIES_AT_ONCE, STEPS_AT_ONCE
from priorcast.service.series.state.unit_of_work import UnitOfWork
from priorcast.service.storage import feeds
from priorcast.service.storage.database import database

_AHEAD_SECONDS = 600  # by which a sender's clock may be fast
_TOO_LATE = (
    "Samples came too late, over an hour behind the latest of their series, and were dropped. "
    "Send samples oldest first, or post old steps to the series' /observations."
)


class Received(NamedTuple):
    """What became of the samples, and why any were refused. Each counts once for each feed."""

    counts: Counter[str]
    errors: dict[int, str]  # by feed


class _Arrival(NamedTuple):
    feed: Feed
    labels: Labels
    samples: dict[int, float]  # by stamp


def receive(body: bytes) -> Received:
    """Store the samples that can be. They are on disk when this returns, and a repeat is safe."""
    sent, received = time_series_in(body), Received(Counter(), {})
    with database().read() as connection:
        by_key = {feed.row.key: feed for feed in every_feed(connection)}
    arrivals = _matched(sent, list(by_key.values()), received)
    _give_series(arrivals, received)
    unstored: dict[int, str] = {}
    for piece in _pieces(arrivals):
        counts, errors = write(partial(_store, by_key=by_key, piece=piece))
        received.counts.update(counts)
        unstored |= errors
    steps.note_errors(by_key, unstored | received.errors)
    return received


def _matched(
    sent: Iterable[TimeSeries], every: list[Feed], received: Received
) -> dict[str, _Arrival]:
    """Return by digest the samples that have a feed and a value. A stale marker is a NaN."""
    arrivals: dict[str, _Arrival] = {}
    counts, latest = received.counts, 1000 * (time.time() + _AHEAD_SECONDS)
    by_metric: dict[str | None, list[Feed]] = {None: []}
    for feed in every:
        by_metric.setdefault(feed.spec.match.get(METRIC) or None, []).append(feed)
    for labels, samples, fault in sent:
        likely = by_metric.get(labels.get(METRIC, ""), []) + by_metric[None]
        if not (takers := [feed for feed in likely if feed.takes(labels)]):
            counts["unmatched"] += len(samples)
            continue
        valued = [(each.timestamp, y) for each in samples if abs(y := each.value) <= LARGEST_INPUT]
        good = [sample for sample in valued if 0 <= sample[0] <= latest]
        if fault or len(labels) > MOST_LABELS:
            good, fault = [], fault or f"over {MOST_LABELS} labels"
        for feed in takers:
            counts["no_value"] += len(samples) - len(valued)
            if len(good) < len(valued):
                counts["refused"] += len(valued) - len(good)
                why = fault or f"a time before 1970, or over {_AHEAD_SECONDS} seconds from now"
                received.errors[feed.row.key] = f"A sample of {feed.id_of(labels)} has {why}."
            if good:
                arrival = arrivals.setdefault(feed.digest_of(labels), _Arrival(feed, labels, {}))
                arrival.samples.update(good)
    return arrivals


def _give_series(arrivals: dict[str, _Arrival], received: Received) -> None:
    """Make the series that are new, and take out the arrivals that can have none."""
    with database().read() as connection:
        known = feeds.known(connection, list(arrivals))
    unseen: dict[int, tuple[Feed, dict[str, Labels]]] = {}
    for digest, (feed, labels, _) in arrivals.items():
        if digest not in known:
            unseen.setdefault(feed.row.key, (feed, {}))[1][digest] = labels
    for key, (feed, by_digest) in unseen.items():
        admitted, error = members.admit(feed, by_digest)
        for digest in by_digest.keys() - admitted:
            received.counts["refused"] += len(arrivals.pop(digest).samples)
        if error:
            received.errors[key] = error


def _pieces(arrivals: Mapping[str, _Arrival]) -> Iterator[dict[str, _Arrival]]:
    piece: dict[str, _Arrival] = {}
    size = 0
    for digest, arrival in arrivals.items():
        piece[digest], size = arrival, size + len(arrival.samples)
        if len(piece) >= SERIES_AT_ONCE or size >= STEPS_AT_ONCE:
            yield piece
            piece, size = {}, 0
    if piece:
        yield piece


def _store(
    unit: UnitOfWork, by_key: Mapping[int, Feed], piece: Mapping[str, _Arrival]
) -> tuple[Counter[str], dict[int, str]]:
    connection, rows, heard = unit.connection(), [], []
    errors: dict[int, str] = {}
    if len(locked := feeds.lock(connection, list(piece))) < len(piece):
        raise members.feed_changed()
    for fed in locked:
        feed, _, samples = piece[fed.digest]
        earliest = steps.earliest_kept(feed, fed)
        stamps = [stamp for stamp in samples if stamp >= earliest]
        if len(stamps) < len(samples):
            errors[fed.feed] = _TOO_LATE
        if not stamps:
            continue
        rows += [(fed.series, stamp, samples[stamp]) for stamp in stamps]
        first = min(stamps) if fed.pending_from is None else min(fed.pending_from, *stamps)
        latest = max(fed.latest, *stamps)
        heard.append(
            fed._replace(heard_at=unit.now, latest=latest, pending_from=feed.start_of(first))
        )
        if is_silent(fed.detector):
            unit.put(heard_from(unit, unit.series(fed.id)))
    feeds.add_samples(connection, rows)
    late = sum(len(arrival.samples) for arrival in piece.values()) - len(rows)
    return Counter(stored=len(rows), too_late=late), errors | steps.advance(unit, by_key, heard)
