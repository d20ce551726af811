"""The client's verb for incidents."""

from dataclasses import replace
from typing import Any, NamedTuple

from priorcast.client.addressing import names_of
from priorcast.client.answers import frame_of
from priorcast.client.connection import Connection
from priorcast.library.frames import Frame

_FIELDS = (
    "kind",
    "status",
    "started",
    "ended",
    "peak",
    "expected",
    "id",
    "opened_at",
    "resolved_at",
)


class Incidents(NamedTuple):
    """Some incidents, and the cursor with which to ask for those that open or end after them."""

    frame: Frame
    cursor: str | None


class IncidentVerbs(Connection):
    def incidents(
        self,
        *,
        ids: Any = None,
        tags: Any = None,
        kinds: Any = None,
        status: str | None = None,
        cursor: str | None = None,
        details: bool = False,
    ) -> Frame:
        """Return the incidents of stored series, in the order in which they last opened or ended.

        `started` and `ended` are text, since one frame may have dates, times and steps' numbers.

        client.incidents(status="open", tags={"feed": "load"})
        """
        rows, cursor = self._follow("incidents", ids, tags, kinds, cursor, status=status)
        for row in rows:
            row |= {name: str(row[name]) for name in ("started", "ended") if row[name] is not None}
        style = replace(self._style, ids=names_of(ids))
        frame = frame_of(rows, _FIELDS, style, name="series", timed=False)
        return Incidents(frame, cursor) if details else frame
