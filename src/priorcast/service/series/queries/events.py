"""Reading alerts and incidents, each in the order in which they last changed."""

from collections.abc import Sequence
from typing import cast

import orjson

from priorcast.service.series.alerting import Incident, IncidentPage, IncidentStatus
from priorcast.service.series.results import AlertPage, StoredAlert
from priorcast.service.series.state.series import moment
from priorcast.service.storage import alerts, incidents
from priorcast.service.storage.database import database
from priorcast.service.storage.positions import Paging, Selection


def alerts_page(selection: Selection, paging: Paging, historical: bool | None) -> AlertPage:
    with database().read() as connection:
        found = alerts.page(connection, selection, _one_more(paging), historical=historical)
        end = alerts.latest_position(connection)
    return {
        "alerts": [shown_alert(entry) for entry in found[: paging.limit]],
        "next_cursor": _next_cursor(found, paging, end),
        "has_more": len(found) > paging.limit,
    }


def incidents_page(
    selection: Selection, paging: Paging, status: IncidentStatus | None
) -> IncidentPage:
    is_open = None if status is None else status == "open"
    with database().read() as connection:
        found = incidents.page(connection, selection, _one_more(paging), is_open=is_open)
        end = incidents.latest_position(connection)
    return {
        "incidents": [shown_incident(entry) for entry in found[: paging.limit]],
        "next_cursor": _next_cursor(found, paging, end),
        "has_more": len(found) > paging.limit,
    }


def shown_alert(entry: alerts.Entry) -> StoredAlert:
    """Return an alert as its route and webhooks show it."""
    retracted = entry.retracted_at
    alert = {"id": entry.id, "series": entry.series, "t": entry.t, **orjson.loads(entry.body)}
    alert["historical"] = bool(entry.historical)
    alert["status"] = "raised" if retracted is None else "retracted"
    alert["raised_at"] = moment(entry.raised_at)
    alert["retracted_at"] = None if retracted is None else moment(retracted)
    return cast(StoredAlert, alert)


def shown_incident(entry: incidents.Entry) -> Incident:
    """Return an incident as its route and webhooks show it."""
    resolved, body = entry.resolved_at, orjson.loads(entry.body)
    incident = {"id": entry.id, "series": entry.series, "kind": entry.kind}
    incident["status"] = "open" if resolved is None else "resolved"
    incident |= {name: body.get(name) for name in ("started", "ended", "peak", "expected")}
    incident["opened_at"] = moment(entry.opened_at)
    incident["resolved_at"] = None if resolved is None else moment(resolved)
    return cast(Incident, incident)


def _one_more(paging: Paging) -> Paging:
    return paging._replace(limit=paging.limit + 1)


def _next_cursor(
    found: Sequence[alerts.Entry | incidents.Entry], paging: Paging, end: int
) -> str | None:
    if len(found) > paging.limit:
        return str(found[paging.limit - 1].position)
    return None if paging.newest else str(end)
