"""From the body and query of an HTTP request to a validated request."""

import asyncio
from collections.abc import AsyncGenerator, Iterable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, NoReturn

from fastapi import Request
from starlette.formparsers import MultiPartException, MultiPartParser

from priorcast.data.decoding import inflate, is_gzip
from priorcast.data.intake import from_json, from_table
from priorcast.data.json_text import looks_like_json
from priorcast.data.option_text import Fields, parse_options
from priorcast.data.tables.reader import StoredRegressors, ZeroFilled, none_stored, none_zero_filled
from priorcast.errors import Caveat, InvalidInput
from priorcast.limits import reserve
from priorcast.schema import Schema
from priorcast.service.api.execution.offloading import READING, offload
from priorcast.service.api.http.callers import receive_bytes
from priorcast.service.series.state.config import SeriesConfig, read_config
from priorcast.service.settings import settings
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.database import database

_SMALL = 50_000  # bytes of JSON that are quicker to parse than to hand to a thread
Reading = tuple[list[Caveat], str | None]


class Body(NamedTuple):
    """The bytes as they came, and the parameters of the query that are options."""

    data: bytes
    query: list[tuple[str, str]]

    @property
    def is_small_json(self) -> bool:
        """Whether it is quick enough to read on the event loop."""
        return len(self.data) < _SMALL and self.data.startswith(b"{")


class Upload(NamedTuple):
    """The bytes that were sent, unpacked, and the options from the query and the form."""

    data: bytes
    options: Fields
    is_json: bool


class _NeedsDatabase(Exception):
    """The reading has to look at stored series, which the event loop may not wait for."""


async def read_body(
    http: Request, schema: type[Schema], *, many: type[Schema] | None = None
) -> Schema:
    """Read JSON or a table. A table of several series gives a `many`, if there is one."""
    if await receive_body(http):
        with suppress(_NeedsDatabase):
            return parse_body(http, schema, many, _leave_event_loop, _leave_event_loop)
    request, http.scope["priorcast.reading"] = await offload(
        http, READING, _parse_with_reading, schema, many
    )
    return request


async def receive_body(http: Request) -> bool:
    """Wait for the whole body, and say whether it is quick enough to read on the event loop.

    Only the scope holds it, so that it can be let go of once a child process has its own copy.
    """
    body = Body(await receive_bytes(http), _query(http) if http.scope["query_string"] else [])
    http.scope["priorcast.body"] = body
    return body.is_small_json


def parse_body(
    http: Request,
    schema: type[Schema],
    many: type[Schema] | None,
    zero_filled: ZeroFilled = none_zero_filled,
    regressors: StoredRegressors = none_stored,
) -> Schema:
    """Validate a body as a request, and note for `reading_of` what else the reading found."""
    data, options, is_json = unpack(http)
    intake = (
        from_json(
            data, options, schema, many, zero_filled=zero_filled, stored_regressors=regressors
        )
        if is_json
        else from_table(
            data, options, schema, many, zero_filled=zero_filled, stored_regressors=regressors
        )
    )
    http.scope["priorcast.reading"] = intake.warnings, intake.label
    return intake.request


def reading_of(http: Request) -> Reading:
    """Return the warnings from reading the body, and a lone series' name in its table."""
    reading: Reading = http.scope.get("priorcast.reading", ([], None))
    return reading


def unpack(http: Request) -> Upload:
    """Undo any compression and form, and tell JSON from a table."""
    body: Body = http.scope["priorcast.body"]
    data, pairs = body
    coding = http.headers.get("content-encoding", "identity").strip().lower()
    if coding not in ("identity", "", "gzip", "x-gzip", "deflate"):
        detail = f"Content-Encoding {coding[:40]!r} is not supported. Use gzip, or none."
        raise InvalidInput("unreadable_file", detail)
    if coding == "deflate" or is_gzip(data):
        data = inflate(data, settings().max_body_bytes)

    kind, _, parameters = http.headers.get("content-type", "").lower().partition(";")
    if kind == "multipart/form-data":
        reserve(4 * len(data))
        if body.is_small_json:
            raise InvalidInput("invalid_upload", "The body is JSON, but is labelled as a form.")
        data, fields = asyncio.run(_form(http, data))
        pairs = pairs + fields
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


def _parse_with_reading(
    http: Request, schema: type[Schema], many: type[Schema] | None
) -> tuple[Schema, Reading]:
    id_in_path = http.path_params.get("id")
    lookups = partial(_zero_filled, id_in_path), partial(_regressors, id_in_path)
    return parse_body(http, schema, many, *lookups), reading_of(http)


def _leave_event_loop(ids: list[str]) -> NoReturn:
    raise _NeedsDatabase


def _zero_filled(id_in_path: str | None, ids: list[str]) -> list[str]:
    """Return those of a table's series whose rows go to one that is stored with absent zeros."""
    return [name for name, config in _configs(id_in_path, ids).items() if config.absent == "zero"]


def _regressors(id_in_path: str | None, ids: list[str]) -> dict[str, tuple[str, ...]]:
    return {name: config.regressors for name, config in _configs(id_in_path, ids).items()}


def _configs(id_in_path: str | None, ids: list[str]) -> dict[str, SeriesConfig]:
    """For each of a table's series, return the config of the stored one that its rows go to."""
    names = [name for name in ([id_in_path] if id_in_path else ids) if "\0" not in name]
    with database().read() as connection:
        rows = series_rows.find(connection, names, bare=True)
    found = {row.id: read_config(row.config) for row in rows}
    return {name: found[id_in_path or name] for name in ids if (id_in_path or name) in found}


def _query(http: Request) -> list[tuple[str, str]]:
    """Return the query, less the parameters that the route declares for itself."""
    own = set(_declared(http.scope["route"].dependant))
    return [(name, text) for name, text in http.query_params.multi_items() if name not in own]


def _declared(dependant: Any) -> Iterable[str]:
    yield from (parameter.alias for parameter in dependant.query_params)
    for inner in dependant.dependencies:
        yield from _declared(inner)


async def _form(http: Request, body: bytes) -> tuple[bytes, list[tuple[str, str]]]:
    """Return the one file of an upload, and its other fields."""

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
