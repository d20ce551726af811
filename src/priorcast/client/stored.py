"""The client's verbs for stored series: storing, updating, forecasting and listing them."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from priorcast.client import payloads
from priorcast.client.addressing import (
    PAGE,
    names_of,
    selection,
    series_path,
    tags_of,
)
from priorcast.client.answers import conclude_stored, frame_of, joined, outcomes
from priorcast.client.connection import Connection
from priorcast.errors import InvalidInput, NotFound
from priorcast.library.frames import Frame, as_pandas, is_polars
from priorcast.library.inputs import Data, options_of

_JOB_SERIES = 200
_OUTCOME = ("y", "status", "yhat", "p_value", "alert", "message")
_ALERT = ("kind", "direction", "y", "yhat", "p_value", "message", "status", "id", "raised_at")
_SUMMARY = ("n", "freq", "first_ds", "last_ds", "model_type", "tags", "version", "updated_at")


class Alerts(NamedTuple):
    """Some alerts, and the cursor with which to ask for those that come after them."""

    frame: Frame
    cursor: str | None


class StoredVerbs(Connection):
    def store(
        self,
        data: Data,
        *,
        id: Any = None,
        x_future: Any = None,
        replace: bool = False,
        progress: bool | None = None,
        **options: Any,
    ) -> Frame:
        """Store each series in the data, and return a row for each: unique_id, status, n, version.

        Args:
            data: As for `forecast`.
            id: The name of a lone series whose data give none.
            x_future: As for `forecast`. It becomes the plan, as do the data's own future rows.
            replace: Whether to overwrite a series that exists with other data.
            progress: Whether to show a bar for a job.
            **options: Any other field of POST /v1/series, such as `model` or `tags`.
        """
        regressors = partial(self._regressors, id)
        given, bodies = payloads.series_to_store(
            data, options_of(options), id, x_future, regressors
        )
        answers = [
            self._service.call(
                "POST",
                "/v1/series",
                body,
                {"replace": replace},
                as_job=len(body["series"]) >= _JOB_SERIES,
                progress=progress,
            )
            for body in bodies
        ]
        rows = outcomes(answers, given)
        return frame_of(rows, ("status", "n", "version"), self._like(data, given), timed=False)

    def observe(self, data: Data, *, id: Any = None, **options: Any) -> Frame:
        """Add rows to stored series, and return what became of each, with any alert that it raised.

            client.observe(new_rows)                # with unique_id, ds and y
            client.observe(63, id="north")          # the next step of one series
            client.observe(40, id="north", censored=True)       # stock ran out at 40

        A row for an earlier step corrects it. Options are those of POST /v1/observations.
        A dated row with no value is passed over, but is a gap in a series with `absent="zero"`.
        """
        if (frame := as_pandas(data)) is not None and frame.empty:
            return frame_of([], _OUTCOME, replace(self._style, polars=is_polars(data)))
        lookups = partial(self._zero_filled, id), partial(self._regressors, id)
        given, bodies = payloads.rows_to_observe(data, options_of(options), id, *lookups)
        answers = [self._service.call("POST", "/v1/observations", body) for body in bodies]
        rows = [
            row | {"alert": alert.get("kind"), "message": alert.get("message")}
            for row in outcomes(answers, given)
            for alert in [row.get("alert") or {}]
        ]
        return frame_of(rows, _OUTCOME, self._like(data, given))

    def forecast_stored(
        self,
        h: int | None = None,
        *,
        ids: Any = None,
        x_future: Any = None,
        details: bool = False,
        progress: bool | None = None,
        **options: Any,
    ) -> Frame:
        """Forecast the stored series with these `ids` or `tags`, or else all.

        `x_future` is a frame with `unique_id` and the regressors, or their lists by id and name.
        Plans supply what it leaves out. Other options are those of POST /v1/forecast/stored.
        """
        future, times = payloads.future_by_id(x_future)
        names = names_of(ids)
        body = options_of({"h": h, "ids": None if ids is None else list(names), **options})
        body |= {"x_future": future} | ({} if "aggregate" in body else {"limit": PAGE})
        pages: list[Any] = []
        while not pages or pages[-1]["next_cursor"]:
            cursor = {"cursor": pages[-1]["next_cursor"]} if pages else {}
            path = "/v1/forecast/stored"
            pages.append(self._service.call("POST", path, body | cursor, progress=progress))
        answer = pages[-1] | joined(pages)
        for part in answer["results"]:
            payloads.check_times(part, times.get(part["id"], []))
        result = conclude_stored(answer, replace(self._style, ids=names))
        return result if details else result.frame

    def backtest_stored(
        self,
        h: int | None = None,
        *,
        ids: Any = None,
        tags: Any = None,
        details: bool = False,
        progress: bool | None = None,
        **options: Any,
    ) -> Frame:
        """Backtest the stored series with these `ids` or `tags`, or else all, with their models.

        Other options are those of POST /v1/backtest/stored, such as `n_windows` or `aggregate`.
        """
        body = options_of({"h": h, **selection(ids, tags), **options})
        answer = self._service.call(
            "POST", "/v1/backtest/stored", body, as_job=bool(progress), progress=progress
        )
        result = conclude_stored(answer, replace(self._style, ids=names_of(ids)))
        return result if details else result.frame

    def alerts(
        self,
        *,
        ids: Any = None,
        tags: Any = None,
        kinds: Any = None,
        cursor: str | None = None,
        details: bool = False,
    ) -> Frame:
        """Return the alerts of stored series, oldest first, and any that were retracted.

        seen = client.alerts(details=True)
        later = client.alerts(cursor=seen.cursor)       # only what is new
        """
        rows, cursor = self._follow("alerts", ids, tags, kinds, cursor)
        frame = frame_of(rows, _ALERT, replace(self._style, ids=names_of(ids)), name="series")
        return Alerts(frame, cursor) if details else frame

    def series(self, *, tags: Any = None) -> Frame:
        """Return a row for each stored series that has all of these tags."""
        pages = self._service.pages("/v1/series", {"tag": tags_of(tags), "limit": PAGE})
        rows = [summary for page in pages for summary in page["series"]]
        return frame_of(rows, _SUMMARY, self._style, timed=False)

    def delete(self, id: Any) -> None:
        """Delete a stored series and all that it holds."""
        self._service.call("DELETE", series_path(id))

    def _zero_filled(self, id: Any, ids: list[str]) -> list[str]:
        """Return those of the data's series whose rows go to one stored with absent zeros."""
        return [name for name, one in self._details(id, ids).items() if one.get("absent") == "zero"]

    def _regressors(self, id: Any, ids: list[str]) -> dict[str, list[str]]:
        return {name: one["regressors"] for name, one in self._details(id, ids).items()}

    def _details(self, id: Any, ids: list[str]) -> dict[str, Any]:
        """Describe the stored series, if any, to which each of the data's series goes."""
        found = {}
        for name in ids:
            with suppress(NotFound, InvalidInput):  # it is new, or will fail with the reason
                found[name] = self._service.call("GET", series_path(name if id is None else id))
        return found
