"""Feeds, Prometheus' remote write into them, and the forecasts that Prometheus scrapes back."""

from typing import Annotated

from fastapi import APIRouter, Path, Query, Request, Response
from fastapi.responses import PlainTextResponse
from starlette.concurrency import run_in_threadpool

from priorcast.errors import InvalidInput, TooSlow, Unavailable
from priorcast.schema import Name
from priorcast.service.api.http.bodies import read_body
from priorcast.service.api.http.callers import receive_bytes
from priorcast.service.api.http.conditions import key_of
from priorcast.service.api.http.problems import problem
from priorcast.service.api.http.queries import ONLY_DECLARED
from priorcast.service.api.http.replies import reply
from priorcast.service.api.http.series_paths import SlashSafeRoute
from priorcast.service.api.openapi import takes
from priorcast.service.feeds import bands, intake, managing
from priorcast.service.feeds.schemas import FeedDetail, FeedList, FeedRequest
from priorcast.service.metrics import count_samples
from priorcast.service.series.schemas import SeriesId

_BINARY = {
    f"application/{kind}": {"schema": {"type": "string", "format": "binary"}}
    for kind in ("x-protobuf", "octet-stream")
}
_FeedName = Annotated[SeriesId, Path(max_length=100, description="As an id, but shorter.")]

router = APIRouter(tags=["Feeds"], route_class=SlashSafeRoute)


@router.put(
    "/v1/feeds/{name}",
    summary="Make series of the samples that match",
    status_code=201,
    response_model=FeedDetail,
    responses={200: {"model": FeedDetail, "description": "The feed was there already."}},
    openapi_extra=takes(FeedRequest),
)
async def put_feed(http: Request, name: _FeedName) -> Response:
    request = await read_body(http, FeedRequest)
    created, detail = await run_in_threadpool(managing.put, name, request, key_of(http))
    return reply(http, detail, 201 if created else 200)


@router.get("/v1/feeds", summary="List feeds", dependencies=ONLY_DECLARED)
def get_feeds() -> FeedList:
    return managing.list_feeds()


@router.get("/v1/feeds/{name}", summary="Describe a feed", dependencies=ONLY_DECLARED)
def get_feed(name: _FeedName) -> FeedDetail:
    return managing.describe(name)


@router.delete(
    "/v1/feeds/{name}",
    summary="Delete a feed, and leave its series",
    status_code=204,
    dependencies=ONLY_DECLARED,
)
def delete_feed(http: Request, name: _FeedName) -> None:
    managing.delete(name, key_of(http))


@router.post(
    "/v1/prometheus/write",
    summary="Take Prometheus' remote write",
    status_code=204,
    openapi_extra={"requestBody": {"required": True, "content": _BINARY}},
)
async def post_remote_write(http: Request) -> Response:
    """A sender drops a request that gets a 4xx, and repeats one that gets a 5xx."""
    if unsupported := _unsupported(http):
        return problem(unsupported, 415)
    try:
        counts, errors = await run_in_threadpool(intake.receive, await receive_bytes(http))
    except InvalidInput as error:
        return problem(error, 400)
    except TooSlow as error:
        raise Unavailable(error.code, error.detail) from None
    count_samples(counts)
    if not errors:
        return Response(status_code=204)
    detail = f"{counts['refused']:,} samples were refused, and {counts['stored']:,} stored. "
    return problem(InvalidInput("samples_refused", detail + next(iter(errors.values()))), 400)


@router.get(
    "/metrics/forecasts",
    summary="Forecasts and incidents, for Prometheus to scrape",
    response_class=PlainTextResponse,
    dependencies=ONLY_DECLARED,
)
def get_forecast_metrics(
    tag: Annotated[list[Name] | None, Query(max_length=20, description="All of these.")] = None,
    ahead: Annotated[int, Query(ge=0, le=2016, description="Steps after the present one.")] = 0,
    level: Annotated[float, Query(ge=1, lt=100, description="Of the interval, in percent.")] = 95,
) -> PlainTextResponse:
    text = bands.exposition(tag or (), ahead=ahead, level=level)
    return PlainTextResponse(text, media_type="text/plain; version=0.0.4")


def _unsupported(http: Request) -> InvalidInput | None:
    """Version 2.0 names its message in the content type, and would read here as an empty one."""
    message = http.headers.get("content-type", "").partition("proto=")[2].strip('" ')
    coding = http.headers.get("content-encoding", "snappy").strip().lower()
    if coding == "snappy" and message in ("", "prometheus.WriteRequest"):
        return None
    detail = "Send remote write 1.0: a prometheus.WriteRequest, with Content-Encoding: snappy."
    return InvalidInput("unsupported_media_type", detail)
