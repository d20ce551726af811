"""The client's verbs for what planners send: plans, overrides, and the stock to order for."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from priorcast.client import payloads
from priorcast.client.addressing import PAGE, names_of, queries_for, selection, series_path
from priorcast.client.answers import ListResult, frame_of, listing_of, outcomes, report
from priorcast.client.connection import Connection
from priorcast.data.listings import Row, listed_rows
from priorcast.data.tabular import as_blocks
from priorcast.errors import InvalidInput
from priorcast.library.frames import Frame, as_pandas, cell_of, is_polars
from priorcast.library.inputs import Data, options_of
from priorcast.library.notices import warn

_JOB_ITEMS = 1000  # which take about ten seconds
_OVERRIDE = ("unique_id", "tags", "ds", "until", "value", "percent", "note", "override_id")
_MADE = (*_OVERRIDE, "created_at", "series_count", "status")
_ORDER = (
    "unique_id",
    "quantity",
    "order_up_to",
    "stockout_probability",
    "fill_rate",
    "demand",
    "ds",
)


class PlanningVerbs(Connection):
    def plan(self, data: Data, *, id: Any = None, **options: Any) -> Frame:
        """Plan the regressors of stored series, and return what became of each row.

            client.plan(prices)                     # with unique_id, ds and the regressors
            client.plan([{"ds": "2025-03-05", "x": {"price": 9.5}}], id="north")

        Forecasts and updates then need not send them. Options are those of reading a table.
        """
        if (frame := as_pandas(data)) is not None and frame.empty:
            return frame_of([], ("status",), replace(self._style, polars=is_polars(data)))
        given, bodies = payloads.rows_to_plan(data, options_of(options), id)
        answers = [self._service.call("POST", "/v1/plans", body) for body in bodies]
        return frame_of(outcomes(answers, given), ("status",), self._like(data, given))

    def plan_of(self, id: Any) -> Frame:
        """Return a stored series' planned steps that are still to come, with their regressors."""
        plan = self._service.call("GET", f"{series_path(id)}/plan")
        return replace(self._style, ids={cell_of(id): id}).frame(as_blocks(plan, "") or [])

    def delete_plan(self, id: Any) -> None:
        """Delete a stored series' plan."""
        self._service.call("DELETE", f"{series_path(id)}/plan")

    def override(
        self, data: Data = None, *, ids: Any = None, tags: Any = None, **options: Any
    ) -> Frame:
        """Put a person's own figures in place of forecasts, and return each with its `override_id`.

            client.override(ids="north", ds="2025-03-03", percent=20, note="A trade fair")
            client.override(tags={"dept": "tea"}, ds="2025-03-03", until="2025-03-17", value=900)
            client.override(frame)                  # with unique_id, ds, and value or percent

        With `tags`, a `value` is the group's total. Beside a frame, a file or a list of
        dictionaries, the fields of POST /v1/overrides are the defaults of its rows.
        """
        if (frame := as_pandas(data)) is not None and frame.empty:
            return listing_of([], _MADE, replace(self._style, polars=is_polars(data)))
        options = options_of(selection(ids, tags) | options)
        given, body = payloads.overrides_to_make(data, options)
        answer = self._service.call("POST", "/v1/overrides", body)
        if "rows" in body:
            made = outcomes([answer], given)
        else:
            made = [answer]
            warn(answer["warnings"])
        style = self._like(data, given)
        style = replace(style, ids={**style.ids, **names_of(ids)})
        return listing_of([row for each in made for row in _rows_of(each)], _MADE, style)

    def overrides(self, *, ids: Any = None, tags: Any = None, details: bool = False) -> Frame:
        """Return the overrides of the series with these `ids` or `tags`, or all, oldest first."""
        found = {
            each["id"]: each
            for query in queries_for(ids, tags)
            for page in self._service.pages("/v1/overrides", query | {"limit": PAGE})
            for each in page["overrides"]
        }
        answer = {"overrides": [found[number] for number in sorted(found)], "next_cursor": None}
        style = replace(self._style, ids=names_of(ids))
        result = ListResult(answer, style, (*_OVERRIDE, "created_at"))
        return result if details else result.frame

    def delete_override(self, override_id: Any) -> None:
        """Delete an override, from all of its series."""
        if not (number := cell_of(override_id)).isdecimal():
            detail = f"{number[:80]!r} is no override_id. It is a number, which overrides() gives."
            raise InvalidInput("invalid_request", detail, ("override_id",))
        self._service.call("DELETE", f"/v1/overrides/{number}")

    def orders(
        self, items: Data, *, details: bool = False, progress: bool | None = None, **options: Any
    ) -> Frame:
        """Work out what to order of stored series, and return a row for each item.

            client.orders(stock, lead_time=2)       # with unique_id, on_hand, on_order_1
            client.orders({"id": "north", "lead_time": 2, "on_hand": 90, "on_order": [60]})

        `items` is a frame, a file, or one or more dictionaries. The other fields of
        POST /v1/orders are their defaults. Nothing is stored.
        """
        answer: dict[str, Any] = {"results": [], "warnings": []}
        if (frame := as_pandas(items)) is not None and frame.empty:
            style = replace(self._style, polars=is_polars(items))
        else:
            given, body = payloads.items_to_order(items, options_of(options))
            long = len(body["items"]) >= _JOB_ITEMS or bool(progress)
            answer = self._service.call("POST", "/v1/orders", body, as_job=long, progress=progress)
            report(answer, given)
            answer["warnings"] = [*given.warnings, *answer["warnings"]]
            style = self._like(items, given)
        result = ListResult(answer, style, _ORDER)
        return result if details else result.frame


def _rows_of(made: Mapping[str, Any]) -> Iterator[Row]:
    if "error" in made:
        yield {"unique_id": made["id"], "status": made["status"], "error": made["error"]}
        return
    for row in listed_rows({"overrides": [made], "next_cursor": None}) or ():
        yield row | {name: made[name] for name in ("series_count", "status")}
