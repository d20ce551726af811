"""The joint forecast of series and their groups, whatever the series come from."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.totals.draws import add_to_groups
from priorcast.core.totals.joint import Members, join
from priorcast.data.calendar import Calendar
from priorcast.errors import Caveat, Conflict, InvalidInput, NotFound
from priorcast.forecasting.forecast import stream_seed, values_per_step
from priorcast.forecasting.schemas.evaluation import BacktestOptions
from priorcast.forecasting.schemas.requests import ForecastOptions
from priorcast.forecasting.schemas.results import Aggregate, Forecast
from priorcast.forecasting.totals.components import add_components
from priorcast.forecasting.totals.grouping import Entry, group
from priorcast.forecasting.totals.histories import Histories
from priorcast.forecasting.totals.members import Filtered, Member, member_of, stacked
from priorcast.forecasting.totals.timeline import Timeline, lag_warnings
from priorcast.limits import check_limit, reserve
from priorcast.models.bands import as_band, as_printed, band_probabilities, label, listed, stamps
from priorcast.models.base import Progress

_MOST_DRAWS, _USUAL_DRAWS, _LEAST_DRAWS = 10_000, 1000, 250
_SERIES_VALUES, _GROUP_VALUES = 10_000_000, 30_000_000  # draws times steps, within which to stay
_SHARES = (0.0, 0.7, 0.85, 1.0)  # of the work that is done before each stage, and at the end
_MEDIANS: Caveat = {
    "code": "medians_do_not_add",
    "message": "Medians do not add up, so neither does yhat. Leave point out, to get means.",
}


class Totals(NamedTuple):
    forecasts: list[Forecast]  # in the order of the entries
    aggregates: list[Aggregate]
    warnings: list[Caveat]


def joint_seconds(options: ForecastOptions | BacktestOptions) -> float:
    """Estimate what a joint forecast adds to the work of each series, with its share of groups."""
    return 0.015 + 7e-4 * (options.h or 1)


@contextmanager
def blaming(series_id: str | int | None) -> Iterator[None]:
    """Turn a series' own failure into that of the whole request, since totals need every one."""
    try:
        yield
    except (InvalidInput, NotFound, Conflict) as error:
        detail = f"Series {series_id!r} cannot be forecast, and totals need every series. "
        kind = InvalidInput if isinstance(error, InvalidInput) else type(error)
        raise kind(error.code, detail + error.detail) from None


