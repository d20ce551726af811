"""What every request passes on its way in and out: an id, admission, a count and a log line."""

import logging
import re
import secrets
import time

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from priorcast.errors import PriorcastError, Unavailable
from priorcast.service import logs, metrics
from priorcast.service.api.access import Paths, admit, is_open
from priorcast.service.api.problems import problem
from priorcast.service.api.readiness import Readiness
from priorcast.service.keyring import Keyring
from priorcast.service.settings import settings

_PLAIN_ID = re.compile(rb"[\w.:-]{1,64}")
_METHODS = {"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"}
_PROBES = {"/healthz", "/readyz", "/metrics"}
_log = logging.getLogger(__name__)


class Gate:
    """One plain ASGI layer, as each layer is paid for on every update."""

    def __init__(
        self, app: ASGIApp, readiness: Readiness, keyring: Keyring, reading_posts: Paths
    ) -> None:
        self.app, self.readiness, self.keyring = app, readiness, keyring
        self.reading_posts = reading_posts
        self.in_flight = 0
        self.logging_requests = settings().log_level in ("debug", "info")

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            return
        start, headers, status, key = time.perf_counter(), dict(scope["headers"]), 0, None
        given = headers.get(b"x-request-id", b"")
        request_id = given.decode() if _PLAIN_ID.fullmatch(given) else secrets.token_hex(8)
        logs.request_id.set(request_id)

        async def stamped(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [
                    *message["headers"],
                    (b"x-request-id", request_id.encode()),
                    (b"x-content-type-options", b"nosniff"),
                    (b"x-frame-options", b"DENY"),
                ]
            await send(message)

        self.in_flight += 1
        try:
            if not is_open(scope["path"]):
                key = self._admit(scope, headers)
            await self.app(scope, receive, stamped)
        except Exception as error:
            if status:
                raise
            await problem(_as_known(error))(scope, receive, stamped)
        finally:
            self.in_flight -= 1
            self._record(scope, status, time.perf_counter() - start, request_id, key)

    def _admit(self, scope: Scope, headers: dict[bytes, bytes]) -> str | None:
        if scope["path"] != "/metrics":
            self.readiness.check_compiled()  # so that no request waits for a compile
            if self.in_flight > (limit := settings().max_requests):
                detail = f"Over {limit} requests are under way (PRIORCAST_MAX_REQUESTS). Retry."
                raise Unavailable("overloaded", detail)
        return admit(scope, headers, self.keyring.grants(), self.reading_posts)

    def _record(
        self, scope: Scope, status: int, seconds: float, request_id: str, key: str | None
    ) -> None:
        """By the route's pattern: paths and queries hold people's data, and have no bound."""
        route = getattr(scope.get("route"), "path", "other")
        method = scope["method"] if scope["method"] in _METHODS else "other"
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


def _as_known(error: Exception) -> PriorcastError:
    if isinstance(error, PriorcastError):
        return error
    _log.error("A request failed", exc_info=error)
    detail = "The service failed. Its log has the cause, under this reply's X-Request-ID."
    return PriorcastError("internal_error", detail)
