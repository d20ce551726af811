"""Serving under a path prefix, which a proxy may strip or pass on."""

from starlette.types import Scope

from priorcast.service.settings import PATH_PREFIX, settings


def take_prefix(scope: Scope, headers: dict[bytes, bytes]) -> str:
    """Return the prefix that the caller sees, and remove it from the path if it is still there.

    The header needs no trust: it can only name a path, and only in the answer to its own request.
    """
    prefix = settings().path_prefix
    if not prefix and (forwarded := headers.get(b"x-forwarded-prefix")):
        given = forwarded.decode("latin-1").rstrip("/")
        return given if len(given) <= 200 and PATH_PREFIX.fullmatch(given) else ""
    if prefix and (scope["raw_path"] + b"/").startswith(f"{prefix}/".encode()):
        scope["path"] = scope["path"][len(prefix) :]
        scope["raw_path"] = scope["raw_path"][len(prefix) :]
    return prefix


def under_prefix(headers: list[tuple[bytes, bytes]], prefix: str) -> list[tuple[bytes, bytes]]:
    """Return an answer's headers with the prefix before the path in Location."""
    return [
        (name, prefix.encode() + text if name == b"location" else text) for name, text in headers
    ]
