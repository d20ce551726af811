"""The client."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any, Literal, NamedTuple, Self
from urllib.parse import quote, urlencode

from priorcast.client import payloads
from priorcast.client.transport import Transport
from priorcast.data.option_text import Fields
from priorcast.data.tabular import Block, as_blocks, warnings_in
from priorcast.errors import Caveat, Conflict, InvalidInput, NotFound
from priorcast.forecasting.backtest import BACKTEST
from priorcast.forecasting.batch import BATCH
from priorcast.forecasting.fit_report import FIT
from priorcast.forecasting.forecast import FORECAST
from priorcast.forecasting.impact import IMPACT
from priorcast.forecasting.operation import Operation
from priorcast.forecasting.totals.backtest import BATCH_BACKTEST
from priorcast.library.frames import Frame, as_pandas, cell_of, is_polars, make_frame
from priorcast.library.impact import Impact
from priorcast.library.inputs import Data, Input, options_of, read, read_one_or_many
from priorcast.library.notices import warn
from priorcast.library.results import Result
from priorcast.library.style import Style
from priorcast.library.verbs import conclude

_JOB_SECONDS = 10  # of estimated work, from which a job is safer than one long request
_JOB_SERIES = 200
_PAGE = 1000
_IDS_IN_URL = 4000  # bytes: half of the request line that nginx and most other proxies take
_OUTCOME = ("y", "status", "yhat", "p_value", "alert", "message")
_ALERT = ("kind", "direction", "y", "yhat", "p_value", "message", "status", "id", "raised_at")
_SUMMARY = ("n", "freq", "first_ds", "last_ds", "model_type", "tags", "version", "updated_at")


class Alerts(NamedTuple):
    """Some alerts, and the cursor with which to ask for those that come after them."""

    frame: Frame
    cursor: str | None


class Client:
    """The library's verbs, computed by a running service, which also stores series.

        client = priorcast.Client("http://127.0.0.1:8000")
        client.forecast(frame, h=12)
        client.store(frame); client.observe(new_rows); client.forecast_stored(h=12)

    Data, options, results, errors and warnings are those of `priorcast.forecast`. Long work is
    sent as a job and followed with a bar, unless a call has `progress=False`.

    Args:
        url: The service, with any path prefix. By default PRIORCAST_URL, or the local one.
        key: An API key. By default PRIORCAST_KEY, if that is set.
        patience: For how many seconds to retry a request while the service is busy or down.
        frames: The kind of frame for answers to calls that are given none.
        **options: For `httpx.Client`, such as `verify` or `timeout`.
    """

    def __init__(
        self,
        url: str | None = None,
        key: str | None = None,
        *,
        patience: float = 120,
        frames: Literal["pandas", "polars"] = "pandas",
        **options: Any,
    ) -> None:
        url = url or os.environ.get("PRIORCAST_URL") or "http://127.0.0.1:8000"
        self._service = Transport(url, key or os.environ.get("PRIORCAST_KEY"), patience, **options)
        self._style = Style(polars=import_module(frames).__name__ == "polars")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connections."""
        self._service.http.close()

    def request(self, method: str, path: str, body: Any = None, **query: Any) -> Any:
        """Call any route, and return its JSON or its job's.

        client.request("POST", "/v1/tune", {"y": values, "model": model})
        """
        return self._service.call(method.upper(), path, body, query)

    def forecast(
        self,
        data: Data,
        h: int | None = None,
        *,
        x_future: Any = None,
        details: bool = False,
        progress: bool | None = None,
        **options: Any,
    ) -> Frame:
        """Forecast each series in the data, as `priorcast.forecast` does."""
        options = options_of({"h": h, **options})
        result = self._one_or_many(FORECAST, BATCH, data, options, progress, x_future)
        return result if details else result.frame

    def backtest(
        self,
        data: Data,
        h: int | None = None,
        *,
        details: bool = False,
        progress: bool | None = None,
        **options: Any,
    ) -> Frame:
        """Forecast each series from rolling origins, as `priorcast.backtest` does."""
        options = options_of({"h": h, **options})
        result = self._one_or_many(BACKTEST, BATCH_BACKTEST, data, options, progress)
        return result if details else result.frame

    def fit(self, data: Data, *, progress: bool | None = None, **options: Any) -> Result:
        """Return the answer of POST /v1/fit for one series. To go on updating it, `store` it."""
        return self._compute("/v1/fit", FIT, read(data, options_of(options), FIT.request), progress)

    def impact(
        self,
        data: Data,
        start: Any,
        until: Any = None,
        *,
        progress: bool | None = None,
        **options: Any,
    ) -> Impact:
        """Measure what an event did to a series, as `priorcast.impact` does."""
        options = options_of({"start": start, "until": until, **options})
        steps = {name: t for name in ("start", "until") if type(t := options.get(name)) is int}
        given = read(data, options | dict.fromkeys(steps, 1), IMPACT.request)
        first = given.style.first_steps.get(given.label, 1)
        counted = {name: t - first + 1 for name, t in steps.items()}
        given = replace(given, request=given.request.model_copy(update=counted))
        return Impact(self._compute("/v1/impact", IMPACT, given, progress), given)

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
        rows = _outcomes(answers, given)
        return _frame(rows, ("status", "n", "version"), self._like(data, given), timed=False)

    def observe(self, data: Data, *, id: Any = None, **options: Any) -> Frame:
        """Add rows to stored series, and return what became of each, with any alert that it raised.

            client.observe(new_rows)                # with unique_id, ds and y
            client.observe(63, id="north")          # the next step of one series
            client.observe(40, id="north", censored=True)       # stock ran out at 40

        A row for an earlier step corrects it. Options are those of POST /v1/observations.
        A dated row with no value is passed over, but is a gap in a series with `absent="zero"`.
        """
        if (frame := as_pandas(data)) is not None and frame.empty:
            return _frame([], _OUTCOME, replace(self._style, polars=is_polars(data)))
        lookups = partial(self._zero_filled, id), partial(self._regressors, id)
        given, bodies = payloads.rows_to_observe(data, options_of(options), id, *lookups)
        answers = [self._service.call("POST", "/v1/observations", body) for body in bodies]
        rows = [
            row | {"alert": alert.get("kind"), "message": alert.get("message")}
            for row in _outcomes(answers, given)
            for alert in [row.get("alert") or {}]
        ]
        return _frame(rows, _OUTCOME, self._like(data, given))

    def plan(self, data: Data, *, id: Any = None, **options: Any) -> Frame:
        """Plan the regressors of stored series, and return what became of each row.

            client.plan(prices)                     # with unique_id, ds and the regressors
            client.plan([{"ds": "2025-03-05", "x": {"price": 9.5}}], id="north")

        Forecasts and updates then need not send them. Options are those of reading a table.
        """
        if (frame := as_pandas(data)) is not None and frame.empty:
            return _frame([], ("status",), replace(self._style, polars=is_polars(data)))
        given, bodies = payloads.rows_to_plan(data, options_of(options), id)
        answers = [self._service.call("POST", "/v1/plans", body) for body in bodies]
        return _frame(_outcomes(answers, given), ("status",), self._like(data, given))

    def plan_of(self, id: Any) -> Frame:
        """Return a stored series' planned steps that are still to come, with their regressors."""
        plan = self._service.call("GET", f"{_path_of(id)}/plan")
        return replace(self._style, ids={cell_of(id): id}).frame(as_blocks(plan, "") or [])

    def delete_plan(self, id: Any) -> None:
        """Delete a stored series' plan."""
        self._service.call("DELETE", f"{_path_of(id)}/plan")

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
        names = {cell_of(each): each for each in _listed(ids)}
        body = options_of({"h": h, "ids": None if ids is None else list(names), **options})
        body |= {"x_future": future} | ({} if "aggregate" in body else {"limit": _PAGE})
        pages: list[Any] = []
        while not pages or pages[-1]["next_cursor"]:
            cursor = {"cursor": pages[-1]["next_cursor"]} if pages else {}
            path = "/v1/forecast/stored"
            pages.append(self._service.call("POST", path, body | cursor, progress=progress))
        answer = pages[-1] | _joined(pages)
        if not answer["results"]:
            raise NotFound(
                "series_not_found", "No stored series matches. Store some, or see series()."
            )
        for part in answer["results"]:
            payloads.check_times(part, times.get(part["id"], []))
        style = replace(self._style, ids=names)
        result = conclude(answer, Input(None, [], "y", True, style))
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
        names = {cell_of(each): each for each in _listed(ids)}
        query: Fields = {"tag": _tags(tags), "kind": list(dict.fromkeys(_listed(kinds)))}
        # Too many ids for one URL are picked out here. Feeds for a part of them each could not be
        # merged, since a retraction does not show its place in the order.
        if len(urlencode({"series": list(names)}, doseq=True)) <= _IDS_IN_URL:
            query["series"] = list(names)
        rows = []
        for page in self._service.pages("/v1/alerts", query | {"limit": _PAGE, "cursor": cursor}):
            rows += [alert for alert in page["alerts"] if not names or alert["series"] in names]
            cursor = page["next_cursor"]
        frame = _frame(rows, _ALERT, replace(self._style, ids=names), name="series")
        return Alerts(frame, cursor) if details else frame

    def series(self, *, tags: Any = None) -> Frame:
        """Return a row for each stored series that has all of these tags."""
        pages = self._service.pages("/v1/series", {"tag": _tags(tags), "limit": _PAGE})
        rows = [summary for page in pages for summary in page["series"]]
        return _frame(rows, _SUMMARY, self._style, timed=False)

    def delete(self, id: Any) -> None:
        """Delete a stored series and all that it holds."""
        self._service.call("DELETE", _path_of(id))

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
                found[name] = self._service.call("GET", _path_of(name if id is None else id))
        return found

    def _compute(
        self, path: str, operation: Operation[Any], given: Input, progress: bool | None
    ) -> Result:
        long = False
        with suppress(InvalidInput):  # the service, whose limits may differ, has the last word
            long = operation.seconds(given.request) > _JOB_SECONDS
        body = payloads.body_of(given.request)
        answer = self._service.call(
            "POST", path, body, as_job=long or bool(progress), progress=progress
        )
        return conclude(answer, given)

    def _one_or_many(
        self,
        one: Operation[Any],
        many: Operation[Any],
        data: Data,
        options: Fields,
        progress: bool | None,
        x_future: Any = None,
    ) -> Result:
        given = read_one_or_many(data, options, one.request, many.request, x_future)
        if isinstance(given.request, many.request):
            return self._compute(f"/v1/{one.name}/batch", many, given, progress)
        return self._compute(f"/v1/{one.name}", one, given, progress)

    def _like(self, data: Data, given: Input) -> Style:
        """Return the data's style, with steps as the service numbers them."""
        polars = given.style.polars if as_pandas(data) is not None else self._style.polars
        return replace(given.style, polars=polars, first_steps={})


