"""The alerts of all stored series."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response

from priorcast.forecasting.schemas.results import AlertKind
from priorcast.schema import Name
from priorcast.service.api.http.queries import ONLY_DECLARED
from priorcast.service.api.http.replies import reply
from priorcast.service.api.http.series_paths import NumberCursor
from priorcast.service.series.queries.history import alerts_page
from priorcast.service.series.schemas import AlertPage
from priorcast.service.storage.alerts import Selection

router = APIRouter(tags=["Alerts"])


@router.get(
    "/v1/alerts",
    summary="Follow alerts and their retractions",
    response_model=AlertPage,
    dependencies=ONLY_DECLARED,
)
def get_alerts(
    http: Request,
    series: Annotated[
        list[Name] | None, Query(max_length=1000, description="Any of these.")
    ] = None,
    tag: Annotated[list[Name] | None, Query(max_length=20, description="All of these.")] = None,
    kind: Annotated[list[AlertKind] | None, Query(description="Any of these.")] = None,
    order: Literal["oldest", "newest"] = "oldest",
    limit: Annotated[int, Query(ge=1, le=10_000)] = 100,
    cursor: NumberCursor = None,
) -> Response:
    selection = Selection(series or (), tag or (), kind or ())
    after = None if cursor is None else int(cursor)
    return reply(http, alerts_page(selection, cursor=after, limit=limit, newest=order == "newest"))
