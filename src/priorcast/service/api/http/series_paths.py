"""A series' id in a path, where it may hold any character, a slash included."""

from typing import Annotated, Any
from urllib.parse import unquote

from fastapi import Path, Query, Request
from starlette.routing import Match
from starlette.types import Scope

from priorcast.schema import InvalidFields, Name
from priorcast.service.api.http.routing import LeanRoute
from priorcast.service.series.schemas import ID_RULE, SeriesId, usable_as_id

_ABOUT_ID = f"{ID_RULE}; percent-encoded."
IdInPath = Annotated[SeriesId, Path(description=_ABOUT_ID)]
ID_PARAMETER = {
    "name": "id",
    "in": "path",
    "required": True,
    "schema": {"type": "string"},
    "description": _ABOUT_ID,
}
IdsInQuery = Annotated[
    list[SeriesId] | None, Query(max_length=1000, description="Only the series of these ids.")
]
TagsInQuery = Annotated[list[Name] | None, Query(max_length=20, description="All must match.")]
IdCursor = Annotated[
    str, Query(pattern="^([0-9a-f]{2})*$", description="The last page's next_cursor.")
]
NumberCursor = Annotated[
    str | None, Query(pattern="^[0-9]{1,18}$", description="The last page's next_cursor.")
]


def id_in_path(http: Request) -> str:
    """Read the id without `IdInPath`, which would add a twentieth to the cost of an update."""
    try:
        return usable_as_id(http.path_params["id"])
    except ValueError as error:
        raise InvalidFields([(("id",), str(error))]) from None


class SlashSafeRoute(LeanRoute):
    """The server decodes %2F before routing, which would make two segments of one id."""

    def matches(self, scope: Scope) -> tuple[Match, Scope]:
        raw: bytes = scope.get("raw_path") or b""
        if b"%2F" not in raw and b"%2f" not in raw:
            return super().matches(scope)
        match, found = super().matches({**scope, "path": raw.decode("latin-1")})
        parameters: dict[str, Any] = found.get("path_params", {})
        parameters.update({name: unquote(value) for name, value in parameters.items()})
        return match, found
