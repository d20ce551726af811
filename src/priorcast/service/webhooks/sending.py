"""The task in each API process that empties the outbox.

Every webhook has a few attempts at a time to itself, so a slow receiver holds up no other. An
attempt is leased first and recorded afterwards, so one that is cut short is made again.
"""

import asyncio
import logging
import random
import ssl
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from functools import cache
from typing import Any, TypeVar

import orjson
from anyio import CapacityLimiter, to_thread

from priorcast import __version__
from priorcast.errors import InvalidInput, PriorcastError
from priorcast.service.settings import settings
from priorcast.service.storage import outbox
from priorcast.service.storage.database import database
from priorcast.service.storage.outbox import Delivery, Webhook
from priorcast.service.webhooks.messages import allowed_url, id_of, message_of, signed_headers

Result = TypeVar("Result")
_AT_ONCE = 4  # attempts for each webhook
_LOOK_SECONDS, _IDLE_SECONDS, _TIDY_SECONDS = 0.25, 1.0, 60.0
_LONGEST_PAUSE = 6 * 3600
_REST_SECONDS = 1.0  # after a failure, so that a dead receiver costs the database few writes
_log = logging.getLogger(__name__)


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
    return min(3.0 ** min(attempts - 1, 20), _LONGEST_PAUSE) * random.uniform(1, 1.2)


class _Sender:
    def __init__(self) -> None:
        self._busy: Counter[str] = Counter()
        self._freed = asyncio.Event()
        self._threads = CapacityLimiter(2)
        self._tidied = 0.0

    async def run(self) -> None:
        async with asyncio.TaskGroup() as attempts:
            while True:
                self._freed.clear()
                hooks, claimed = await self._in_database(self._claim, +self._busy) or ([], [])
                for hook, delivery in claimed:
                    self._busy[hook.id] += 1
                    attempts.create_task(self._attempt(hook, delivery))
                with suppress(TimeoutError):
                    async with asyncio.timeout(_LOOK_SECONDS if hooks else _IDLE_SECONDS):
                        await self._freed.wait()

    def _claim(self, busy: Counter[str]) -> tuple[list[Webhook], list[tuple[Webhook, Delivery]]]:
        with database().read() as connection:
            hooks = outbox.every_webhook(connection)
            room = [(hook, _AT_ONCE - busy[hook.id]) for hook in hooks if busy[hook.id] < _AT_ONCE]
            due = [(hook, each) for hook, n in room for each in outbox.due(connection, hook.id, n)]
            expired: list[int] = []
            if time.monotonic() - self._tidied > _TIDY_SECONDS:
                self._tidied = time.monotonic()
                expired += outbox.expired(connection, settings().job_retention_seconds, 5000)
        if not due and not expired:
            return hooks, []
        lease = 1.5 * settings().webhook_timeout_seconds + 2
        with database().write() as connection:
            if expired:
                outbox.forget(connection, expired)
            return hooks, [pair for pair in due if outbox.claim(connection, pair[1], lease)]

    async def _attempt(self, hook: Webhook, delivery: Delivery) -> None:
        error = await _post(hook, delivery)
        await self._in_database(_record, delivery, error)
        if error is not None:
            _log.warning("Webhook %s was not delivered to: %s", hook.id, error)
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


def _record(delivery: Delivery, error: str | None) -> None:
    with database().write() as connection:
        if error is None:
            outbox.succeed(connection, delivery)
        else:
            outbox.fail(connection, delivery, error, pause_after(delivery.attempts + 1))


async def _post(hook: Webhook, delivery: Delivery) -> str | None:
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
            redirect = " Redirects are not followed." * response.is_redirect
            return f"It answered {response.status_code}.{redirect}"
    except InvalidInput as refusal:
        return refusal.detail
    except TimeoutError:
        return f"It did not answer within {seconds:g} seconds."
    except Exception as error:  # whatever one receiver does must not end the sender
        return f"It could not be reached: {ascii(error)[:200]}."


@cache
def _authorities() -> ssl.SSLContext:
    return ssl.create_default_context()
