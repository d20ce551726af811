"""Storing, listing and deleting feeds."""

import time
from typing import NamedTuple

import orjson
from sqlalchemy import Connection

from priorcast.errors import Conflict, InvalidInput, NotFound
from priorcast.service.feeds import members
from priorcast.service.feeds.feed import Feed, empty_series, every_feed, feed_of
from priorcast.service.feeds.schemas import FeedDetail, FeedList, FeedRequest
from priorcast.service.jobs.kinds import as_payload
from priorcast.service.series.alerting import seconds_in, shown_alerting
from priorcast.service.series.lifecycle.drafts import draft_of
from priorcast.service.series.state.series import moment
from priorcast.service.storage import feeds, receipts
from priorcast.service.storage.database import database
from priorcast.service.storage.once import write_once

_MOST_FEEDS = 200  # each is read for every request of samples


class Put(NamedTuple):
    created: bool
    detail: FeedDetail


def put(name: str, request: FeedRequest, key: str | None) -> Put:
    """Store a feed. Its series get a change before it does, so that a retry finishes the work."""
    _check_model(request)
    keyed = receipts.idempotency_key(key, ("put feed", name), as_payload(request))
    spec, created = orjson.dumps(as_payload(request), option=orjson.OPT_SORT_KEYS).decode(), False
    with database().read() as connection:
        if first := receipts.first_answer(connection, keyed):
            return Put(False, first["body"])
        old = feed_of(row) if (row := feeds.find(connection, name)) else None
        digests = feeds.digests_of(connection, old.row.key) if old else []
        if old:
            _check_change(connection, old, request)
    if old:
        members.pass_on(old.spec, request, digests)

    def change(connection: Connection) -> FeedDetail:
        nonlocal created
        created = feeds.add(connection, name, spec, time.time())
        if created and len(feeds.every_feed(connection)) > _MOST_FEEDS:
            raise Conflict("too_many_feeds", f"There are {_MOST_FEEDS} feeds already. Delete one.")
        feed = _found(connection, name, lock=True)
        if feed.row.spec != spec:
            _check_change(connection, feed, request)
            feeds.change(connection, feed.row.key, spec=spec, last_error=None)
        return _detail(connection, _found(connection, name))

    detail = write_once(keyed, change)
    if old:
        with database().read() as connection:
            newer = set(feeds.digests_of(connection, old.row.key)).difference(digests)
        members.pass_on(old.spec, request, list(newer))
    return Put(created, detail)


def describe(name: str) -> FeedDetail:
    with database().read() as connection:
        return _detail(connection, _found(connection, name))


def list_feeds() -> FeedList:
    with database().read() as connection:
        return {"feeds": [_detail(connection, feed) for feed in every_feed(connection)]}


def delete(name: str, key: str | None) -> None:
    """Delete a feed, and leave its series. If this is cut short, any server finishes it."""

    def unname(connection: Connection) -> None:
        feeds.change(connection, _found(connection, name, lock=True).row.key, name=None)

    write_once(receipts.idempotency_key(key, ("delete feed", name), None), unname)
    while members.release_some():
        pass


def _found(connection: Connection, name: str, *, lock: bool = False) -> Feed:
    if (row := feeds.find(connection, name, lock=lock)) is None:
        detail = f"There is no feed {name!r}. GET /v1/feeds lists them."
        raise NotFound("feed_not_found", detail, ("name",))
    return feed_of(row)


def _check_model(request: FeedRequest) -> None:
    if request.model.needs_job or request.model.named_regressors:
        detail = "A feed's model can neither be a sampled one nor name regressors. Give another."
        raise InvalidInput("invalid_request", detail, ("model",))
    draft_of("trial", empty_series(request, []))


def _check_change(connection: Connection, feed: Feed, request: FeedRequest) -> None:
    same = {
        "freq": seconds_in(request.freq) == seconds_in(feed.spec.freq),
        "merge": request.merge == feed.spec.merge,
    }
    for field in (field for field in same if not same[field]):
        if feeds.count_series(connection, feed.row.key):
            detail = (
                f"Feed {feed.row.name!r} has series whose steps were made with {field} "
                f"{getattr(feed.spec, field)!r}. Use another name, or first delete the series "
                f"with the tag {feed.tag}."
            )
            raise Conflict("feed_in_use", detail, (field,))


def _detail(connection: Connection, feed: Feed) -> FeedDetail:
    row, spec = feed.row, feed.spec
    return {
        "name": row.name,
        "match": spec.match,
        "freq": spec.freq,
        "merge": spec.merge,
        "model": spec.model.model_dump(mode="json", exclude_unset=True, by_alias=True),
        "monitor": spec.monitor,
        "sensitivity": spec.sensitivity,
        "keep_steps": spec.keep_steps,
        "alerting": shown_alerting(spec.alerting),
        "max_series": spec.max_series,
        "grace": spec.grace or f"{feed.grace:g}s",
        "series": feeds.count_series(connection, row.key),
        "last_error": row.last_error,
        "created_at": moment(row.created_at),
    }
