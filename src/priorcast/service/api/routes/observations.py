"""Updates to stored series, and reading their observations back."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Annotated

from fastapi import APIRouter, FastAPI, Query, Request, Response
from starlette.concurrency import run_in_threadpool

from priorcast.errors import InvalidInput, PriorcastError
from priorcast.service.api.http.bodies import read_body, reading_of
from priorcast.service.api.http.conditions import conditions_of, key_of_many, tagged
from priorcast.service.api.http.queries import ONLY_DECLARED
from priorcast.service.api.http.replies import reply
from priorcast.service.api.http.series_paths import (
    ID_PARAMETER,
    IdInPath,
    NumberCursor,
    SlashSafeRoute,
    id_in_path,
)
from priorcast.service.api.openapi import takes
from priorcast.service.series import results
from priorcast.service.series import schemas as stored
from priorcast.service.series.edits import cuts
from priorcast.service.series.fits.upkeep import maintaining
from priorcast.service.series.queries import history
from priorcast.service.series.updates import batch, single
from priorcast.service.series.updates.committer import Committer

_FEW = 1000  # observations, whose answer is never large enough to be streamed
_Bound = Annotated[
    str | None, Query(min_length=1, max_length=64, description="A step or a date, which stays.")
]


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    app.state.committer = Committer()
    with maintaining(app.state.readiness.compiled):
        yield
    app.state.committer.stop()


router = APIRouter(tags=["Observations"], lifespan=_lifespan, route_class=SlashSafeRoute)


@router.post(
    "/v1/series/{id}/observations",
    summary="Add, fill or correct observations",
    response_model=results.UpdateResult,
    openapi_extra=takes(stored.UpdateRequest) | {"parameters": [ID_PARAMETER]},
)
async def post_observations(http: Request) -> Response:
    id = id_in_path(http)
    request = await read_body(http, stored.UpdateRequest)
    update = single.update_of(id, request, conditions_of(http))
    if (label := reading_of(http)[1]) not in (None, id):
        detail = f"The table's rows are for series {label!r}, not {id!r}. Send it to "
        detail += f"POST /v1/observations, or give series_id={label} if you mean it."
        raise InvalidInput("wrong_series", detail, ("id",))
    committer: Committer = http.app.state.committer
    result = await committer.update(update)
    if single.outgrew_its_model(result):
        with suppress(PriorcastError):  # the values are stored, so the answer has to be a 200
            result = await run_in_threadpool(single.with_learned_forecast, result)
    return tagged(reply(http, result, small=len(update.sent.y) < _FEW), result["version"])


@router.post(
    "/v1/observations",
    summary="Add observations to many series",
    response_model=results.ManyUpdatesResult,
    openapi_extra=takes(stored.ManyUpdatesRequest),
)
async def post_many_observations(http: Request) -> Response:
    request = await read_body(http, stored.ManyUpdatesRequest)
    rows = await run_in_threadpool(batch.batch_of, request, key_of_many(http))
    committer: Committer = http.app.state.committer
    return reply(http, await committer.update_many(rows))


@router.get(
    "/v1/series/{id}/observations",
    summary="Read a series' observations",
    response_model=results.ObservationPage,
    dependencies=ONLY_DECLARED,
)
def get_observations(
    http: Request,
    id: IdInPath,
    limit: Annotated[int, Query(ge=1, le=1_000_000)] = 10_000,
    cursor: NumberCursor = None,
    last: Annotated[
        int | None, Query(ge=1, le=1_000_000, description="Only the latest steps, this many.")
    ] = None,
) -> Response:
    after = None if cursor is None else min(int(cursor), 2**31)
    page, version = history.observations_page(id, cursor=after, limit=limit, last=last)
    response = reply(http, page)
    response.headers["Vary"] = "Accept"
    return tagged(response, version)


@router.delete(
    "/v1/series/{id}/observations",
    summary="Cut off a series' end or start",
    response_model=results.SeriesDetail,
    dependencies=ONLY_DECLARED,
)
def delete_observations(
    http: Request, id: IdInPath, before: _Bound = None, after: _Bound = None
) -> Response:
    written = cuts.cut(id, conditions_of(http), before=before, after=after)
    return tagged(reply(http, written.body), written.version)


@router.get(
    "/v1/series/{id}/corrections",
    summary="Read the values that corrections replaced",
    response_model=results.CorrectionPage,
    dependencies=ONLY_DECLARED,
)
def get_corrections(
    http: Request,
    id: IdInPath,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 1000,
    cursor: NumberCursor = None,
) -> Response:
    return reply(http, history.corrections_page(id, cursor=int(cursor or 0), limit=limit))
