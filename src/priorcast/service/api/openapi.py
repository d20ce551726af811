"""The OpenAPI document. Routes read their own bodies, so they declare them here."""

from typing import Any

from fastapi import APIRouter, FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from priorcast.data.intake import takes_tables
from priorcast.service.api.http.conditions import declare_conditions
from priorcast.service.api.http.problems import MEDIA_TYPE, RESPONSES
from priorcast.service.api.http.routing import LeanRoute
from priorcast.service.api.http.table_docs import table_content, table_parameters
from priorcast.service.api.middleware.access import is_open

_REFERENCE = "#/components/schemas/{model}"
_KEY = {"type": "http", "scheme": "bearer", "description": "From `priorcast keys create`."}
_bodies: dict[str, type[BaseModel]] = {}


def takes(schema: type[BaseModel]) -> dict[str, Any]:
    """Return a route's `openapi_extra`, for a body that it reads with `read_body`."""
    _bodies[schema.__name__] = schema
    content = {"application/json": {"schema": {"$ref": _REFERENCE.format(model=schema.__name__)}}}
    if not takes_tables(schema):
        return {"requestBody": {"required": True, "content": content}}
    body = {"required": True, "content": content | table_content(schema)}
    return {"requestBody": body, "parameters": table_parameters(schema)}


def document(app: FastAPI) -> dict[str, Any]:
    if app.openapi_schema is None:
        full, described = APIRouter(), APIRouter()
        full.routes += [r.in_full() if isinstance(r, LeanRoute) else r for r in app.routes]
        described.include_router(full, responses=RESPONSES)
        made = get_openapi(
            title=app.title,
            version=app.version,
            description=app.description,
            routes=described.routes,
        )
        _, bodies = models_json_schema(
            [(schema, "validation") for schema in _bodies.values()], ref_template=_REFERENCE
        )
        made["components"]["schemas"] |= bodies["$defs"]
        made["components"]["securitySchemes"] = {"key": _KEY}
        listed = [(p, m, o) for p, item in made["paths"].items() for m, o in item.items()]
        for path, method, operation in listed:
            declare_conditions(path, method, operation)
            if not is_open(path):
                operation["security"] = [{"key": []}, {}]
            for status in RESPONSES.keys() & operation["responses"].keys():
                response = operation["responses"][status]
                response["content"] = {MEDIA_TYPE: next(iter(response["content"].values()))}
        _link(listed)
        app.openapi_schema = made
    return app.openapi_schema


def _link(listed: list[tuple[str, str, dict[str, Any]]]) -> None:
    """Say which routes take the id in an answer, for tools that chain requests."""

    def links(prefix: str, **parameters: str) -> dict[str, Any]:
        given = {"id": "$response.body#/id"} | parameters
        return {
            target["operationId"]: {"operationId": target["operationId"], "parameters": given}
            for path, _, target in listed
            if path.startswith(prefix) and path.count("{") == len(given)
        }

    for path, method, operation in listed:
        for status, response in operation["responses"].items():
            if status == "202":
                response["links"] = links("/v1/jobs/{id}")
            elif status.startswith("2") and (method, path) == ("put", "/v1/series/{id}"):
                response["links"] = links(path)
            elif status == "201" and path.endswith("/interventions"):
                response["links"] = links(path, id="$request.path.id", number="$response.body#/id")
