"""Not waiting for, or working for, a caller that has stalled or left."""

import asyncio
import io
import time
from collections.abc import AsyncIterator, Awaitable, Iterator, Mapping
from contextlib import suppress
from typing import TypeVar

from fastapi import Request, Response
from starlette.concurrency import iterate_in_threadpool
from starlette.requests import ClientDisconnect
from starlette.types import Receive, Scope, Send

from priorcast.data.decoding import too_large
from priorcast.errors import TooSlow, Unavailable
from priorcast.service.settings import settings

Result = TypeVar("Result")
_SLOWEST = 500  # bytes a second


class Load:
    """Counts the requests under way. One that is waiting for its body is not among them."""

    def __init__(self) -> None:
        self.under_way = 0

    def check(self) -> None:
        """Refuse the request that asks, if there are too many."""
        if self.under_way > (limit := settings().max_requests):
            detail = f"Over {limit} requests are under way (PRIORCAST_MAX_REQUESTS). Retry."
            raise Unavailable("overloaded", detail)


async def receive_bytes(http: Request) -> bytes:
    """Return the body as it was sent, within the limits on its size and its slowness."""
    limit, length = settings().max_body_bytes, http.headers.get("content-length", "")
    if length.isdecimal() and int(length) > limit:
        raise too_large("The body", limit)
    load: Load = http.scope["priorcast.load"]
    load.under_way -= 1
    try:
        body = await _gather(http, limit)
    finally:
        load.under_way += 1
    load.check()
    return body


async def _gather(http: Request, limit: int) -> bytes:
    body, size, more = io.BytesIO(), 0, True  # which grows in place, and is given up with no copy
    patience = credit = settings().client_timeout_seconds
    while more:
        began = time.monotonic()
        try:
            async with asyncio.timeout(credit):
                message = await http.receive()
        except TimeoutError:
            raise TooSlow(
                "body_too_slow",
                f"The body stalled after {size:,} bytes: it may pause for {patience:g} seconds "
                f"(PRIORCAST_CLIENT_TIMEOUT_SECONDS), and needs {_SLOWEST:,} bytes a second.",
            ) from None
        if message["type"] == "http.disconnect":
            raise ClientDisconnect
        chunk, more = message.get("body", b""), message.get("more_body", False)
        credit = min(credit - (time.monotonic() - began) + len(chunk) / _SLOWEST, patience)
        if (size := size + len(chunk)) > limit:
            raise too_large("The body", limit)
        await http.scope["priorcast.reservation"].grow(size)
        body.write(chunk)
    return body.getvalue()


async def while_wanted(receive: Receive, work: Awaitable[Result]) -> Result:
    """Return the work's result, or cancel it and raise ClientDisconnect if the caller leaves."""

    async def left() -> None:
        while (await receive())["type"] != "http.disconnect":
            pass

    working, watching = asyncio.ensure_future(work), asyncio.ensure_future(left())
    try:
        await asyncio.wait((working, watching), return_when=asyncio.FIRST_COMPLETED)
        if working.done():
            return working.result()
        raise ClientDisconnect
    finally:
        working.cancel()
        watching.cancel()


class Streamed(Response):
    """An answer that is made piece by piece, as fast as its caller reads it."""

    def __init__(
        self,
        pieces: Iterator[bytes] | AsyncIterator[bytes],
        status: int,
        headers: Mapping[str, str] | None = None,
        media_type: str | None = None,
    ) -> None:
        self.pieces, self.status_code, self.media_type = pieces, status, media_type
        self.background = None
        self.init_headers(headers)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        start = {"status": self.status_code, "headers": self.raw_headers}
        await send({"type": "http.response.start", **start})
        # The server closes the connection of an unfinished answer, which tells the caller so.
        with suppress(ClientDisconnect, TimeoutError):
            await while_wanted(receive, self._send_pieces(send))
            await send({"type": "http.response.body"})

    async def _send_pieces(self, send: Send) -> None:
        pieces = self.pieces
        async for piece in (
            iterate_in_threadpool(pieces) if isinstance(pieces, Iterator) else pieces
        ):
            async with asyncio.timeout(settings().client_timeout_seconds):
                await send({"type": "http.response.body", "body": piece, "more_body": True})
