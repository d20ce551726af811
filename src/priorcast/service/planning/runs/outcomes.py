"""The values that saved forecasts are scored against: those neither censored nor ignored."""

from collections.abc import Mapping

import numpy as np
from sqlalchemy import Connection

from priorcast.core.arrays import Floats, Ints
from priorcast.models.interventions import steps_of
from priorcast.service.series.state.series import Series, interventions_of, step_named
from priorcast.service.storage import record

_PLACE = 2**33  # a value is found by its series' place times this, plus its step
_FURTHER = 16  # times as far back as before, for a series whose last values do not count


class Outcomes:
    """Each series' values from `first` to `last`, and the latest one before those."""

    def __init__(
        self, connection: Connection, found: Mapping[int, Series], first: Ints, last: Ints
    ) -> None:
        self._codes, self._y = np.array([-_PLACE]), np.array([np.nan])
        spans = {at: (int(first[at]) - 1, int(last[at])) for at in found if first[at] <= last[at]}
        back = 1
        while spans:
            self._read(connection, found, spans)
            places, back = np.array(list(spans)), back * _FURTHER
            lacking = places[np.isnan(self.last_before(places, first[places]))].tolist()
            lows = {at: spans[at][0] for at in lacking if spans[at][0] > found[at].first}
            spans = {at: (low - back, low - 1) for at, low in lows.items()}

    def at(self, place: Ints, t: Ints) -> Floats:
        """Return the values at these steps, or NaN."""
        codes = place * _PLACE + t
        found = self._codes.searchsorted(codes, "right") - 1
        return np.where(self._codes[found] == codes, self._y[found], np.nan)

    def last_before(self, place: Ints, t: Ints) -> Floats:
        found = self._codes.searchsorted(place * _PLACE + t) - 1
        return np.where(self._codes[found] // _PLACE == place, self._y[found], np.nan)

    def _read(
        self,
        connection: Connection,
        found: Mapping[int, Series],
        spans: Mapping[int, tuple[int, int]],
    ) -> None:
        asked = sorted(
            (found[at].row.key, max(low, found[at].first), min(high, found[at].row.n), at)
            for at, (low, high) in spans.items()
        )
        keys, _, _, places = np.array(asked).T
        key, t, y = record.exact_values(connection, [each[:3] for each in asked]).T
        codes = places[keys.searchsorted(key)] * _PLACE + t.astype(np.int64)
        ignored = [
            at * _PLACE + step
            for _, low, _, at in asked
            if found[at].row.intervened_until >= low
            for step in _ignored(connection, found[at])
        ]
        kept = ~np.isin(codes, ignored)
        codes, y = np.append(self._codes, codes[kept]), np.append(self._y, y[kept])
        order = codes.argsort(kind="stable")
        self._codes, self._y = codes[order], y[order]


def _ignored(connection: Connection, series: Series) -> list[int]:
    specs = [spec for spec in interventions_of(connection, series) if spec.type == "ignore"]
    return [t for steps in steps_of(specs, series.config.calendar) for t in steps]


def scored_steps(
    series: Series, first: int | str | None, last: int | str | None
) -> tuple[int, int]:
    """Return the steps that a request's `from` and `until` mean for a series."""
    return step_named(series, first or 1, "from"), step_named(series, last or series.row.n, "until")
