"""Options that are given as text, in a query or on a command line."""

from collections.abc import Iterable
from typing import Any

from priorcast.data.json_text import read_json
from priorcast.data.relations import RelationOptions, joined_by_id, parse_relation
from priorcast.data.tables.options import TableOptions
from priorcast.errors import InvalidInput

_LISTS = ("level", "quantiles", "include", "grid", "tags", "runs", "lag", "on_order")
Fields = dict[str, Any]


def parse_options(pairs: Iterable[tuple[str, str]]) -> Fields:
    """Options given as text. A list is repeated or has commas, and a structure is JSON."""
    values: dict[str, list[Any]] = {}
    for name, text in pairs:
        if name not in TableOptions.model_fields and text.lstrip()[:1] in ("{", "["):
            try:
                value = read_json(text.encode(errors="replace"), [])
            except InvalidInput as error:
                detail = error.detail.replace("The body", name[:80], 1)
                raise InvalidInput(error.code, detail, (name,)) from None
        elif name in RelationOptions.model_fields:
            value = parse_relation(name, text)
        elif name in _LISTS:
            value = _parts(text)
        elif name == "aggregate":  # one grouping
            value = [[] if _parts(text) == ["total"] else _parts(text)]
        else:
            value = {"type": text} if name == "model" else text
        values.setdefault(name, []).append(value)
    return {name: _combined(name, given) for name, given in values.items()}


def _parts(text: str) -> list[str]:
    return [part.strip() for part in text.split(",") if part.strip()]


def _combined(name: str, given: list[Any]) -> Any:
    if len(given) == 1:
        return given[0]
    if name in TableOptions.model_fields:
        return ",".join(given)
    if name in RelationOptions.model_fields and all(isinstance(each, dict) for each in given):
        return joined_by_id(given)
    return [item for value in given for item in (value if isinstance(value, list) else [value])]
