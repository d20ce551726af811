"""The web console: static files, and the chart library out of the `plotly` package."""

from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter, Request, Response
from fastapi.responses import FileResponse

from priorcast.errors import NotFound

router = APIRouter(include_in_schema=False)

_FOLDER = Path(__file__).parents[2] / "console"
# Spelled out, since some systems' own tables call a script plain text.
_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
# Plotly sets style attributes, and fills an empty <style> by script: the hash is that of no text.
_POLICY = (
    "default-src 'none'; script-src 'self'; connect-src 'self'; img-src 'self' data:; "
    "style-src 'self' 'sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU='; "
    "style-src-attr 'unsafe-inline'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",  # kept, but checked by ETag, so that an upgrade shows at once
}


def _assets() -> dict[str, Path]:
    plotly = find_spec("plotly")
    assert plotly is not None
    ours = (path for path in _FOLDER.rglob("*") if path.suffix in _TYPES)
    return {
        "plotly.min.js": Path(str(plotly.origin)).parent / "package_data" / "plotly.min.js",
        **{path.relative_to(_FOLDER).as_posix(): path for path in ours},
    }


_ASSETS = _assets()


@router.get("/")
def page(http: Request) -> Response:
    return _send(http, _FOLDER / "index.html", "text/html")


@router.get("/console/{name:path}")
def asset(http: Request, name: str) -> Response:
    if (path := _ASSETS.get(name)) is None:
        raise NotFound("not_found", "The console has no such file. Its page is at /.")
    return _send(http, path, _TYPES[path.suffix])


def _send(http: Request, path: Path, media_type: str) -> Response:
    whole = FileResponse(path, headers=_HEADERS, media_type=media_type, stat_result=path.stat())
    if (tag := whole.headers["etag"]) in http.headers.get("if-none-match", ""):
        return Response(status_code=304, headers={**_HEADERS, "ETag": tag})
    return whole
