"""Options in the query, held to the same rules as those in a body."""

from difflib import get_close_matches
from typing import Any

from fastapi import Depends, Request
from pydantic import BaseModel

from priorcast.data.option_text import parse_options
from priorcast.schema import InvalidFields, Schema, validate


def read_query(http: Request, schema: type[Schema]) -> Schema:
    return validate(schema, parse_options(http.query_params.multi_items()))


async def _refuse_unknown(http: Request) -> None:
    known = [parameter.alias for parameter in http.scope["route"].dependant.query_params]
    for name in sorted(set(http.query_params).difference(known)):
        close = get_close_matches(name[:80].lower(), known, n=1)
        hint = f"did you mean '{close[0]}'?" if close else f"this route takes {known or 'none'}"
        raise InvalidFields([((name[:80],), f"unknown parameter; {hint}")])


# A route's `dependencies`, where a misspelt filter would otherwise select everything.
ONLY_DECLARED = [Depends(_refuse_unknown)]


def asks(schema: type[BaseModel]) -> dict[str, Any]:
    """Return a route's `openapi_extra`, for a query of these fields."""
    fields = schema.model_json_schema()["properties"]
    return {"parameters": [{"name": n, "in": "query", "schema": f} for n, f in fields.items()]}
