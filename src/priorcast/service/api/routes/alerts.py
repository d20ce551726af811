"""The alerts and incidents of all stored series."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Annotated, Literal

from fastapi import APIRouter, FastAPI, Query, Request, Response

from priorcast.data.stamps import seconds_after, seconds_of
from priorcast.errors import InvalidInput
from priorcast.forecasting.schemas.results import AlertKind
from priorcast.schema import Name
from priorcast.service.api.http.queries import ONLY_DECLARED
from priorcast.service.api.http.replies import reply
from priorcast.service.api.http.series_paths import NumberCursor
from priorcast.service.feeds.clock import ticking
from priorcast.service.series.alerting import IncidentKind, IncidentPage, IncidentStatus
from priorcast.service.series.queries.events import alerts_page, incidents_page
from priorcast.service.series.results import AlertPage
from priorcast.service.storage.positions import Paging, Selection

_Series = Annotated[list[Name] | None, Query(max_length=1000, description="Any of these.")]
_Tags = Annotated[list[Name] | None, Query(max_length=20, description="All of these.")]
_From = Annotated[
    str | None, Query(alias="from", max_length=64, description="The earliest date or time.")
]
_Until = Annotated[
    str | None, Query(max_length=64, description="The latest. A date includes all of its day.")
]
_Order = Literal["oldest", "newest"]
_Limit = Annotated[int, Query(ge=1, le=10_000)]


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    with ticking(app.state.readiness.compiled):
        yield


router = APIRouter(tags=["Alerts"], lifespan=_lifespan)


@router.get(
    "/v1/alerts",
    summary="Follow alerts and their retractions",
    response_model=AlertPage,
    dependencies=ONLY_DECLARED,
)
def get_alerts(
    http: Request,
    series: _Series = None,
    tag: _Tags = None,
    kind: Annotated[list[AlertKind] | None, Query(description="Any of these.")] = None,
    historical: bool | None = None,
    since: _From = None,
    until: _Until = None,
    order: _Order = "oldest",
    limit: _Limit = 100,
    cursor: NumberCursor = None,
) -> Response:
    selection = Selection(series or (), tag or (), kind or (), *_dates(since, until))
    return reply(http, alerts_page(selection, _paging(cursor, limit, order), historical))


@router.get(
    "/v1/incidents",
    summary="Follow incidents as they open and end",
    response_model=IncidentPage,
    dependencies=ONLY_DECLARED,
)
def get_incidents(
    http: Request,
    series: _Series = None,
    tag: _Tags = None,
    kind: Annotated[list[IncidentKind] | None, Query(description="Any of these.")] = None,
    status: IncidentStatus | None = None,
    since: _From = None,
    until: _Until = None,
    order: _Order = "oldest",
    limit: _Limit = 100,
    cursor: NumberCursor = None,
) -> Response:
    selection = Selection(series or (), tag or (), kind or (), *_dates(since, until))
    return reply(http, incidents_page(selection, _paging(cursor, limit, order), status))


def _paging(cursor: str | None, limit: int, order: _Order) -> Paging:
    return Paging(None if cursor is None else int(cursor), limit, order == "newest")


def _dates(since: str | None, until: str | None) -> list[float | None]:
    bounds: list[float | None] = []
    for field, text, read in (("from", since, seconds_of), ("until", until, seconds_after)):
        try:
            bounds.append(None if text is None else read(text))
        except InvalidInput as error:
            raise InvalidInput(error.code, error.detail.replace("ds[0]", field), (field,)) from None
    return bounds
