"""Totals of series that are sent with the request."""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial
from typing import Any, Generic, TypeVar

from priorcast.data.series import Columns, SeriesData
from priorcast.errors import InvalidInput
from priorcast.forecasting.bounds import without_bounds
from priorcast.forecasting.caveats import future_warnings
from priorcast.forecasting.fitted import Fitted, fit_series
from priorcast.forecasting.forecast import horizon
from priorcast.forecasting.parallel import in_parallel
from priorcast.forecasting.related.shares import Share
from priorcast.forecasting.schemas.requests import BatchRequest, ForecastRequest
from priorcast.forecasting.schemas.results import BatchResult, Modelled
from priorcast.forecasting.singles import Single, id_of, single_of, without_series
from priorcast.forecasting.totals.forecast import Totalling, blaming
from priorcast.forecasting.totals.grouping import Entry, named
from priorcast.forecasting.totals.members import Filtered
from priorcast.forecasting.totals.timeline import timeline_of
from priorcast.models.base import Progress
from priorcast.models.interventions import InterventionSpec, masked

Data = TypeVar("Data", bound=SeriesData)


class Roster(Generic[Data]):
    """A batch's series in the order of their ids, so that their places in it change nothing.

    Each is read again when it is needed, since all of them at once would take much memory.
    """

    def __init__(self, raws: Sequence[Any], read: Callable[[int], Single[Data]]) -> None:
        """`read` gives the series at a place."""
        self._raws, self._read = raws, read
        _share_dates(raws)
        self._freq: str | None = None
        guessed: set[int] = set()
        entries = [self._entry(at, guessed) for at in range(len(raws))]
        sure = Counter(each.freq for at, each in enumerate(entries) if at not in guessed)
        self._guessed, self._freq = guessed, next(iter(sure.most_common(1)), (None,))[0]
        for at in guessed:  # a new series takes the frequency of the others
            entries[at] = self._entry(at, set())
        if twice := [name for name, n in Counter(str(e.id) for e in entries).items() if n > 1]:
            detail = f"Series {named(twice)} is sent more than once, and would be counted twice."
            raise InvalidInput("duplicate_id", detail, ("series",))
        self.places = sorted(range(len(raws)), key=lambda at: str(entries[at].id))
        self.entries = [entries[at] for at in self.places]

    def request(self, at: int) -> Data:
        return self._read(at).request.with_freq(self.borrowed_freq(at))

    def borrowed_freq(self, at: int) -> str | None:
        """Return the other series' frequency, if this one's could only be guessed."""
        return self._freq if self._freq and at in self._guessed else None

    def _entry(self, at: int, guessed: set[int]) -> Entry:
        with blaming(id_of(self._raws[at])):
            name, tags, request = self._read(at)
            grid = (self.request(at) if self._freq else request).grid
        if any(warning["code"] == "freq_assumed" for warning in grid.warnings):
            guessed.add(at)
        return Entry(name, tags, grid.calendar, grid.freq, len(grid.y))


def _share_dates(raws: Sequence[Any]) -> None:
    """Have series with the same dates hold one list of them, as dates take most of a request."""
    last = None
    for raw in raws:
        if isinstance(raw, dict) and isinstance(ds := raw.get("ds"), list):
            raw["ds"] = last = last if ds == last else ds


def as_filtered(
    fitted: Fitted, interventions: Sequence[InterventionSpec], x_future: Columns | None
) -> Filtered:
    grid = without_bounds(masked(fitted.grid, interventions, ("ignore",)))
    return Filtered(
        fitted.spec,
        fitted.model,
        grid.calendar,
        grid.y,
        fitted.run,
        fitted.interventions,
        x_future,
        grid.x,
        fitted.grid.y,
    )


def forecast_with_totals(
    request: BatchRequest, shares: Sequence[Share], progress: Progress
) -> BatchResult:
    assert request.aggregate is not None

    def read(at: int) -> Single[ForecastRequest]:
        name, tags, single = single_of(request, request.series[at], ForecastRequest)
        return Single(name, tags, shares[at].given_to(name, single))

    roster = Roster(request.series, read)
    h = request.h or _horizon_of_regressors(request)
    options, timeline = request.model_copy(update={"h": h}), timeline_of(roster.entries)
    totalling = Totalling(roster.entries, timeline, request.aggregate, options, progress)
    summaries: list[Modelled] = []
    fit = partial(_fit_one, without_series(request), h)
    sources = [(request.series[at], roster.borrowed_freq(at), shares[at]) for at in roster.places]
    fits = in_parallel(fit, sources, lambda _: totalling.progress(0.0))
    with closing(fits):
        for entry, (filtered, summary) in zip(roster.entries, fits, strict=True):
            with blaming(entry.id):
                totalling.add(filtered)
            summaries.append(summary)
    forecasts, aggregates, warnings = totalling.finish()
    order = sorted(range(len(forecasts)), key=roster.places.__getitem__)
    return {
        "results": [
            {"id": roster.entries[i].id, "forecast": forecasts[i], **summaries[i]} for i in order
        ],
        "aggregates": aggregates,
        "warnings": warnings,
    }


def _fit_one(
    options: BatchRequest, h: int, source: tuple[Any, str | None, Share], progress: Progress
) -> tuple[Filtered, Modelled]:
    raw, freq, share = source
    name, _, single = single_of(options, raw, ForecastRequest)
    with blaming(name):
        single = share.given_to(name, single.with_freq(freq))
        specs = single.interventions
        fitted = fit_series(single.grid, single, specs, keep="forecasts", progress=progress)
        summary, inputs = fitted.summary(), fitted.model.inputs
        summary["warnings"] += future_warnings(inputs, single.x_future, single.grid.x, h)
        return as_filtered(fitted, specs, single.x_future), summary


def _horizon_of_regressors(request: BatchRequest) -> int:
    raws: list[Any] = request.series
    futures = (raw.get("x_future") for raw in raws if isinstance(raw, dict))
    return min((horizon(request, future) for future in futures if future), default=1)
