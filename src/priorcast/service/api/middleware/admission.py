"""What every request passes on its way in and out: an id, admission, a count and a log line."""

import asyncio
import logging
import re
import secrets
import time

from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from priorcast.errors import PriorcastError, Unavailable
from priorcast.limits import reserver
from priorcast.service import logs, metrics
from priorcast.service.api.execution.memory import MemoryBudget, Reservation
from priorcast.service.api.http.callers import Load
from priorcast.service.api.http.problems import problem
from priorcast.service.api.middleware.access import Paths, admit, is_open
from priorcast.service.api.middleware.proxies import take_prefix, under_prefix
from priorcast.service.api.readiness import Readiness
from priorcast.service.keyring import Keyring
from priorcast.service.settings import settings

_PLAIN_ID = re.compile(rb"[\w.:-]{1,64}")
_METHODS = {"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"}
_PROBES = {"/healthz", "/readyz", "/metrics"}
_CALLER_LEFT = 499  # as nginx logs it
_log = logging.getLogger(__name__)


class Admission:
    """One plain ASGI layer, as each layer is paid for on every update."""

    def __init__(
        self, app: ASGIApp, readiness: Readiness, keyring: Keyring, reading_posts: Paths
    ) -> None:
        self.app, self.readiness, self.keyring = app, readiness, keyring
        self.reading_posts = reading_posts
        self.load, self.budget = Load(), MemoryBudget(settings().max_memory_bytes)
        self.logging_requests = settings().log_level in ("debug", "info")

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            return
        start, headers, status, key = time.perf_counter(), dict(scope["headers"]), 0, None
        given = headers.get(b"x-request-id", b"")
        request_id = given.decode() if _PLAIN_ID.fullmatch(given) else secrets.token_hex(8)
        logs.request_id.set(request_id)
        method = scope["method"]
        if method == "HEAD":  # the server, which keeps the original scope, drops the body
            scope = {**scope, "method": "GET"}
        prefix = scope["priorcast.prefix"] = take_prefix(scope, headers)
        reservation = scope["priorcast.reservation"] = Reservation(self.budget)
        reserver.set(reservation.grow_on_thread)
        scope["priorcast.load"] = self.load

        async def stamped(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status, own = message["status"], message["headers"]
                message["headers"] = [
                    *(under_prefix(own, prefix) if prefix else own),
                    (b"x-request-id", request_id.encode()),
                    (b"x-content-type-options", b"nosniff"),
                    (b"x-frame-options", b"DENY"),
                ]
            await send(message)

        self.load.under_way += 1
        try:
            if not is_open(scope["path"]):
                key = self._admit(scope, headers)
            await self.app(scope, receive, stamped)
        except ClientDisconnect:
            status = _CALLER_LEFT
        except (Exception, asyncio.CancelledError) as error:
            if status:
                raise
            await problem(_as_known(error))(scope, receive, stamped)
        finally:
            self.load.under_way -= 1
            if ending := scope.get("priorcast.ending"):
                ending.close()
            reservation.release()
            self._record(scope, method, status, time.perf_counter() - start, request_id, key)

    def _admit(self, scope: Scope, headers: dict[bytes, bytes]) -> str | None:
        if scope["path"] != "/metrics":
            self.readiness.check_compiled()  # so that no request waits for a compile
            self.load.check()
        return admit(scope, headers, self.keyring.grants(), self.reading_posts)

    def _record(
        self,
        scope: Scope,
        method: str,
        status: int,
        seconds: float,
        request_id: str,
        key: str | None,
    ) -> None:
        """Count and log by the route's pattern, as paths and queries hold people's data."""
        route = getattr(scope.get("route"), "path", "other")
        method = method if method in _METHODS else "other"
        metrics.count_request(method, route, status, seconds)
        if self.logging_requests and route not in _PROBES:
            logs.log_event(
                "info",
                "request",
                request_id=request_id,
                method=method,
                route=route,
                status=status,
                seconds=round(seconds, 6),
                key=key,
            )


def _as_known(error: BaseException) -> PriorcastError:
    if isinstance(error, asyncio.CancelledError):
        return Unavailable(
            "stopping",
            "The service stopped before it could answer (PRIORCAST_DRAIN_SECONDS). Try again; a "
            "write may have taken effect, so repeat it with its Idempotency-Key.",
        )
    if isinstance(error, PriorcastError):
        return error
    _log.error("A request failed", exc_info=error)
    detail = "The service failed. Its log has the cause, under this reply's X-Request-ID."
    return PriorcastError("internal_error", detail)
