"""Reading a table and nothing more, to see what the other routes would make of it."""

from fastapi import APIRouter, Request, Response

from priorcast.data.intake import open_table
from priorcast.data.json_tables import columns_in
from priorcast.data.json_text import read_json
from priorcast.data.option_text import Fields
from priorcast.data.relations import Relations
from priorcast.data.tables.cast import Cast
from priorcast.data.tables.newcomers import with_newcomers
from priorcast.data.tables.reader import Purpose, Source
from priorcast.data.tables.schemas import PreviewRequest, TableResult
from priorcast.errors import InvalidInput, as_failure
from priorcast.schema import validate
from priorcast.service.api.execution.offloading import COMPUTING, offload
from priorcast.service.api.http.bodies import receive_body, unpack
from priorcast.service.api.http.replies import reply
from priorcast.service.api.http.table_docs import TABLE_CONTENT, table_parameters
from priorcast.service.api.middleware.access import only_reads

_PLACING = ("freq", "timezone", "duplicates", "absent")

router = APIRouter(tags=["Tables"])


@router.post(
    "/v1/tables",
    summary="Read a table, and give its series as request data",
    response_model=TableResult,
    openapi_extra={
        "requestBody": {"required": True, "content": TABLE_CONTENT},
        "parameters": table_parameters(PreviewRequest),
    },
)
@only_reads
async def read_table(http: Request) -> Response:
    await receive_body(http)
    return await offload(http, COMPUTING, _answer)


def _answer(http: Request) -> Response:
    upload = unpack(http)
    source = (
        columns_in(read_json(upload.data, []), ("y", "series")) if upload.is_json else upload.data
    )
    if source is None:
        detail = "The body is JSON, but no table. Send records, CSV, a workbook or Parquet here."
        raise InvalidInput("unreadable_file", detail)
    request, cast = validate(PreviewRequest, upload.options), Cast()
    options = {name: value for name, value in upload.options.items() if name != "preview"}
    try:
        result = _read(source, options, request.related, cast)
    except InvalidInput as error:
        if not (request.preview and cast.columns):
            raise
        headings = [column.name for column in cast.columns]
        result = {"h": None, "columns": headings, "warnings": [], "error": as_failure(error)}
    unsent: Fields = {"series": []} if request.preview else {}
    return reply(http, result | unsent | {"preview": cast.preview()})


def _read(source: Source, options: Fields, related: list[str] | None, cast: Cast) -> Fields:
    purpose = Purpose(related=related or (), newcomers=related is not None, finds_groupings=True)
    table, timing = open_table(source, options, purpose, cast)
    series, warnings = with_newcomers(table, timing, Relations({"related": related}, {}))
    # Dated rows come back as they stand, so the options that put them on a grid go with them.
    placing = {name: options[name] for name in _PLACING if name in options}
    series = [one | placing if "ds" in one else one for one in series]
    h = min((len(v) for one in series for v in one.get("x_future", {}).values()), default=None)
    result = {"series": series, "h": h, "columns": table.columns, "warnings": warnings}
    return result | ({"groupings": table.groupings} if table.groupings else {})
