"""The joint forecast of series and their groups, whatever the series come from."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.totals.draws import add_to_groups
from priorcast.core.totals.joint import Members, join
from priorcast.errors import Caveat, Conflict, InvalidInput, NotFound
from priorcast.forecasting.forecast import refuse_rollup_of_total, stream_seed, values_per_step
from priorcast.forecasting.over_steps import steps_back, warnings_over_steps
from priorcast.forecasting.schemas.evaluation import BacktestOptions
from priorcast.forecasting.schemas.requests import ForecastOptions
from priorcast.forecasting.schemas.results import Aggregate, Forecast
from priorcast.forecasting.totals.components import add_components
from priorcast.forecasting.totals.grouping import Entry, group
from priorcast.forecasting.totals.histories import Histories
from priorcast.forecasting.totals.members import Filtered, Member, member_of, stacked
from priorcast.forecasting.totals.summaries import Node, series_forecast, summary
from priorcast.forecasting.totals.timeline import Timeline, lag_warnings
from priorcast.limits import check_limit, reserve
from priorcast.models.bands import stamps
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
        self._nodes: list[Node] = []
        self._back = min(steps_back(options, timeline.calendar), timeline.n)
        reserve(8 * self._back * len(entries))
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
        refuse_rollup_of_total(self._options, series.run.bank)
        past = np.append(series.recorded, np.full(lag, np.nan))
        past = past[max(len(past) - self._back, 0) :].copy()
        counts = series.run.bank.counts
        self._nodes.append(Node(series.calendar, end, past, series.overrides, counts))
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
        overridden = np.array([each.overrides is not None for each in self._nodes], float)
        baselines = np.zeros_like(totals if self._are_medians and overridden.any() else means)
        for which, mean, draws in joint.pieces(widths, self._stage(2)):
            if overridden.any():
                add_to_groups(baselines, by_series, which, draws if self._are_medians else mean)
            parts = zip(self._nodes[which], margins[which], mean, draws, strict=True)
            forecasts += [series_forecast(self._options, *each) for each in parts]
            add_to_groups(means, by_series, which, mean)
            add_to_groups(totals, by_series, which, draws)
        wholes = (sums @ np.array([not each.whole for each in margins], float) == 0).tolist()
        end, moved = (self._timeline.calendar, self._timeline.n), sums @ overridden > 0
        aggregates: list[Aggregate] = []
        for i, (name, by) in enumerate(zip(self.groups.ids, self.groups.by, strict=True)):
            node = Node(*end, self._past_of(i))
            forecast = summary(self._options, node, means[i], totals[i], wholes[i])
            if moved[i]:
                usual = np.median(baselines[i], axis=1) if self._are_medians else baselines[i]
                forecast["baseline"] = usual.tolist()
            aggregates.append({"id": name, "by": by, "forecast": forecast})
        if self._options.components:
            every = forecasts + [each["forecast"] for each in aggregates]
            add_components(every, components, self.groups)
        if shown := self._histories.observed.shape[1]:
            steps = range(end[1] - shown + 1, end[1] + 1)
            ds = stamps(end[0], steps)
            for each, y in zip(aggregates, self._histories.observed.tolist(), strict=True):
                each["history"] = {"t": list(steps), "ds": ds, "y": y}
        warnings = lag_warnings(self._timeline, self._lags) + [_MEDIANS] * self._are_medians
        for entry, node, forecast in zip(self._entries, self._nodes, forecasts, strict=True):
            for warning in warnings_over_steps(forecast, self._options, node.past):
                warnings.append({**warning, "message": f"{entry.id}: {warning['message']}"})
        return Totals(forecasts, aggregates, warnings)

    @property
    def _are_medians(self) -> bool:
        return self._options.point == "median"

    def _past_of(self, group: int) -> Floats:
        """Return a group's last sums, of the values that there are."""
        total, known = np.zeros(self._back), np.zeros(self._back, bool)
        sums = self.groups.sums
        for member in (
            sums.indices[sums.indptr[group] : sums.indptr[group + 1]] if len(total) else ()
        ):
            past = self._nodes[member].past
            total[len(total) - len(past) :] += np.nan_to_num(past)
            known[len(total) - len(past) :] |= ~np.isnan(past)
        return np.where(known, total, np.nan)[known.argmax() if known.any() else len(total) :]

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
