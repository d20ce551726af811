"""A caller's ids, names and tags, as paths and queries have them."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any
from urllib.parse import quote, urlencode

from priorcast.data.option_text import Fields
from priorcast.errors import InvalidInput
from priorcast.library.frames import cell_of

PAGE = 1000
IDS_IN_URL = 4000  # bytes: half of the request line that nginx and most other proxies take


def series_path(id: Any) -> str:
    return f"/v1/series/{_segment(id, 'series', 'id')}"


def run_path(name: Any) -> str:
    return f"/v1/runs/{_segment(name, 'run', 'name')}"


def _segment(value: Any, thing: str, field: str) -> str:
    if (text := cell_of(value)) in ("", ".", ".."):
        owner = f"{thing}'" if thing.endswith("s") else f"{thing}'s"
        raise InvalidInput("invalid_request", f"{text!r} is no {owner} {field}.", (field,))
    return quote(text, safe="")


def listed(value: Any) -> list[Any]:
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def tags_of(tags: Any) -> list[str]:
    return [f"{k}={v}" for k, v in tags.items()] if isinstance(tags, Mapping) else listed(tags)


def names_of(ids: Any) -> dict[str, Any]:
    """Return the caller's ids by the text under which they are stored."""
    return {str(cell_of(each)): each for each in listed(ids)}


def selection(ids: Any, tags: Any) -> Fields:
    """Return the fields of a body that choose stored series."""
    return {"ids": None if ids is None else list(names_of(ids)), "tags": tags_of(tags) or None}


def queries_for(ids: Any, tags: Any) -> Iterator[Fields]:
    """Yield queries that together choose these series, each short enough for a URL."""
    names = names_of(ids)
    if ids is not None and not names:
        detail = "ids is empty. Name some series, or leave it out for all."
        raise InvalidInput("invalid_request", detail, ("ids",))
    some: list[str] = []
    size = 0
    for name in names:
        length = len(urlencode({"series": name})) + 1
        if some and size + length > IDS_IN_URL:
            yield {"series": some, "tag": tags_of(tags)}
            some, size = [], 0
        some.append(name)
        size += length
    yield {"series": some, "tag": tags_of(tags)}
