"""Scoring saved runs against the record as it is now, so that corrections count."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from sqlalchemy import Connection

from priorcast.errors import Caveat, InvalidInput
from priorcast.forecasting import accuracy
from priorcast.forecasting.operation import Operation
from priorcast.forecasting.totals.grouping import Entry, group, named
from priorcast.limits import check_limit
from priorcast.models.bands import label
from priorcast.models.base import Progress
from priorcast.service.planning.runs import saved
from priorcast.service.planning.runs.outcomes import Outcomes, scored_steps
from priorcast.service.planning.schemas import AccuracyRequest, AccuracyResult
from priorcast.service.series.queries.fleets import chosen_ids, no_series
from priorcast.service.series.state.series import Series, bare
from priorcast.service.storage import runs
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.database import database

_PIECE_SERIES, _PIECE_BYTES = 1000, 20_000_000  # of saved forecasts that are scored together
_ROW_SECONDS = 1e-5
_NOTHING: Caveat = {
    "code": "nothing_to_score",
    "message": "No saved forecast of these steps has a value yet. Save a run, then post values.",
}


def score_runs(request: AccuracyRequest, progress: Progress) -> AccuracyResult:
    ids = chosen_ids(request)
    check_limit("max_values", 20 * len(ids), "The number of scores", ("tags",))
    with database().read() as connection:
        headers = _headers(connection, request)
        size = sum(runs.usual_size(connection, each.key) for each in headers)
    scoring, at_once = _Scoring(request, headers, ids), int(_PIECE_BYTES / max(size, 1))
    at_once = min(max(at_once, 1), _PIECE_SERIES)
    for start in range(0, len(ids) * bool(headers), at_once):
        progress(start / len(ids))
        scoring.add(start, start + at_once)
    return scoring.result()


def _headers(connection: Connection, request: AccuracyRequest) -> list[saved.Header]:
    if request.runs is None:
        return list(map(saved.header_of, runs.page(connection, None, None)))
    return [saved.find_run(connection, name, "runs") for name in dict.fromkeys(request.runs)]


class _Scoring:
    """The sums of each series and of each lag."""

    def __init__(
        self, request: AccuracyRequest, headers: Sequence[saved.Header], ids: list[str]
    ) -> None:
        self._request, self._ids = request, ids
        levels = sorted({level for each in headers for level in each.levels})
        self._labels = list(map(label, levels))
        self._levels = {each.key: tuple(map(levels.index, each.levels)) for each in headers}
        self._by_series = accuracy.no_sums(len(ids), len(levels))
        self._by_lag = accuracy.no_sums(0, len(levels))
        self._tags: dict[str, list[str]] = {}
        self._unknown: list[str] = []
        self._unplaced: dict[str, None] = {}

    def add(self, start: int, stop: int) -> None:
        """Score the series between these places."""
        ids = self._ids[start:stop]
        with database().read() as connection:
            rows = {row.id: row for row in series_rows.find(connection, ids, bare=True)}
            self._unknown += [name for name in ids if name not in rows]
            found = {i: bare(r) for i, n in enumerate(ids) if (r := rows.get(n))}
            alike = self._read(connection, found)
            spans = np.tile([[2**31], [0]], len(ids))
            for (_, h), (places, firsts, _, _) in alike.items():
                np.minimum.at(spans[0], places, firsts)
                np.maximum.at(spans[1], places, np.array(firsts) + h - 1)
            outcomes = Outcomes(connection, found, *spans)
            if self._request.aggregate is not None:
                tags = series_rows.tags_of(connection, [row.key for row in rows.values()])
                self._tags |= {name: tags[row.key] for name, row in rows.items()}
        wanted = np.tile([[1], [0]], len(ids))
        for at, series in found.items():
            try:
                wanted[:, at] = scored_steps(series, self._request.from_, self._request.until)
            except InvalidInput as error:
                if error.code != "series_has_no_dates":
                    raise
                self._unplaced[series.row.id] = None
        for (levels, h), (places, firsts, bands, baselines) in alike.items():
            place, first = np.array(places), np.array(firsts)
            t = first[:, None] + np.arange(h)
            y = outcomes.at(place[:, None], t)
            scored = ~np.isnan(y) & (wanted[0, place, None] <= t) & (t <= wanted[1, place, None])
            if self._request.lag is not None:
                scored &= np.isin(np.arange(1, h + 1), self._request.lag)
            row, lag = np.nonzero(scored)
            band = np.frombuffer(b"".join(bands), "<f8").reshape(len(t), -1, h)[row, :, lag].T
            baseline = np.frombuffer(b"".join(baselines), "<f8").reshape(-1, h)[scored]
            naive = outcomes.last_before(place, first)[row]
            terms = accuracy.terms_of(y[scored], band, baseline, naive, levels)
            more = accuracy.no_sums(max(h - len(self._by_lag), 0), len(self._labels))
            self._by_lag = np.vstack([self._by_lag, more])
            accuracy.add_terms(self._by_lag, lag, terms)
            accuracy.add_terms(self._by_series[start:stop], place[row], terms)

    def _read(self, connection: Connection, found: dict[int, Series]) -> dict[Any, Any]:
        """Return by levels and horizon the forecasts' places, first steps, bands and baselines."""
        by_key = {series.row.key: (at, series.config) for at, series in found.items()}
        alike = defaultdict(list)
        for key, run, t, calendar, band, baseline in runs.bands_of(
            connection, list(by_key), list(self._levels)
        ):
            (at, config), levels = by_key[key], self._levels[run]
            if (first := saved.first_step(t, calendar, config)) is not None:
                size = len(band) // (1 + 2 * len(levels))
                alike[levels, size // 8].append((at, first, band, baseline or band[:size]))
            elif found[at].last:
                self._unplaced[found[at].row.id] = None
        return {
            kind: [list(part) for part in zip(*rows, strict=True)] for kind, rows in alike.items()
        }

    def result(self) -> AccuracyResult:
        request, labels = self._request, self._labels
        scored = np.flatnonzero(self._by_series[:, accuracy.N])
        scored = np.array(sorted(scored.tolist(), key=self._ids.__getitem__), int)
        ids, sums = [self._ids[at] for at in scored], self._by_series[scored]
        listed = accuracy.worst_first(sums, request.order)[: request.limit].tolist()
        result: AccuracyResult = {
            "overall": accuracy.accuracy_of(sums.sum(axis=0).tolist(), labels),
            "by_lag": [
                {"lag": lag, **accuracy.accuracy_of(each, labels)}
                for lag, each in enumerate(self._by_lag.tolist(), 1)
                if each[accuracy.N]
            ],
            "aggregates": [],
            "results": [
                {"id": ids[at], **accuracy.accuracy_of(sums[at].tolist(), labels)} for at in listed
            ],
            "warnings": self._warnings() + [_NOTHING] * (not ids),
        }
        if request.aggregate is not None and ids:
            groups = group([Entry(i, self._tags[i], None, None, 0) for i in ids], request.aggregate)
            totals = zip(groups.ids, groups.by, (groups.sums @ sums).tolist(), strict=True)
            result["aggregates"] = [
                {"id": name, "by": by, **accuracy.accuracy_of(each, labels)}
                for name, by, each in totals
            ]
        return result

    def _warnings(self) -> list[Caveat]:
        warnings = no_series(self._request, self._ids)
        if self._unknown:
            message = f"There is no series {named(self._unknown)}."
            warnings.append({"code": "no_series", "message": message})
        if self._unplaced:
            message = (
                f"Some forecasts of series {named(list(self._unplaced))} were left out, as it has "
                "other steps than they had, or no dates for from and until."
            )
            warnings.append({"code": "not_scored", "message": message})
        return warnings


def _seconds(request: AccuracyRequest) -> float:
    with database().read() as connection:
        headers = _headers(connection, request)
    most = len(request.ids) if request.ids is not None else np.inf
    return _ROW_SECONDS * sum(min(each.summary["saved"], most) for each in headers)


ACCURACY = Operation("accuracy", AccuracyRequest, AccuracyResult, score_runs, _seconds)