class Totalling:
    """Takes the series one at a time, in the order of their entries, and keeps little of each."""

    def __init__(
        self,
        entries: Sequence[Entry],
        timeline: Timeline,
        groupings: Sequence[Sequence[str]],
        options: ForecastOptions,
        progress: Progress,
        *,
        shown: int = 0,
    ) -> None:
        """Each aggregate is to have `shown` steps of its history."""
        assert options.h is not None
        self._entries, self._timeline, self._options, self._h = (
            entries,
            timeline,
            options,
            options.h,
        )
        self._progress, self.groups = progress, group(entries, groupings)
        self._count = self._draw_count()
        self._histories = Histories(self.groups.sums, timeline, shown, options.h)
        self._members: list[Member] = []
        self._ends: list[tuple[Calendar | None, int]] = []
        self._lags: dict[str | int, int] = {}

    def progress(self, share: float) -> None:
        """Tell how much of the next series' fit is done."""
        self._stage(0)((len(self._members) + share) / len(self._entries))

    def add(self, series: Filtered) -> None:
        index = len(self._members)
        self.progress(1.0)
        name, end = (
            self._entries[index].id,
            self._timeline.n - self._timeline.offset(series.calendar),
        )
        lag, seed = end - series.run.bank.t, stream_seed(self._options.seed, name)
        split = (self._options.point or "mean") if self._options.components else None
        steps = self._histories.steps
        member = member_of(series, h=self._h, lag=lag, steps=steps, seed=seed, split=split)
        self._histories.add(index, series, lag, member)
        self._members.append(member)
        self._ends.append((series.calendar, end))
        self._lags[name] = lag

    def finish(self) -> Totals:
        members, sums, seed = self._members, self.groups.sums, self._options.seed
        own = self._histories.forecast(members, seed=seed, progress=self._stage(1))
        margins = [each.margin for each in members]
        components = [each.components for each in members]
        stack = Members(
            margins,
            stacked([each.outlook for each in members]),
            np.array([each.track.errors for each in members]),
            np.array([each.track.scores for each in members]),
            np.array([each.given for each in members], float),
        )
        members.clear()  # the stack has all that is still needed of them
        joint, widths = join(stack, sums, own, count=self._count, seed=seed)
        del stack
        forecasts: list[Forecast] = []
        means, by_series = np.zeros((sums.shape[0], self._h)), sums.tocsc()
        totals = np.zeros((*means.shape, self._count))
        for which, mean, draws in joint.pieces(widths, self._stage(2)):
            add_to_groups(means, by_series, which, mean)
            add_to_groups(totals, by_series, which, draws)
            wholes = [each.whole for each in margins[which]]
            forecasts += map(self._summary, self._ends[which], mean, draws, wholes)
        wholes = (sums @ np.array([not each.whole for each in margins], float) == 0).tolist()
        end = self._timeline.calendar, self._timeline.n
        aggregates: list[Aggregate] = [
            {"id": name, "by": by, "forecast": self._summary(end, *rest)}
            for name, by, *rest in zip(
                self.groups.ids, self.groups.by, means, totals, wholes, strict=True
            )
        ]
        if self._options.components:
            every = forecasts + [each["forecast"] for each in aggregates]
            add_components(every, components, self.groups)
        if shown := self._histories.observed.shape[1]:
            steps = range(end[1] - shown + 1, end[1] + 1)
            ds = stamps(end[0], steps)
            for each, y in zip(aggregates, self._histories.observed.tolist(), strict=True):
                each["history"] = {"t": list(steps), "ds": ds, "y": y}
        warnings = lag_warnings(self._timeline, self._lags)
        return Totals(
            forecasts, aggregates, warnings + [_MEDIANS] * (self._options.point == "median")
        )

    def _stage(self, at: int) -> Progress:
        return lambda share: self._progress(_SHARES[at] + share * (_SHARES[at + 1] - _SHARES[at]))

    def _draw_count(self) -> int:
        """Return how many draws to make, having refused a request that would need too much room."""
        (m, n), h, options = self.groups.sums.shape, self._h, self._options
        count = min(
            max(_SERIES_VALUES // (n * h), _USUAL_DRAWS),
            _MOST_DRAWS,
            _GROUP_VALUES // (max(m, 100) * h),
        )
        count = max(count, _LEAST_DRAWS, options.paths)
        asked = (n + m) * h * values_per_step(options)
        check_limit("max_values", asked, "The number of values asked for", ("aggregate",))
        cells = h * (2 * m * count + 100 * count + n * (40 + h // 2)) + 2000 * (n + m)
        remedy = "Ask for fewer steps, paths or groups."
        check_limit("max_fit_cells", cells, "The totals' working memory in numbers", (), remedy)
        reserve(8 * cells)
        return count

    def _summary(
        self, end: tuple[Calendar | None, int], mean: Floats, draws: Floats, whole: bool
    ) -> Forecast:
        """Return the forecast that these draws (h, N) make, for the steps after `end`."""
        options, (calendar, n) = self._options, end
        steps, bands = range(n + 1, n + 1 + self._h), band_probabilities(options.level)
        quantiles = _quantiles(draws, bands + options.quantiles, whole)
        point = options.point or "mean"
        if point == "mean":
            quantiles[0] = mean
        band, asked = (
            as_band(quantiles[: len(bands)], options.level, whole),
            quantiles[len(bands) :],
        )
        forecast: Forecast = {
            "t": list(steps),
            "ds": stamps(calendar, steps),
            "point": point,
            "counts": whole,
            "yhat": band["yhat"],
            "intervals": band["intervals"],
            "quantiles": dict(
                zip(map(label, options.quantiles), listed(asked, whole), strict=True)
            ),
        }
        if options.paths:
            forecast["paths"] = as_printed(draws[:, : options.paths].T.copy(), whole)
        if options.total:
            middle, *bounds = listed(_quantiles(draws.sum(axis=0)[None], bands, whole)[:, 0], whole)
            pairs = zip(options.level, bounds[::2], bounds[1::2], strict=True)
            forecast["total"] = {
                "yhat": sum(mean.tolist()) if point == "mean" else middle,
                "intervals": {label(level): {"lo": lo, "hi": hi} for level, lo, hi in pairs},
            }
        return forecast


def _quantiles(draws: Floats, probabilities: Sequence[float], whole: bool) -> Floats:
    """Return (probabilities, h) from draws (h, N). Those of whole numbers are among the draws."""
    ordered, count = np.sort(draws, axis=1), draws.shape[1]
    place = np.clip(np.array(probabilities) * count - 0.5, 0, count - 1)
    if whole:
        return np.asarray(ordered[:, np.rint(place).astype(int)].T)
    below, above = (ordered[:, rounded(place).astype(int)] for rounded in (np.floor, np.ceil))
    return np.asarray((below + (above - below) * (place % 1)).T)
