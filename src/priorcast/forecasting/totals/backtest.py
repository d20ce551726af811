"""Backtesting many series: each on its own, or with their totals, from origins that they share."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, cast

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.scoring import SCORED_PROBABILITIES
from priorcast.data.categories import sources_of
from priorcast.data.grid import Grid
from priorcast.errors import Caveat, InvalidInput, as_failure
from priorcast.forecasting.backtest import BACKTEST, backtest, counted, origins_of, score_windows
from priorcast.forecasting.fitted import Fitted, filter_series, fit_series
from priorcast.forecasting.operation import Operation
from priorcast.forecasting.parallel import in_parallel
from priorcast.forecasting.related.census import Census, seeks_peers
from priorcast.forecasting.related.shares import (
    ALONE,
    GROUPS_SHARE,
    Origin,
    Share,
    shares_at,
)
from priorcast.forecasting.schemas.evaluation import BacktestRequest, Scored
from priorcast.forecasting.schemas.requests import ForecastOptions
from priorcast.forecasting.schemas.results import BatchFailure, Forecast
from priorcast.forecasting.schemas.totals import (
    AggregateBacktest,
    BatchBacktestRequest,
    BatchBacktestResult,
    GroupingScores,
    SeriesBacktest,
)
from priorcast.forecasting.singles import id_of, single_of, without_series
from priorcast.forecasting.totals.batch import Roster, as_filtered
from priorcast.forecasting.totals.forecast import Totalling, blaming, joint_seconds
from priorcast.forecasting.totals.grouping import group, named
from priorcast.forecasting.totals.timeline import timeline_of
from priorcast.limits import check_limit
from priorcast.models.bands import band_probabilities, label
from priorcast.models.base import Model, Progress, split_progress, sub_progress

_SAMPLE = 200  # series whose cost stands for that of all


def backtest_batch(request: BatchBacktestRequest, progress: Progress) -> BatchBacktestResult:
    _check_size(request)
    if request.aggregate is not None:
        return _JointBacktest(request, request.aggregate).run(progress)
    origins = {}
    for at, raw in enumerate(request.series if seeks_peers(request) else ()):
        with suppress(InvalidInput):
            single = single_of(request, raw, BacktestRequest).request
            origins[at] = origins_of(single, counted(single))[: None if request.refit else 1]
    learning, progress = split_progress(progress, GROUPS_SHARE * bool(origins))
    shares = shares_at(request, Census(request), origins, learning)
    sources = [(raw, shares.get(at, {})) for at, raw in enumerate(request.series)]
    each = partial(_backtest_one, without_series(request))
    return {"results": list(in_parallel(each, sources, progress)), "warnings": []}


def _backtest_one(
    options: BatchBacktestRequest,
    source: tuple[Any, Mapping[Origin, Share]],
    progress: Progress,
) -> SeriesBacktest | BatchFailure:
    raw, shares = source
    try:
        name, _, single = single_of(options, raw, BacktestRequest)
        result = backtest(single, progress, lambda t: shares.get(t, ALONE).given_to(name, single))
        return cast(SeriesBacktest, {"id": name, **result})
    except InvalidInput as error:
        return {"id": id_of(raw), "error": as_failure(error)}


@dataclass
class _Node:
    """A series or a group, and its forecasts so far."""

    forecasts: dict[int, Floats] = field(default_factory=dict)  # quantiles, by its own origin
    outcomes: dict[int, Floats] = field(default_factory=dict)
    model: Model | None = None
    warnings: list[Caveat] = field(default_factory=list)
    regressors: list[str] = field(default_factory=list)  # whose true future it was given


class _JointBacktest:
    def __init__(self, request: BatchBacktestRequest, groupings: Sequence[Sequence[str]]) -> None:
        self._request, self._groupings = request, groupings
        self._roster = Roster(
            request.series, lambda at: single_of(request, request.series[at], BacktestRequest)
        )
        self._census = Census(request)
        entries = self._roster.entries
        if empty := [each.id for each in entries if not each.n]:
            raise _not_begun(empty)
        self._timeline, self._groups = timeline_of(entries), group(entries, groupings)
        self._offsets = [self._timeline.offset(each.calendar) for each in entries]
        self._series = [_Node() for _ in entries]
        self._totals = {name: _Node() for name in self._groups.ids}
        self._y = np.full((len(entries), self._timeline.n), np.nan)
        for i, (at, offset) in enumerate(zip(self._roster.places, self._offsets, strict=True)):
            with blaming(entries[i].id):
                single = self._roster.request(at)
                y = counted(single)
            self._y[i, offset : offset + len(y)] = y
        self._begun = np.maximum.accumulate(~np.isnan(self._y), axis=1)

    def run(self, progress: Progress) -> BatchBacktestResult:
        request, entries = self._request, self._roster.entries
        origins = origins_of(request, np.where(self._begun.any(axis=0), 0.0, np.nan))
        if late := [
            e.id for e, yes in zip(entries, self._begun[:, origins[-1] - 1], strict=True) if not yes
        ]:
            raise _not_begun(late)
        for i, origin in enumerate(origins):
            self._window(origin, sub_progress(progress, i, len(origins)))
        results, aggregates = self._series_results(), self._aggregates()
        warnings: list[Caveat] = []
        if late := [
            e.id for e, yes in zip(entries, self._begun[:, origins[0] - 1], strict=True) if not yes
        ]:
            message = (
                f"Series {named(late)} had not begun at some origins. In those windows it is in "
                "neither the forecasts nor the outcomes of its groups."
            )
            warnings.append({"code": "series_not_begun", "message": message})
        groupings = [
            _pooled(list(names), [each for each in aggregates if list(each["by"]) == list(names)])
            for names in self._groupings
        ]
        order = sorted(range(len(results)), key=self._roster.places.__getitem__)
        return {
            "results": [results[i] for i in order],
            "aggregates": aggregates,
            "groupings": [*groupings, _pooled(None, results)],
            "warnings": warnings,
        }

    def _window(self, origin: int, progress: Progress) -> None:
        request, present = self._request, np.flatnonzero(self._begun[:, origin - 1]).tolist()
        probabilities = band_probabilities(request.level)[1:] + SCORED_PROBABILITIES
        options = ForecastOptions.model_construct(
            h=request.h, level=[], quantiles=probabilities, point=request.point, seed=request.seed
        )
        entries, timeline = (
            [self._roster.entries[i] for i in present],
            self._timeline._replace(n=origin),
        )
        totalling = Totalling(entries, timeline, self._groupings, options, progress)
        places = self._roster.places
        due = [i for i in present if request.refit or not self._series[i].model]
        origins = {places[i]: [origin - self._offsets[i]] for i in due}
        shares = shares_at(request, self._census, origins, lambda _: totalling.progress(0.0))
        for i, entry in zip(present, entries, strict=True):
            with blaming(entry.id):
                single = self._roster.request(places[i])
                for share in shares.get(places[i], {}).values():
                    single = share.given_to(entry.id, single)
                fitted = self._fitted(self._series[i], single, origin - self._offsets[i], totalling)
                future: Any = {name: x[fitted.bank.t :] for name, x in single.grid.x.items()}
                totalling.add(as_filtered(fitted, single.interventions, future))
        forecasts, aggregates, _ = totalling.finish()
        outcomes = self._y[present, origin : origin + request.h]
        for i, forecast, outcome in zip(present, forecasts, outcomes, strict=True):
            _record(self._series[i], origin - self._offsets[i], forecast, outcome, probabilities)
        for each, outcome in zip(aggregates, totalling.groups.sums @ outcomes, strict=True):
            _record(self._totals[each["id"]], origin, each["forecast"], outcome, probabilities)

    def _fitted(
        self, node: _Node, single: BacktestRequest, origin: int, totalling: Totalling
    ) -> Fitted:
        """Filter a series up to its origin. As in any backtest, no later intervention is known."""
        grid, specs = single.grid.head(origin), single.interventions
        if node.model is None or single.refit:
            fitted = fit_series(grid, single, specs, keep="forecasts", progress=totalling.progress)
            node.model, node.warnings = fitted.model, fitted.warnings
            node.regressors += sources_of(fitted.model.inputs.regressors, grid.x)
        else:
            fitted = filter_series(grid, single, node.model, specs, keep="forecasts")
        past = {t: each for t, each in fitted.interventions.items() if t <= origin}
        return replace(fitted, interventions=past)

    def _series_results(self) -> list[SeriesBacktest]:
        results: list[Any] = []
        for entry, node, y, offset in zip(
            self._roster.entries, self._series, self._y, self._offsets, strict=True
        ):
            assert node.model is not None
            scored = self._scored(node, Grid(y[offset:], {}, entry.calendar, freq=entry.freq))
            results.append(
                {"id": entry.id, "model": node.model.spec, **scored, "warnings": node.warnings}
            )
        return results

    def _aggregates(self) -> list[AggregateBacktest]:
        calendar, freq, _ = self._timeline
        sums = self._groups.sums @ np.where(self._begun, self._y, 0.0)
        sums[self._groups.sums @ self._begun.astype(float) == 0] = np.nan
        for name, members in zip(self._groups.ids, self._groups.members, strict=True):
            self._totals[name].regressors = [r for i in members for r in self._series[i].regressors]
        results: list[Any] = [
            {
                "id": name,
                "by": by,
                **self._scored(self._totals[name], Grid(y, {}, calendar, freq=freq)),
            }
            for name, by, y in zip(self._groups.ids, self._groups.by, sums, strict=True)
        ]
        return results

    def _scored(self, node: _Node, grid: Grid) -> Scored:
        outcomes = np.array(list(node.outcomes.values()))
        point, known = self._request.point or "mean", list(dict.fromkeys(node.regressors))
        return score_windows(self._request, grid, grid.y, node.forecasts, point, known, outcomes)


def _not_begun(ids: Sequence[str | int]) -> InvalidInput:
    detail = f"Series {named(ids)} has no value before the last origin. Leave it out."
    return InvalidInput("too_few_points", detail, ("series",))


def _record(
    node: _Node, origin: int, forecast: Forecast, outcome: Floats, probabilities: list[float]
) -> None:
    rows = [forecast["yhat"], *(forecast["quantiles"][label(p)] for p in probabilities)]
    node.forecasts[origin], node.outcomes[origin] = np.array(rows, float), outcome


def _pooled(by: list[str] | None, parts: Sequence[Scored]) -> GroupingScores:
    windows = [window for part in parts for window in part["windows"]]
    y = np.array([window["y"] for window in windows], float)
    counts, scores = (~np.isnan(y)).sum(axis=1), [each["scores"]["model"] for each in windows]

    def total(values: list[float | None]) -> float:
        return float(np.nansum(counts * np.array(values, float)))

    size, count = float(np.nansum(np.abs(y))), int(counts.sum())
    return {
        "by": by,
        "scaled_crps": total([each["crps"] for each in scores]) / size if size else None,
        "coverage": {
            level: total([each["coverage"][level] for each in scores]) / count if count else None
            for level in scores[0]["coverage"]
        },
    }


def _check_size(request: BatchBacktestRequest) -> None:
    count = len(request.series)
    check_limit("max_batch", count, "The number of series", ("series",))
    each = (
        (request.n_windows or 5)
        * request.h
        * (len(SCORED_PROBABILITIES) if request.aggregate else 15)
    )
    check_limit("max_values", count * each, "The number of values to score", ("series",))


def _seconds(request: BatchBacktestRequest) -> float:
    _check_size(request)
    stride, total = max(1, len(request.series) // _SAMPLE), 0.0
    joint = joint_seconds(request) * (request.n_windows or 5) * bool(request.aggregate)
    for raw in request.series[::stride]:
        try:
            single = single_of(request, raw, BacktestRequest).request
            total += stride * (joint + BACKTEST.seconds(single))
        except InvalidInput:
            continue
    return total


BATCH_BACKTEST = Operation(
    "batch_backtest", BatchBacktestRequest, BatchBacktestResult, backtest_batch, _seconds
)
