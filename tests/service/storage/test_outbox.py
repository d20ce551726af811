"""Holds on webhooks, as any process that shares the database finds them."""

import math

import pytest

from priorcast.service.storage import outbox


@pytest.fixture
def connection(database):
    """A transaction in which the webhooks a and b each have deliveries for three series."""
    hooks = [outbox.Webhook(name, "http://127.0.0.1/", "alert", None, "", 0) for name in "ab"]
    with database.write() as opened:
        for hook in hooks:
            outbox.add_webhook(opened, hook)
        outbox.announce(opened, hooks, "alert", [(name, {}) for name in "xyz"])
        yield opened


def test_a_hold_stops_a_claim_of_what_was_read_before_and_is_never_shortened(connection):
    first, second, third = outbox.due(connection, "a", 3)
    assert [outbox.claim(connection, each, 60) for each in (first, second)] == [True, True]
    outbox.fail(connection, first, "gone", None, hold=math.inf)
    outbox.fail(connection, second, "busy", 5, hold=5)
    assert outbox.holds(connection) == {"a": math.inf}
    assert not outbox.claim(connection, third, 60)
    assert outbox.claim(connection, outbox.due(connection, "b", 1)[0], 60)


def test_a_disabled_webhook_s_events_expire_while_it_stays_disabled(connection):
    first, *_ = queued = outbox.due(connection, "a", 3)
    outbox.claim(connection, first, 60)
    outbox.fail(connection, first, "gone", None, hold=math.inf)
    assert not outbox.expired(connection, 3600, 10)
    keys = outbox.expired(connection, -1, 10)
    assert sorted(keys) == [each.key for each in queued]
    outbox.forget(connection, keys)
    assert outbox.holds(connection) == {"a": math.inf}
    assert (outbox.retry(connection, "a"), outbox.holds(connection)) == (0, {})


def test_a_deleted_webhook_leaves_no_hold_behind(connection):
    first, second = outbox.due(connection, "a", 2)
    for each in (first, second):
        outbox.claim(connection, each, 60)
    outbox.fail(connection, first, "gone", None, hold=math.inf)
    outbox.delete_webhook(connection, "a")
    outbox.fail(connection, second, "gone", None, hold=math.inf)
    assert outbox.holds(connection) == {}
