"""A feed's series: making them on first sight, changing them with it, and letting them go."""

from collections.abc import Mapping, Sequence
from functools import partial

from sqlalchemy import Connection

from priorcast.data.frequency import parse_frequency
from priorcast.errors import Conflict, Unavailable
from priorcast.models.base import no_progress
from priorcast.service.feeds.feed import Feed, Labels, empty_series
from priorcast.service.feeds.schemas import FeedRequest
from priorcast.service.series.edits.patches import keeping
from priorcast.service.series.lifecycle.drafts import draft_of, with_model
from priorcast.service.series.lifecycle.store import Hidden, claim, store, too_many_series
from priorcast.service.series.state.conditions import write
from priorcast.service.series.state.detector import with_alerting
from priorcast.service.series.state.hidden import SERIES_AT_ONCE
from priorcast.service.series.state.series import Series
from priorcast.service.series.state.unit_of_work import UnitOfWork, unit_of_work
from priorcast.service.storage import feeds, namespaces
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.database import database


def admit(feed: Feed, unseen: Mapping[str, Labels]) -> tuple[set[str], str | None]:
    """Give series to as many of these digests as there is room for.

    Return those that now have one, and why any has not.
    """
    admitted: set[str] = set()
    waiting, error = list(unseen), None
    while waiting:
        with database().read() as connection:
            room = feed.spec.max_series - feeds.count_series(connection, feed.row.key)
            if room <= 0:
                admitted |= (known := feeds.known(connection, waiting))
                return admitted, _no_room(feed) if len(known) < len(waiting) else error
            most = namespaces.limit_of(connection, "max_series")
            if most is not None and series_rows.count(connection) >= most:
                admitted |= (known := feeds.known(connection, waiting))
                unknown = {digest: unseen[digest] for digest in waiting if digest not in known}
                waiting = _already_stored(connection, feed, unknown)
                error = too_many_series(most).detail if len(waiting) < len(unknown) else error
        if not waiting:
            break
        size = min(room, SERIES_AT_ONCE)
        piece, waiting = {digest: unseen[digest] for digest in waiting[:size]}, waiting[size:]
        some, why = _admit_piece(feed, piece)
        admitted, error = admitted | some, why or error
    return admitted, error


def pass_on(old: FeedRequest, new: FeedRequest, digests: Sequence[str]) -> None:
    """Give these series what has changed of their feed's `alerting` and `keep_steps`."""

    def change(unit: UnitOfWork, piece: Sequence[str]) -> None:
        for before in _locked(unit, piece):
            series = before
            if new.keep_steps != old.keep_steps:
                series = keeping(unit, series, new.keep_steps)
            if new.alerting != old.alerting:
                series = with_alerting(unit, series, new.alerting)
            _keep_if_changed(unit, before, series)

    if (new.keep_steps, new.alerting) != (old.keep_steps, old.alerting):
        for start in range(0, len(digests), SERIES_AT_ONCE):
            write(partial(change, piece=digests[start : start + SERIES_AT_ONCE]))


def release_some() -> bool:
    """Let go of a few series of a deleted feed, and return whether there was such a feed.

    They stay, but their silence is no longer news.
    """
    with database().read() as connection:
        if (key := feeds.one_deleted(connection)) is None:
            return False
    with unit_of_work(freeing=True) as unit:
        digests = feeds.digests_of(unit.connection(), key, SERIES_AT_ONCE)
        released = _locked(unit, digests)
        for series in released:
            alerting = series.config.alerting.model_copy(update={"silent_after": None})
            _keep_if_changed(unit, series, with_alerting(unit, series, alerting))
        feeds.detach(unit.connection(), [series.row.key for series in released])
        if not digests:
            feeds.delete(unit.connection(), key)
    return True


def _already_stored(connection: Connection, feed: Feed, unseen: Mapping[str, Labels]) -> list[str]:
    """Return the digests whose ids are those of stored series, which need no room if taken over."""
    digests = {feed.id_of(labels): digest for digest, labels in unseen.items()}
    return [digests[row.id] for row in series_rows.find(connection, list(digests), bare=True)]


def _locked(unit: UnitOfWork, digests: Sequence[str]) -> list[Series]:
    unit.lock(ids := [fed.id for fed in feeds.lock(unit.connection(), digests)])
    return [unit.series(name) for name in ids]


def _keep_if_changed(unit: UnitOfWork, before: Series, series: Series) -> None:
    if series.row != before.row:
        unit.put(series.changed(unit.now))


def _admit_piece(feed: Feed, unseen: Mapping[str, Labels]) -> tuple[set[str], str | None]:
    """The feed's row is locked, so that requests which race keep to its limit between them."""
    drafts = {
        digest: with_model(
            draft_of(feed.id_of(labels), empty_series(feed.spec, feed.tags_of(labels))), no_progress
        )
        for digest, labels in unseen.items()
    }
    with unit_of_work() as unit:
        connection = unit.connection()
        row = feeds.find(connection, feed.row.name, lock=True)
        if row is None or (row.key, row.spec) != (feed.row.key, feed.row.spec):
            raise feed_changed()
        admitted = feeds.known(connection, list(unseen))
        wanted = [digest for digest in unseen if digest not in admitted]
        room = max(feed.spec.max_series - feeds.count_series(connection, row.key), 0)
        error, wanted = _no_room(feed) if len(wanted) > room else None, wanted[:room]
        rows = dict(zip(wanted, claim(unit, [drafts[each].id for each in wanted]), strict=True))
        new = [digest for digest in wanted if not rows[digest].version]
        stored = store(unit, [drafts[digest] for digest in new], Hidden({}, set()), replace=False)
        keys = {}
        for digest, status in zip(new, stored, strict=True):
            if isinstance(status, Conflict):
                error = status.detail
            else:
                keys[rows[digest].key] = digest
        for digest in (digest for digest in wanted if rows[digest].version):
            if _adopt(unit, feed, series := unit.series(rows[digest].id)):
                keys[series.row.key] = digest
            else:
                error = _taken(feed, series.row.id)
        feeds.attach(connection, row.key, keys, unit.now)
    return admitted | set(keys.values()), error


def _adopt(unit: UnitOfWork, feed: Feed, series: Series) -> bool:
    """Take over a series that has the id, if it has the feed's tag and steps and no other feed."""
    connection, key, freq = unit.connection(flush=False), series.row.key, series.config.known_freq
    if freq is None or parse_frequency(freq) != parse_frequency(feed.spec.freq):
        return False
    if feed.tag not in series_rows.tags_of(connection, [key])[key]:
        return False
    if feeds.is_fed(connection, key):
        return False
    kept = keeping(unit, series, feed.spec.keep_steps or series.config.keep_steps)
    _keep_if_changed(unit, series, with_alerting(unit, kept, feed.spec.alerting))
    return True


def feed_changed() -> Unavailable:
    return Unavailable("feed_changing", "A feed or one of its series has just changed. Try again.")


def _no_room(feed: Feed) -> str:
    return (
        f"Feed {feed.row.name!r} has its max_series of {feed.spec.max_series:,}, so it made no "
        "more. Narrow its match, delete some of its series, or raise the limit."
    )


def _taken(feed: Feed, series_id: str) -> str:
    return (
        f"There is already a series {series_id!r}, which has another feed, another freq or no tag "
        f"{feed.tag}. Rename or delete it."
    )
