"""The task in each API process that empties the outbox.

Every webhook has a few attempts at a time to itself, so a slow receiver holds up no other. An
attempt is leased first and recorded afterwards, so one that is cut short is made again.
"""

import asyncio
import logging
import math
import random
import ssl
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from functools import cache, partial
from http import HTTPStatus
from typing import Any, NamedTuple, TypeVar

import orjson
from anyio import CapacityLimiter, to_thread

from priorcast import __version__
from priorcast.errors import InvalidInput, PriorcastError
from priorcast.service.settings import settings
from priorcast.service.storage import namespaces, outbox
from priorcast.service.storage.database import database, in_each_namespace
from priorcast.service.storage.outbox import Delivery, Webhook
from priorcast.service.webhooks.messages import allowed_url, id_of, message_of, signed_headers
from priorcast.service.webhooks.retry_after import seconds_asked

Result = TypeVar("Result")
_AT_ONCE = 4  # attempts for each webhook
_LOOK_SECONDS, _IDLE_SECONDS, _TIDY_SECONDS = 0.25, 1.0, 60.0
_LONGEST_PAUSE = 6 * 3600
_REST_SECONDS = 1.0  # after a failure, so that a dead receiver costs the database few writes
_LONGEST_GUESSED_HOLD = 60.0  # after a 429 that does not say for how long
_log = logging.getLogger(__name__)


class _Failure(NamedTuple):
    """Why an attempt failed, with the status and the Retry-After of any answer."""

    reason: str
    status: int | None = None
    asked: float | None = None


class _Claimed(NamedTuple):
    namespace: str
    any_hooks: bool
    deliveries: list[tuple[Webhook, Delivery]]


@asynccontextmanager
async def sending() -> AsyncIterator[None]:
    """Send deliveries while the block lasts."""
    task = asyncio.create_task(_Sender().run())
    try:
        yield
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


def pause_after(attempts: int) -> float | None:
    """Return the seconds until the next attempt, which triple each time; None after the last."""
    if attempts >= settings().webhook_attempts:
        return None
    return _backoff(attempts) * random.uniform(1, 1.2)


def _backoff(attempts: int) -> float:
    return min(3.0 ** min(attempts - 1, 20), _LONGEST_PAUSE)


class _Sender:
    def __init__(self) -> None:
        self._busy: Counter[str] = Counter()
        self._freed = asyncio.Event()
        self._threads = CapacityLimiter(2)
        self._tidied: dict[str, float] = {}  # by namespace

    async def run(self) -> None:
        async with asyncio.TaskGroup() as attempts:
            while True:
                self._freed.clear()
                claim = partial(self._claim, +self._busy)
                found = await self._in_database(in_each_namespace, claim) or []
                for name, _, claimed in found:
                    for hook, delivery in claimed:
                        self._busy[hook.id] += 1
                        with namespaces.within(name):  # which the new task stays in
                            attempts.create_task(self._attempt(hook, delivery))
                hooks = any(each.any_hooks for each in found)
                with suppress(TimeoutError):
                    async with asyncio.timeout(_LOOK_SECONDS if hooks else _IDLE_SECONDS):
                        await self._freed.wait()

    def _claim(self, busy: Counter[str]) -> _Claimed:
        name = namespaces.current()
        with database().read() as connection:
            hooks = outbox.every_webhook(connection)
            held = outbox.holds(connection) if hooks else {}
            free = [hook for hook in hooks if hook.id not in held]
            room = [(hook, _AT_ONCE - busy[hook.id]) for hook in free if busy[hook.id] < _AT_ONCE]
            due = [(hook, each) for hook, n in room for each in outbox.due(connection, hook.id, n)]
            expired: list[int] = []
            if time.monotonic() - self._tidied.get(name, 0) > _TIDY_SECONDS:
                self._tidied[name] = time.monotonic()
                expired += outbox.expired(connection, settings().job_retention_seconds, 5000)
        if not due and not expired:
            return _Claimed(name, bool(hooks), [])
        lease = 1.5 * settings().webhook_timeout_seconds + 2
        with database().write() as connection:
            if expired:
                outbox.forget(connection, expired)
            claimed = [pair for pair in due if outbox.claim(connection, pair[1], lease)]
        return _Claimed(name, bool(hooks), claimed)

    async def _attempt(self, hook: Webhook, delivery: Delivery) -> None:
        failure = await _post(hook, delivery)
        await self._in_database(_record, delivery, failure)
        if failure is not None:
            _log.warning("Webhook %s was not delivered to: %s", hook.id, failure.reason)
            await asyncio.sleep(_REST_SECONDS)
        self._busy[hook.id] -= 1
        self._freed.set()

    async def _in_database(self, call: Callable[..., Result], *arguments: Any) -> Result | None:
        """Return None if the call fails. A lease then runs out, and nothing is lost."""
        try:
            return await to_thread.run_sync(
                call, *arguments, limiter=self._threads, abandon_on_cancel=True
            )
        except PriorcastError:  # an outage, which the database has logged
            pass
        except Exception:
            _log.exception("The outbox of webhooks could not be read or written")
        return None


def _record(delivery: Delivery, failure: _Failure | None) -> None:
    with database().write() as connection:
        if failure is None:
            outbox.succeed(connection, delivery)
        else:
            pause, hold = _waits(failure, delivery.attempts + 1)
            outbox.fail(connection, delivery, failure.reason, pause, hold=hold)


def _waits(failure: _Failure, attempts: int) -> tuple[float | None, float]:
    """Return the seconds until the delivery's next attempt, and until the webhook's."""
    if failure.status == HTTPStatus.GONE:
        return None, math.inf
    hold = min(failure.asked or 0, _LONGEST_PAUSE)
    if not hold and failure.status == HTTPStatus.TOO_MANY_REQUESTS:
        hold = min(_backoff(attempts), _LONGEST_GUESSED_HOLD)
    pause = pause_after(attempts)
    return None if pause is None else max(pause, hold), hold


async def _post(hook: Webhook, delivery: Delivery) -> _Failure | None:
    """Make one attempt, and return why it failed if it did. The answer's body is never read."""
    import httpx

    seconds = settings().webhook_timeout_seconds
    try:
        url, body = allowed_url(hook.url), orjson.dumps(message_of(delivery))
        headers = signed_headers(id_of(delivery), body, hook.secret, int(time.time()))
        headers |= {"Content-Type": "application/json", "User-Agent": f"Priorcast/{__version__}"}
        async with (
            asyncio.timeout(seconds),
            httpx.AsyncClient(verify=_authorities(), trust_env=False, timeout=None) as client,
            client.stream("POST", url, content=body, headers=headers) as response,
        ):
            if response.is_success:
                return None
            status, asked = response.status_code, seconds_asked(response.headers.get("retry-after"))
            reason = f"It answered {status}."
            reason += " Redirects are not followed." * response.is_redirect
            reason += " The webhook is disabled until it is retried." * (status == HTTPStatus.GONE)
            return _Failure(reason, status, asked)
    except InvalidInput as refusal:
        return _Failure(refusal.detail)
    except TimeoutError:
        return _Failure(f"It did not answer within {seconds:g} seconds.")
    except Exception as error:  # whatever one receiver does must not end the sender
        return _Failure(f"It could not be reached: {ascii(error)[:200]}.")


@cache
def _authorities() -> ssl.SSLContext:
    return ssl.create_default_context()
