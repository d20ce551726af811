"""From the body and query of an HTTP request to a validated request."""

from collections.abc import AsyncGenerator, Iterable
from typing import Any, NamedTuple

from fastapi import Request
from starlette.concurrency import run_in_threadpool
from starlette.formparsers import MultiPartException, MultiPartParser
from starlette.requests import ClientDisconnect

from priorcast.data.decoding import inflate, is_gzip, too_large
from priorcast.data.intake import Fields, from_json, from_table, parse_options
from priorcast.data.json_text import looks_like_json
from priorcast.errors import Caveat, InvalidInput
from priorcast.schema import Schema
from priorcast.service.settings import settings

_SMALL = 50_000  # bytes of JSON that are quicker to parse than to hand to a thread


class Upload(NamedTuple):
    """The bytes that were sent, unpacked, and the options from the query and the form."""

    data: bytes
    options: Fields
    is_json: bool


async def read_body(
    http: Request, schema: type[Schema], *, many: type[Schema] | None = None
) -> Schema:
    """JSON or a table. A table of several series gives a `many`, if `schema` takes only one."""
    data, options, is_json = await read_upload(http)
    if not is_json:
        intake = await run_in_threadpool(from_table, data, options, schema, many)
    elif len(data) < _SMALL:
        intake = from_json(data, options, schema)
    else:
        intake = await run_in_threadpool(from_json, data, options, schema)
    http.scope["priorcast.reading"] = intake.warnings, intake.label
    return intake.request


def reading_of(http: Request) -> tuple[list[Caveat], str | None]:
    """The warnings from reading this request's body, and a lone series' name in its table."""
    reading: tuple[list[Caveat], str | None] = http.scope.get("priorcast.reading", ([], None))
    return reading


async def read_upload(http: Request) -> Upload:
    limit = settings().max_body_bytes
    data = await _receive(http, limit)
    coding = http.headers.get("content-encoding", "identity").strip().lower()
    if coding not in ("identity", "", "gzip", "x-gzip", "deflate"):
        detail = f"Content-Encoding {coding[:40]!r} is not supported. Use gzip, or none."
        raise InvalidInput("unreadable_file", detail)
    if coding == "deflate" or is_gzip(data):
        data = await run_in_threadpool(inflate, data, limit)

    kind, _, parameters = http.headers.get("content-type", "").lower().partition(";")
    pairs = _query(http) if http.scope["query_string"] else []
    if kind == "multipart/form-data":
        data, fields = await _form(http, data)
        pairs += fields
    if not data or data.isspace():
        detail = 'The body is empty. Send JSON such as {"y": [3, 5, 4]}, or a table.'
        raise InvalidInput("invalid_json", detail)
    options = parse_options(pairs) if pairs else {}
    if kind.endswith("json") or looks_like_json(data):
        return Upload(data, options, is_json=True)
    if kind == "application/x-www-form-urlencoded" and b"\n" not in data and b"\r" not in data:
        raise InvalidInput(
            "invalid_json",
            f"The body is neither JSON nor a table of several lines; it begins {data[:40]!r}. To "
            "send a file with curl, use --data-binary @FILE, since -d removes line breaks.",
        )
    charset = parameters.partition("charset=")[2].partition(";")[0].strip('" ')
    if charset not in ("", "utf-8", "utf8", "us-ascii"):  # clients say UTF-8 without looking
        options.setdefault("encoding", charset)
    return Upload(data, options, is_json=False)


async def _receive(http: Request, limit: int) -> bytes:
    length = http.headers.get("content-length", "")
    if length.isdecimal() and int(length) > limit:
        raise too_large("The body", limit)
    chunks, size = [], 0
    try:
        async for chunk in http.stream():
            size += len(chunk)
            if size > limit:
                raise too_large("The body", limit)
            chunks.append(chunk)
    except ClientDisconnect:
        raise InvalidInput("incomplete_body", "The body was cut short. Send it again.") from None
    return b"".join(chunks)


def _query(http: Request) -> list[tuple[str, str]]:
    """The query, less the parameters that the route declares for itself."""
    own = set(_declared(http.scope["route"].dependant))
    return [(name, text) for name, text in http.query_params.multi_items() if name not in own]


def _declared(dependant: Any) -> Iterable[str]:
    yield from (parameter.alias for parameter in dependant.query_params)
    for inner in dependant.dependencies:
        yield from _declared(inner)


async def _form(http: Request, body: bytes) -> tuple[bytes, list[tuple[str, str]]]:
    """The one file of an upload, and its other fields."""

    async def chunks() -> AsyncGenerator[bytes]:
        yield body

    parser = MultiPartParser(http.headers, chunks(), max_files=1, max_fields=100)
    parser.spool_max_size = len(body)  # it is in memory already, and should not reach the disk
    remedy = "Upload one file, as with curl -F file=@sales.csv."
    try:
        form = await parser.parse()
    except (MultiPartException, ValueError) as error:
        raise InvalidInput(
            "invalid_upload", f"The form cannot be read ({error}). {remedy}"
        ) from None
    files = [await part.read() for _, part in form.multi_items() if not isinstance(part, str)]
    await form.close()
    if not files:
        raise InvalidInput("invalid_upload", f"The form has no file. {remedy}")
    return files[0], [(name, part) for name, part in form.multi_items() if isinstance(part, str)]
