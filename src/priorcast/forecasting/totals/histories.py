"""The groups' own histories, summed as their series go by, and the forecasts made from them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import orjson

from priorcast.core.arrays import Flags, Floats, Ints
from priorcast.core.dlm.filter import NO_INTERVENTIONS
from priorcast.core.totals.joint import OwnForecasts
from priorcast.core.totals.margins import Outlook
from priorcast.core.totals.reconciliation import Rival, Sums
from priorcast.data.grid import Grid
from priorcast.errors import InvalidInput
from priorcast.forecasting.fitted import fit_series
from priorcast.forecasting.forecast import ahead_of
from priorcast.forecasting.schemas.requests import Modelling
from priorcast.forecasting.totals.lifts import Adjustment, lift_of
from priorcast.forecasting.totals.members import (
    ERROR_STEPS,
    HISTORY_STEPS,
    Filtered,
    Member,
    Track,
    margins_of,
    stacked,
    track_of,
)
from priorcast.forecasting.totals.timeline import Timeline
from priorcast.models.base import Progress

_MOST_GUESSED = 0.25  # of a group's size, for a step of its history to count as known
_LEAST_VALUES = 12
_FIRST_STEPS = 12  # of a late series, whose mean stands for the steps before it began


class _Own(NamedTuple):
    group: int
    y: Floats
    outlook: Outlook
    track: Track
    adjustment: Adjustment


class Histories:
    """Each group's history as it would have been with all the series that it has now.

    What a series lacks is guessed, so that a gap or a new shop is not taken for a change in demand.
    What the series' regressors did is taken out for the same reason, and put into the forecast.
    A newcomer that borrows its shape is kept apart: a guess at its past would only flatten that.
    """

    def __init__(self, sums: Sums, timeline: Timeline, shown: int, h: int) -> None:
        self._sums, self._by_series, self._timeline = sums, sums.tocsc(), timeline
        self.steps = min(timeline.n, ERROR_STEPS)
        shape = sums.shape[0], min(timeline.n, HISTORY_STEPS)
        self._y, self._guessed, self._size = np.zeros(shape), np.zeros(shape), np.zeros(shape[0])
        self._h = h
        self._usual, self._added = np.zeros(shape[0]), np.zeros((shape[0], shape[1] + h))
        self._apart = np.zeros(sums.shape[1], bool)
        self._forecasts = np.zeros((shape[0], self.steps))
        self.observed = np.zeros((shape[0], min(shown, shape[1])))  # the last steps, with no guess

    def add(self, index: int, series: Filtered, lag: int, member: Member) -> None:
        """Add a series that ends `lag` steps before the timeline does."""
        length, (start, stop) = self._y.shape[1], self._by_series.indptr[index : index + 2]
        groups, y = self._by_series.indices[start:stop], series.y
        values = np.concatenate([np.full(length, np.nan), y, np.full(lag, np.nan)])[len(y) + lag :]
        known, forecasts = np.flatnonzero(~np.isnan(values)), member.track.forecasts
        begun = np.maximum.accumulate(~np.isnan(values))
        self.observed[groups] += np.where(begun, values, 0)[length - self.observed.shape[1] :]
        if series.model.borrowed and 2 * len(known) < length:
            self._apart[index] = True
            return
        guess = np.full(length, member.outlook.mean.mean())
        if len(known):
            first, last = values[known[:_FIRST_STEPS]].mean(), values[known[-_FIRST_STEPS:]].mean()
            guess = np.interp(np.arange(length), known, values[known], first, last)
        recent = slice(length - self.steps, None)
        guess[recent] = np.where(np.isnan(forecasts), guess[recent], forecasts)
        size = np.abs(guess).mean() if length else 0.0
        self._y[groups] += np.where(np.isnan(values), guess, values)
        self._guessed[groups] += size * np.isnan(values)
        self._size[groups] += size
        self._forecasts[groups] += np.where(
            np.isnan(forecasts), np.nan_to_num(guess[recent]), forecasts
        )
        self._add_lift(groups, series, lag, member, ~np.isnan(values))

    def _add_lift(
        self, groups: Ints, series: Filtered, lag: int, member: Member, known: Flags
    ) -> None:
        """An old value that was guessed has no lift in it. A recent one is a forecast, and has."""
        steps = slice(max(len(series.y) - len(known), 0), None)
        x = {name: values[steps] for name, values in series.x.items()}
        inputs, bank = series.model.inputs, series.run.bank
        lift = member.group_model and lift_of(
            bank, inputs, series.y[steps], x, series.x_future, lag + self._h
        )
        if not lift:
            self._usual[groups] += member.outlook.mean.mean()
            return
        added = np.append(np.zeros(len(known)), lift.added)[-len(known) - self._h :]
        known[len(known) - self.steps :] |= ~np.isnan(member.track.forecasts)
        self._usual[groups] += lift.usual
        self._added[groups] += added * np.append(known, np.ones(self._h))

    def forecast(
        self, members: Sequence[Member], *, seed: int, progress: Progress
    ) -> OwnForecasts | None:
        """Forecast each distinct group of several series that its history alone can speak for."""
        sums, owns, seen = self._sums.copy(), [], set()
        sums.data[self._apart[sums.indices]] = 0
        sums.eliminate_zeros()
        for g in range(sums.shape[0]):
            progress(g / sums.shape[0])
            among = sums.indices[sums.indptr[g] : sums.indptr[g + 1]]
            models = {members[i].group_model for i in among}
            if len(among) > 1 and len(models) == 1 and (key := among.tobytes()) not in seen:
                seen.add(key)
                if (model := models.pop()) and (own := self._own(g, model, seed)):
                    owns.append(own)
        if not owns:
            return None
        groups = [own.group for own in owns]
        outlook, summed = stacked([own.outlook for own in owns]), self._forecasts[groups]
        forecasts, errors, scores = np.array([own.track for own in owns]).transpose(1, 0, 2)
        gaps = np.where(np.isnan(errors), np.nan, forecasts - summed)
        own_rival = Rival(outlook.usual, gaps, errors)
        return OwnForecasts(sums[groups], outlook, scores, own_rival, self._naive(owns, summed))

    def _grid(self, y: Floats) -> Grid:
        calendar, freq, n = self._timeline
        return Grid(y, {}, calendar.shifted(n - len(y)) if calendar else None, freq=freq)

    def _own(self, g: int, model: bytes, seed: int) -> _Own | None:
        y = np.where(self._guessed[g] > _MOST_GUESSED * self._size[g], np.nan, self._y[g])
        adjustment = Adjustment.of(self._usual[g], self._added[g], signed=bool((y < 0).any()))
        usual = adjustment.taken_out(y)
        if len(known := np.flatnonzero(~np.isnan(usual))) < _LEAST_VALUES:
            return None
        grid, h = self._grid(usual[known[0] :]), self._h
        try:
            modelling = Modelling.model_validate({"model": orjson.loads(model)})
            fitted = fit_series(grid, modelling, keep="forecasts")
            inputs, bank = fitted.model.inputs, fitted.bank
            ahead = ahead_of(bank, inputs, grid.calendar, h, None, NO_INTERVENTIONS, seed)
            mean, middle, sd = margins_of(ahead, grid.y, bank.floor, h)[1]
        except InvalidInput:
            return None  # the group is then the sum of its series, and nothing is left out
        past, future = slice(len(y) - self.steps, len(y)), slice(len(y), None)
        mean, middle = adjustment.put_back(np.array([mean, middle]), future)
        forecasts, errors, scores = track_of(fitted.run, grid.y, lag=0, steps=self.steps, seed=seed)
        track = Track(
            adjustment.put_back(forecasts, past), errors * adjustment.factor[past], scores
        )
        return _Own(g, y, Outlook(mean, middle, sd * adjustment.factor[future]), track, adjustment)

    def _naive(self, owns: Sequence[_Own], summed: Floats) -> Rival | None:
        """Return the seasonal naive forecasts, which follow a change of pattern at once."""
        y = np.array([own.y for own in owns])
        season, length = round(next(iter(self._grid(y[0]).periods), 1)), y.shape[1]
        if not 1 < season <= length / 3:
            return None
        sources = np.append(np.arange(length), length + np.arange(self._h) % season) - season
        rows = [
            np.append(own.adjustment.taken_out(own.y), np.nan)[sources.clip(-1)] for own in owns
        ]
        naive = np.array(
            [own.adjustment.put_back(row, slice(None)) for own, row in zip(owns, rows, strict=True)]
        )
        past = np.s_[:, length - self.steps : length]
        return Rival(naive[:, length:], naive[past] - summed, y[past] - naive[past])
