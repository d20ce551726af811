"""From a fed series' stored samples to its steps.

A step is complete once its time has passed, and either a later sample has come or the feed's grace
has passed too. A sample that comes after that has its step gathered again, as a correction.
"""

import time
from collections import deque
from collections.abc import Mapping, Sequence
from itertools import groupby
from statistics import median_high

from priorcast.core.buckets import Sample, bucket_of
from priorcast.data.stamps import write_stamp
from priorcast.schema import LARGEST_INPUT
from priorcast.service.feeds.feed import Feed, every_feed
from priorcast.service.series.schemas import Observation
from priorcast.service.series.state.conditions import write
from priorcast.service.series.state.hidden import SERIES_AT_ONCE
from priorcast.service.series.state.unit_of_work import UnitOfWork
from priorcast.service.series.updates.bulk_path import step_together
from priorcast.service.series.updates.rows import stage_each
from priorcast.service.series.updates.sifting import Rows
from priorcast.service.settings import settings
from priorcast.service.storage import feeds
from priorcast.service.storage.database import database
from priorcast.service.storage.feeds import Fed

_LATENESS = 3_600_000  # milliseconds behind a series' latest sample, at which another still counts
_COMPARED_STEPS = 12  # before a step, whose numbers of samples say how many it should have
_LULL_SECONDS = 20.0  # without a sample, after which its sender is not just working off a backlog


def earliest_kept(feed: Feed, fed: Fed) -> int:
    """Return the stamp from which the series still has all of its samples."""
    return feed.start_of(fed.latest - _LATENESS)


def advance(unit: UnitOfWork, by_key: Mapping[int, Feed], locked: Sequence[Fed]) -> dict[int, str]:
    """Stage the steps that are complete, and save the rows. Return by feed why any was refused."""
    connection, rows, saved, firsts, owners = unit.connection(flush=False), [], [], {}, {}
    for fed in locked:
        feed = by_key[fed.feed]
        if fed.pending_from is not None and fed.pending_from < (
            end := _complete(feed, fed, unit.now)
        ):
            if steps := _gathered(unit, feed, fed, range(fed.pending_from, end)):
                rows.append(Rows(fed.id, steps, allow_gap=True, merge="replace"))
            firsts[fed.series], owners[fed.id] = earliest_kept(feed, fed) - feed.step, fed.feed
            fed = fed._replace(pending_from=end if fed.latest >= end else None)
        saved.append(fed._replace(due_at=_due_at(feed, fed)))
    feeds.save(connection, saved)
    feeds.forget_samples(connection, firsts)
    sent = [each.if_alike() for each in rows]
    stepped = step_together(unit.rows([each.id for each in rows]), sent, unit.now, ahead=False)
    return {
        owners[name]: f"A step of {name} was not stored. {outcome['error']['detail']}"
        for name, outcomes in stage_each(unit, rows, sent, stepped)[0].items()
        for outcome in outcomes
        if outcome["status"] == "failed"
    }


def complete_some(listening_since: float) -> bool:
    """Complete a few of the steps that no later sample has, and return whether there were any."""
    now = time.time()
    with database().read() as connection:
        keys = feeds.feeds_with_any_due(connection, now)
        waiting = [feed for feed in every_feed(connection) if feed.row.key in keys] if keys else []
        pieces = [
            (feed, feeds.due(connection, feed.row.key, now, SERIES_AT_ONCE))
            for feed in waiting
            if now - listening_since >= _lull(feed)
        ]
    for feed, digests in pieces:
        _complete_piece(feed, digests)
    return bool(pieces)


def note_errors(by_key: Mapping[int, Feed], errors: Mapping[int, str]) -> None:
    for key, detail in errors.items():
        if detail != by_key[key].row.last_error:
            with database().write() as connection:
                feeds.change(connection, key, last_error=detail)


def _complete_piece(feed: Feed, digests: Sequence[str]) -> None:
    def change(unit: UnitOfWork) -> dict[int, str]:
        unit.is_timed = True
        return advance(unit, by_key, feeds.lock(unit.connection(), digests))

    by_key = {feed.row.key: feed}
    note_errors(by_key, write(change))


def _lull(feed: Feed) -> float:
    return min(feed.grace, _LULL_SECONDS)


def _complete(feed: Feed, fed: Fed, now: float) -> int:
    """Return the stamp before which all steps are complete."""
    end = min(fed.latest, 1000 * now)
    if now >= fed.heard_at + _lull(feed):
        end = max(end, 1000 * (now - feed.grace))
    return feed.start_of(end)


def _due_at(feed: Feed, fed: Fed) -> float | None:
    if fed.pending_from is None:
        return None
    return max((fed.pending_from + feed.step) / 1000 + feed.grace, fed.heard_at + _lull(feed))


def _gathered(unit: UnitOfWork, feed: Feed, fed: Fed, stamps: range) -> list[Observation]:
    """Return the steps that start in this range and have a value, and note those not to page for.

    When a target or its scraper stops or starts, part of a step passes for the whole. And a sender
    cuts a history into requests as it pleases, so only its age tells it from live samples.
    """
    how, observations, live_from = feed.spec.merge, [], unit.now - settings().feed_history_seconds
    counts: deque[int] = deque(maxlen=_COMPARED_STEPS)
    before: Sample | None = None
    read = range(stamps.start - feed.step * _COMPARED_STEPS, stamps.stop)
    stored = feeds.samples_of(unit.connection(flush=False), fed.series, read)
    for start, some in groupby(stored, lambda sample: feed.start_of(sample[0])):
        samples = [(stamp / 1000, value) for stamp, value in some]
        bucket = bucket_of(samples, how) if start in stamps else None
        span = start / 1000, (start + feed.step) / 1000
        if (
            bucket
            and (y := bucket.value(how, span, before)) is not None
            and abs(y) <= LARGEST_INPUT
        ):
            ds = write_stamp(1000 * start) + "Z"
            observations.append(Observation.model_construct(id=fed.id, y=y, ds=ds))
            usual = median_high(counts) if counts else None
            if span[1] < live_from:
                unit.last_old_step[fed.id] = ds
            if span[1] < live_from or bucket.is_partial(how, span, usual):
                unit.partial_steps.setdefault(fed.id, []).append(ds)
        before = samples[-1]
        counts.append(len(samples))
    return observations
