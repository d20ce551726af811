"""The client's verbs for runs: saving forecasts, reading and comparing them, and their accuracy."""

from dataclasses import replace
from typing import Any

from priorcast.client import payloads
from priorcast.client.addressing import PAGE, listed, names_of, queries_for, run_path, selection
from priorcast.client.answers import ListResult, conclude_stored, joined, listing_of
from priorcast.client.connection import Connection
from priorcast.data.listings import listed_rows
from priorcast.data.option_text import Fields
from priorcast.errors import Caveat, NotFound
from priorcast.library.frames import Frame, cell_of
from priorcast.library.inputs import options_of
from priorcast.library.notices import warn

_RUN = ("name", "created_at", "saved", "failed")
_CHANGE = ("unique_id", "ds", "until", "steps", "before", "after", "change")
_REASONS = ("data", "plan", "override", "learning")
_SCORES = ("n", "wape", "bias", "mae", "baseline_wape", "naive_wape", "overridden")


class AccuracyResult(ListResult):
    """The answer of POST /v1/accuracy. `frame` has the series, and then any groups."""

    @property
    def by_lag(self) -> Frame:
        """A row for each number of steps ahead."""
        parts = [{"id": None, **each} for each in self["by_lag"]]
        rows = listed_rows({"overall": self["overall"], "results": parts}) or []
        scores = [{name: v for name, v in row.items() if name != "unique_id"} for row in rows]
        return listing_of(scores, ("lag", *_SCORES), self._style)


class RunVerbs(Connection):
    def save_run(
        self,
        name: Any,
        h: int | None = None,
        *,
        ids: Any = None,
        tags: Any = None,
        x_future: Any = None,
        progress: bool | None = None,
        **options: Any,
    ) -> Frame:
        """Save stored series' forecasts for good, and return the run's row, as `runs` has it.

            client.save_run("2025-w10", h=13, tags=["shops"])

        The other arguments are those of `forecast_stored`. A series that fails gets a warning.
        """
        path, (future, times) = run_path(name), payloads.future_by_id(x_future)
        body = options_of({"h": h, **selection(ids, tags), "x_future": future or None, **options})
        if any(times.values()):  # beforehand, since a run cannot be mended
            asked = options_of({"h": h, "ids": list(future), "x_future": future, "level": []})
            ahead = self._service.call("POST", "/v1/forecast/stored", asked, progress=progress)
            for part in ahead["results"]:
                payloads.check_times(part, times[part["id"]])
        run = self._service.call("PUT", path, body, as_job=bool(progress), progress=progress)
        warn(run["warnings"])
        for part in run["failures"]:
            message = f"Series {part['id']!r} failed: {part['error']['detail']}"
            warn([Caveat(code="series_failed", message=message)])
        return listing_of([{field: run[field] for field in _RUN}], _RUN, self._style)

    def runs(self, *, details: bool = False) -> Frame:
        """Return a row for each saved run, newest first."""
        result = ListResult({"runs": self._runs(), "next_cursor": None}, self._style, _RUN)
        return result if details else result.frame

    def run(self, name: Any, *, ids: Any = None, tags: Any = None, details: bool = False) -> Frame:
        """Return a run's forecasts as they were saved, of the series with these `ids` or `tags`."""
        pages = [
            page
            for query in queries_for(ids, tags)
            for page in self._service.pages(run_path(name), query | {"limit": PAGE})
        ]
        answer = pages[-1] | {"results": joined(pages)["results"]}
        if not answer["results"]:
            raise NotFound("series_not_found", f"Run {cell_of(name)!r} has no such series.")
        result = conclude_stored(answer, replace(self._style, ids=names_of(ids)))
        return result if details else result.frame

    def changes(
        self,
        name: Any,
        since: Any = None,
        *,
        ids: Any = None,
        tags: Any = None,
        limit: int = 100,
        details: bool = False,
    ) -> Frame:
        """Return the series whose forecasts moved most from the run `since` to the run `name`.

        `since` is by default the last one before it, of the same tags if any is. The columns
        `data`, `plan`, `override` and `learning` say why, and add up to `change`.
        """
        path = run_path(name)
        asked = {
            "since": self._run_before(name) if since is None else cell_of(since),
            "limit": limit,
        }
        pages = [self._service.call("GET", path, None, q | asked) for q in queries_for(ids, tags)]
        answer = pages[-1] | joined(pages) | {"compared": sum(page["compared"] for page in pages)}
        answer["results"] = sorted(answer["results"], key=lambda row: -abs(row["change"]))[:limit]
        warn(answer["warnings"])
        result = ListResult(answer, replace(self._style, ids=names_of(ids)), _CHANGE + _REASONS)
        return result if details else result.frame

    def delete_run(self, name: Any) -> None:
        """Delete a run, whose forecasts then no longer count towards `accuracy`."""
        self._service.call("DELETE", run_path(name))

    def accuracy(
        self,
        *,
        runs: Any = None,
        ids: Any = None,
        tags: Any = None,
        start: Any = None,
        details: bool = False,
        progress: bool | None = None,
        **options: Any,
    ) -> Frame:
        """Score saved runs against what has since been observed, and return the worst series first.

            client.accuracy(lag=1, limit=20)
            client.accuracy(start="2025-03-03", details=True)["overall"]

        `start` is the API's `from`. Other options are those of POST /v1/accuracy. With `details`,
        the result also has a frame `by_lag`.
        """
        named = None if runs is None else [cell_of(each) for each in listed(runs)]
        body = options_of({"runs": named, **selection(ids, tags), "from": start, **options})
        answer = self._service.call(
            "POST", "/v1/accuracy", body, as_job=bool(progress), progress=progress
        )
        warn(answer["warnings"])
        style = replace(self._style, ids=names_of(ids))
        result = AccuracyResult(answer, style, ("unique_id", *_SCORES))
        return result if details else result.frame

    def _runs(self) -> list[Fields]:
        pages = self._service.pages("/v1/runs", {"limit": PAGE})
        return [run for page in pages for run in page["runs"]]

    def _run_before(self, name: Any) -> str:
        runs = self._runs()
        names: list[str] = [run["name"] for run in runs]
        if (text := cell_of(name)) not in names:
            raise NotFound("run_not_found", f"There is no run {text!r}.", ("name",))
        if text == names[-1]:
            detail = f"No run was saved before {text!r}, so there is none to compare it with."
            raise NotFound("run_not_found", detail, ("since",))
        own, *earlier = runs[names.index(text) :]
        alike = [run for run in earlier if run["request"].get("tags") == own["request"].get("tags")]
        return str((alike or earlier)[0]["name"])
