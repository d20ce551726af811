"""Requests to a service: retried safely, followed as jobs, and refused with our own errors."""

import gzip
import random
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import httpx
import orjson

from priorcast import errors
from priorcast.errors import InvalidInput, PriorcastError, Unavailable
from priorcast.library.notices import progress_bar
from priorcast.service.webhooks.retry_after import seconds_asked

_ERRORS: dict[int, type[PriorcastError]] = {
    401: errors.Unauthenticated,
    403: errors.Forbidden,
    404: errors.NotFound,
    408: errors.TooSlow,
    409: errors.Conflict,
    412: errors.Stale,
    413: errors.TooLarge,
    422: InvalidInput,
    429: errors.TooBusy,
    503: Unavailable,
    507: errors.StorageFull,
}
_PASSING = (408, 429, 502, 503, 504)
_TRIES = 6  # where the service does not say when to come back
_LONGEST_BACKOFF = 2.0  # seconds, where it does say, but says less than that
_PACKED_FROM = 100_000  # bytes
Query = Mapping[str, Any]


class Transport:
    """Each request keeps one Idempotency-Key through its retries, so none takes effect twice."""

    def __init__(self, url: str, key: str | None, patience: float, **options: Any) -> None:
        if not url.startswith(("http://", "https://")):
            detail = f"{url[:80]!r} is no URL. Write it as http://127.0.0.1:8000."
            raise InvalidInput("invalid_url", detail)
        options.setdefault("timeout", httpx.Timeout(300, connect=10))
        self.http = httpx.Client(base_url=url, **options)
        if key:
            self.http.headers["Authorization"] = f"Bearer {key.strip()}"
        self._patience = patience

    def call(
        self,
        method: str,
        path: str,
        body: Any = None,
        query: Query | None = None,
        *,
        as_job: bool = False,
        progress: bool | None = None,
    ) -> Any:
        """Return the answer's JSON, or that of the job which the request becomes."""
        content = None if body is None else orjson.dumps(body, option=orjson.OPT_SERIALIZE_NUMPY)
        try:
            response = self._send(method, path, content, query, as_job=as_job)
        except InvalidInput as error:
            if as_job or "Prefer: respond-async" not in error.detail:
                raise
            response = self._send(method, path, content, query, as_job=True)
        if response.status_code == 202:
            return self._follow(_object_of(response, "id")["id"], shown=progress is not False)
        return _json_of(response)

    def pages(self, path: str, query: Query) -> Iterator[Any]:
        """Yield each page of a listing."""
        while True:
            response = self._send("GET", path, None, query, as_job=False)
            yield (page := _object_of(response, "next_cursor"))
            if not page.get("has_more", page["next_cursor"]):
                return
            query = {**query, "cursor": page["next_cursor"]}

    def _follow(self, job_id: str, *, shown: bool) -> Any:
        path = f"/v1/jobs/{job_id}"
        try:
            job = self.call("GET", path, query={"wait": 1})
            if job["finished_at"] is None:
                with progress_bar(f"Job {job_id[:8]}", shown=shown) as bar:
                    while job["finished_at"] is None:
                        bar(job["progress"])
                        job = self.call("GET", path, query={"wait": 1 if shown else 20})
        except KeyboardInterrupt:
            with suppress(httpx.HTTPError):  # nobody is left to want its result
                self.http.delete(path, timeout=5)
            raise
        return self.call("GET", f"{path}/result")

    def _send(
        self, method: str, path: str, content: bytes | None, query: Query | None, *, as_job: bool
    ) -> httpx.Response:
        headers = {} if method == "GET" else {"Idempotency-Key": uuid.uuid4().hex}
        if as_job:
            headers["Prefer"] = "respond-async"
        if content is not None:
            headers["Content-Type"] = "application/json"
            if len(content) > _PACKED_FROM:
                content, headers["Content-Encoding"] = gzip.compress(content, 1), "gzip"
        params = {name: value for name, value in (query or {}).items() if value is not None}
        deadline, blind_tries, backoff = time.monotonic() + self._patience, 0, 0.1
        while True:
            asked = None
            try:
                response = self.http.request(
                    method, path, content=content, params=params or None, headers=headers
                )
            except httpx.InvalidURL as cause:
                detail = f"{path[:80]!r} and its query make no URL ({cause})."
                raise InvalidInput("invalid_url", detail) from None
            except httpx.TransportError as cause:
                detail = (
                    f"{self.http.base_url.host} did not answer ({cause or type(cause).__name__})."
                )
                error: PriorcastError = Unavailable("unreachable", f"{detail} Is the URL right?")
            else:
                if response.is_success:
                    return response
                error, asked = (
                    _error_of(response),
                    seconds_asked(response.headers.get("retry-after")),
                )
                if response.status_code not in _PASSING:
                    raise error
            blind_tries += asked is None
            backoff = min(2 * backoff, _LONGEST_BACKOFF)
            pause = max(backoff, 0.1 * 2**blind_tries if asked is None else asked)
            # Callers that were turned away together should not all come back together.
            pause *= random.uniform(1, 1.25)
            if blind_tries == _TRIES or time.monotonic() + pause > deadline:
                raise error
            time.sleep(pause)


def _json_of(response: httpx.Response) -> Any:
    if not response.content:
        return None
    try:
        return orjson.loads(response.content)
    except orjson.JSONDecodeError:
        raise _foreign(response) from None


def _object_of(response: httpx.Response, field: str) -> dict[str, Any]:
    """Return the answer's JSON, which is not the service's unless it has this field."""
    if not isinstance(found := _json_of(response), dict) or field not in found:
        raise _foreign(response)
    return found


def _error_of(response: httpx.Response) -> PriorcastError:
    """Gateways answer with problem+json too, but with fields of their own."""
    if "problem+json" in response.headers.get("content-type", ""):
        with suppress(ValueError, KeyError, TypeError):
            problem, kind = response.json(), _ERRORS.get(response.status_code, PriorcastError)
            code, detail = problem["code"], problem["detail"]
            loc = next((tuple(fault["loc"]) for fault in problem.get("errors", ())), ())
            if isinstance(code, str) and isinstance(detail, str):
                return kind(code, detail, loc, problem.get("remedies", ()))
    return _foreign(response)


def _foreign(response: httpx.Response) -> PriorcastError:
    """Describe an answer that came from a proxy, or from some other service."""
    kind = Unavailable if response.status_code in _PASSING else PriorcastError
    detail = f"{response.url.path} answered {response.status_code}, but not as Priorcast does: "
    return kind(
        "unexpected_answer", f"{detail}{response.text[:300]!r}. Check the URL and any proxy."
    )
