"""What OpenAPI says of a route that takes a table."""

from typing import Any

from pydantic import BaseModel

from priorcast.data import parquet
from priorcast.data.intake import records_of, table_options

_XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_BINARY = {"type": "string", "format": "binary"}
_EXAMPLE = "ds,y\n" + "".join(f"2024-{m:02}-01,{50 + 2 * m + m % 3}\n" for m in range(1, 13))
_PLAN_EXAMPLE = "unique_id,ds,price\nsales,2025-01-01,9.5\n"

TABLE_CONTENT: dict[str, Any] = {
    "text/csv": {"schema": {"type": "string"}, "example": _EXAMPLE},
    _XLSX: {"schema": _BINARY},
    parquet.MEDIA_TYPE: {"schema": _BINARY},
    "multipart/form-data": {
        "schema": {"type": "object", "properties": {"file": _BINARY}, "required": ["file"]}
    },
}


def table_content(schema: type[BaseModel]) -> dict[str, Any]:
    """Describe the kinds of table that a route takes, with an example that suits it."""
    example = _PLAN_EXAMPLE if "rows" in schema.model_fields else _EXAMPLE
    if records := records_of(schema):
        example = records.example
    return TABLE_CONTENT | {"text/csv": TABLE_CONTENT["text/csv"] | {"example": example}}


def table_parameters(schema: type[BaseModel]) -> list[dict[str, Any]]:
    """Describe the options that may go with a table, as parameters of the query."""
    return [
        {
            "name": name,
            "in": "query",
            "schema": {"type": "string"},
            "description": f"With a table. {field.description or 'As in the JSON body.'}",
        }
        for name, field in table_options(schema).items()
    ]
