"""Who may make a request. Whatever is not declared to be open or harmless is neither."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache
from ipaddress import ip_address
from typing import Any, TypeVar
from urllib.parse import urlsplit

from fastapi import APIRouter
from fastapi.routing import APIRoute
from starlette.types import Scope

from priorcast.errors import Forbidden, Unauthenticated
from priorcast.service.keyring import Grants
from priorcast.service.settings import settings
from priorcast.service.storage import namespaces
from priorcast.service.storage.keys import digest_of

_OPEN = re.compile(r"/|/healthz|/readyz|/openapi\.json|/docs(/.*)?|/console/.*|")
Endpoint = TypeVar("Endpoint", bound=Callable[..., Any])
Paths = Sequence[re.Pattern[str]]


def only_reads(endpoint: Endpoint) -> Endpoint:
    """Mark the endpoint of a POST that changes nothing stored, so that a read key may call it."""
    vars(endpoint)["only_reads"] = True
    return endpoint


def reading_posts(routers: Sequence[APIRouter]) -> Paths:
    """Return the paths of the endpoints that are marked `only_reads`."""
    routes = [route for router in routers for route in router.routes if isinstance(route, APIRoute)]
    return [route.path_regex for route in routes if hasattr(route.endpoint, "only_reads")]


def is_open(path: str) -> bool:
    """Say whether it serves no one's data, and so needs no key."""
    return _OPEN.fullmatch(path) is not None


def admit(scope: Scope, headers: dict[bytes, bytes], grants: Grants, reading: Paths) -> str | None:
    """Put the request in its key's namespace, and return the key's id if keys are in use.

    Raises if it may not pass.
    """
    if not grants.required:
        _check_origin(headers)
        namespaces.enter(namespaces.DEFAULT)
        return None
    scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
    if scheme.lower() != b"bearer":
        detail = "This service needs a key. Send the header 'Authorization: Bearer KEY'."
        raise Unauthenticated("key_required", detail)
    if (grant := grants.by_digest.get(digest_of(token.strip()))) is None:
        detail = "The key is unknown or revoked. Make another with `priorcast keys create`."
        raise Unauthenticated("invalid_key", detail)
    if grant.scope != "write" and not _is_reading(scope, reading):
        detail = "This key may only read. Use one made with `--scope write`."
        raise Forbidden("read_only_key", detail)
    namespaces.enter(grant.namespace)
    return grant.key_id


def _is_reading(scope: Scope, reading: Paths) -> bool:
    if scope["method"] == "POST":
        path = scope["raw_path"].decode("latin-1")  # an id may hold a %2F
        return any(pattern.fullmatch(path) for pattern in reading)
    return scope["method"] in ("GET", "HEAD") and not scope["path"].startswith("/v1/webhooks")


def _check_origin(headers: dict[bytes, bytes]) -> None:
    """With no keys, being on the machine is the credential, and a browser must not lend it out."""
    host, origin = headers.get(b"host", b""), headers.get(b"origin")
    foreign = origin is not None and origin.partition(b"://")[2].lower() != host.lower()
    if foreign or headers.get(b"sec-fetch-site", b"none") not in (b"same-origin", b"none"):
        detail = "Pages from another origin may not use a service that has no keys."
        raise Forbidden("cross_origin", detail)
    if not _is_ours(host):
        raise Forbidden(
            "unknown_host",
            "A service with no keys answers only to addresses and local names, since a web page "
            "can point its own name here. Create a key, or add this name to "
            "PRIORCAST_ALLOWED_HOSTS.",
        )


@lru_cache(maxsize=64)
def _is_ours(host: bytes) -> bool:
    try:
        name = urlsplit("//" + host.decode("latin-1")).hostname or ""
    except ValueError:
        return False
    with suppress(ValueError):
        return bool(ip_address(name))
    allowed = settings().allowed_hosts.lower().replace(",", " ").split()
    return "." not in name or name.endswith(".localhost") or name in allowed
