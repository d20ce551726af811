"""The interactive API reference, served without any outside host."""

from importlib.util import find_spec
from pathlib import Path
from typing import Literal

from fastapi import APIRouter, Request
from fastapi.responses import FileResponse, HTMLResponse, JSONResponse

router = APIRouter(include_in_schema=False)

_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Priorcast API</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href="docs/swagger-ui.css">
<div id="reference"></div>
<script src="docs/swagger-ui-bundle.js"></script>
<script>
SwaggerUIBundle({url: "openapi.json", dom_id: "#reference", validatorUrl: null, deepLinking: true})
</script>
</html>
"""


@router.get("/openapi.json")
def document(http: Request) -> JSONResponse:
    prefix = http.scope["priorcast.prefix"]
    return JSONResponse(http.app.openapi() | ({"servers": [{"url": prefix}]} if prefix else {}))


@router.get("/docs")
async def docs() -> HTMLResponse:
    return HTMLResponse(_PAGE)


@router.get("/docs/{name}")
async def docs_asset(name: Literal["swagger-ui.css", "swagger-ui-bundle.js"]) -> FileResponse:
    package = find_spec("swagger_ui")
    assert package is not None
    return FileResponse(Path(str(package.origin)).parent / "static" / name)
