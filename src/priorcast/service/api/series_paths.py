"""A series' id in a path, where it may hold any character, a slash included."""

from typing import Annotated, Any
from urllib.parse import unquote

from fastapi import Path, Query
from fastapi.routing import APIRoute
from starlette.routing import Match
from starlette.types import Scope

from priorcast.service.schemas.stored import ID_RULE, SeriesId

IdInPath = Annotated[SeriesId, Path(description=f"{ID_RULE}; percent-encoded.")]
NumberCursor = Annotated[
    str | None, Query(pattern="^[0-9]{1,18}$", description="The last page's next_cursor.")
]


class SlashSafeRoute(APIRoute):
    """The server decodes %2F before routing, which would make two segments of one id."""

    def matches(self, scope: Scope) -> tuple[Match, Scope]:
        raw: bytes = scope.get("raw_path") or b""
        if b"%2F" not in raw and b"%2f" not in raw:
            return super().matches(scope)
        match, found = super().matches({**scope, "path": raw.decode("latin-1")})
        parameters: dict[str, Any] = found.get("path_params", {})
        parameters.update({name: unquote(value) for name, value in parameters.items()})
        return match, found