def _path_of(id: Any) -> str:
    if (name := cell_of(id)) in ("", ".", ".."):
        raise InvalidInput("invalid_request", f"{name!r} is no series' id.", ("id",))
    return f"/v1/series/{quote(name, safe='')}"


def _listed(value: Any) -> list[Any]:
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _tags(tags: Any) -> list[str]:
    return [f"{k}={v}" for k, v in tags.items()] if isinstance(tags, Mapping) else _listed(tags)


def _joined(answers: Sequence[Any]) -> dict[str, list[Any]]:
    return {
        name: [each for one in answers for each in one[name]] for name in ("results", "warnings")
    }


def _outcomes(answers: Sequence[Any], given: Input) -> list[dict[str, Any]]:
    """Issue the warnings of writes to many series, and raise the first error if all failed."""
    answer = _joined(answers)
    rows = answer["results"]
    failed = [row for row in rows if "error" in row]
    if failed and len(failed) == len(rows):
        code, detail = failed[0]["error"]["code"], failed[0]["error"]["detail"]
        kinds = {"series_not_found": NotFound, "series_exists": Conflict}
        raise kinds.get(code, InvalidInput)(code, detail)
    warn([*given.warnings, *warnings_in(answer)])
    warn(
        Caveat(code="series_failed", message=f"Series {row['id']!r}: {row['error']['detail']}")
        for row in failed
    )
    return [row | {"error": row["error"]["detail"]} if "error" in row else row for row in rows]


def _frame(
    rows: Sequence[Mapping[str, Any]],
    fields: Sequence[str],
    style: Style,
    *,
    name: str = "id",
    timed: bool = True,
) -> Frame:
    """Return these fields of the rows as a frame, after each one's series and time."""
    fields = [*fields, *["error"] * any("error" in row for row in rows)]
    block: Block = {"unique_id": [row[name] for row in rows]}
    columns = {field: [row.get(field) for row in rows] for field in fields}
    if timed:
        times = {"ds": [row.get("ds") or row.get("t") for row in rows]}
        return style.frame([block | times | columns])
    return make_frame(
        {"unique_id": [*map(style.id_of, block["unique_id"])]} | columns, polars=style.polars
    )
