"""What each component adds to a forecast, in the data's units.

Things are taken out of the forecast one at a time, and each is credited with the difference that
this makes. What is left at the end is the trend, so the components add up under any transform.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from priorcast.core.arrays import Floats, Ints
from priorcast.core.dlm import removals
from priorcast.core.dlm.bank import Bank, Part
from priorcast.core.dlm.decompose import CARRIED, CLOSURES, parts_of
from priorcast.core.dlm.forecast import Forecast
from priorcast.core.predictive import Point
from priorcast.data.categories import sources_of
from priorcast.forecasting.checks import overflow
from priorcast.limits import check_limit
from priorcast.models.base import filter_seconds
from priorcast.models.calendar.holidays import Holiday
from priorcast.models.calendar.occasions import DaysOff
from priorcast.models.inputs import Column, Inputs, KnownVariance
from priorcast.models.regressors import Doubt, Novelty, Regressor

USUAL_COMPONENTS = 8  # besides the regressors, for estimates made before a model is learned
_POINT_SECONDS = 3e-6  # what a member's share of a step's point forecast takes

Kind = Literal["part", "regressor", "holiday", "other"]
# In the order of their claims to a name, with what is put before a name that has been taken.
_PREFIXES: dict[Kind, str] = {
    "other": "",
    "part": "model.",
    "regressor": "x.",
    "holiday": "holidays.",
}


class Source(NamedTuple):
    """What a component comes from. Two of different kinds may have one name."""

    kind: Kind
    name: str


Components = dict[Source, Floats]
INTERVENTIONS, RECONCILIATION = Source("other", "interventions"), Source("other", "reconciliation")
OVERRIDES = Source("other", "overrides")


def components_of(
    ahead: Forecast, inputs: Inputs, x_future: Collection[str], point: Point, yhat: Floats
) -> Components:
    """Split `yhat`, which is the point forecast of the last steps of `ahead`.

    `x_future` are the names under which the regressors were sent.
    """
    bank, h, owned = ahead.bank, len(yhat), _owned_columns(inputs, x_future)
    shown = len(ahead.x) if bank.cumulative else h  # earlier increases stay in a total
    owned = {
        source: at
        for source, at in owned.items()
        if source.kind == "regressor" or ahead.x[-shown:, at].any()
    }
    count = len(parts_of(bank)) + len(owned) + 1
    check_limit("max_values", count * h, "Components times h", ("components",))

    peeling, others = _Peeling(ahead, "mean" if bank.cumulative else point), Components()
    if any(bank.t < t <= bank.t + len(ahead.x) for t in ahead.interventions):
        others[INTERVENTIONS] = peeling.take(interventions={})
    if carried := peeling.ahead.ahead.carried:
        others[_source(CARRIED)] = np.full(h, carried.base[0])
        peeling.take(bank=removals.without_total(bank))

    base, states = _base_part(bank), _own_states(bank, inputs.columns)
    found = Components()
    if lagged := [part for part in bank.parts if part.kind == "autoregression"]:
        # Beyond a step such a forecast is simulated, and the lags are the reason that it differs.
        peeling.take(bank=removals.without_lags(peeling.ahead.bank))
        found[_source(lagged[0])] = yhat - (peeling.yhat + others.get(INTERVENTIONS, 0.0))[-h:]
    effects = {
        source: peeling.take_x(_at_usual(peeling.ahead.x, at, inputs.columns))
        for source, at in owned.items()
    }
    for part in _in_order_of_removal(bank, states):
        if part != base and part not in lagged:
            found[_source(part)] = peeling.take(bank=_without(peeling.ahead.bank, part, states))

    parts = {
        _source(part): found[_source(part)] for part in parts_of(bank) if _source(part) in found
    }
    steps = {s: v.cumsum() if bank.cumulative else v for s, v in (parts | effects).items()}
    components = {source: values[-h:] for source, values in (steps | others).items()}
    rest = yhat - sum(components.values())
    if not np.isfinite(rest).all():
        raise overflow()
    if base is None and np.abs(rest).max() <= 1e-9 * np.abs(yhat).max():
        return components
    return {_source(base) if base else Source("part", "trend"): rest} | components


def named(components: Mapping[Source, Floats]) -> dict[str, list[float]]:
    """Return components as a result gives them, each under a name of its own."""
    ranks, names = list(_PREFIXES), dict[Source, str]()
    wanted, taken = {source.name for source in components}, set[str]()
    for source in sorted(components, key=lambda source: ranks.index(source.kind)):
        name = source.name
        while name in taken or (name != source.name and name in wanted):
            name = _PREFIXES[source.kind] + name
        names[source] = name
        taken.add(name)
    return {names[source]: (values + 0.0).tolist() for source, values in components.items()}


def components_seconds(h: int, count: int, size: int = 20, members: int = 16) -> float:
    """Roughly how long so many components take, each of which is a forecast of its own."""
    return count * (2e-4 + filter_seconds(h, size, members) + _POINT_SECONDS * h * members)


class _Peeling:
    """A forecast, with less and less in it."""

    def __init__(self, ahead: Forecast, point: Point) -> None:
        self.ahead, self._point = ahead, point
        self.yhat = self._point_forecast()

    def take(self, **changes: object) -> Floats:
        """Change the forecast for good, and return what it has lost by that."""
        before, self.ahead = self.yhat, replace(self.ahead, **changes)  # type: ignore[arg-type]
        self.yhat = self._point_forecast()
        return before - self.yhat

    def take_x(self, x: Floats) -> Floats:
        """Change x, and return the loss at the steps at which it differs."""
        differs = (x != self.ahead.x).any(axis=1)
        return self.take(x=x) * differs if differs.any() else np.zeros(len(x))

    def _point_forecast(self) -> Floats:
        steps = self.ahead.ahead.one_step
        return steps.mean() if self._point == "mean" else steps.median()


def _owner(column: Column) -> Source | None:
    """Return the regressor or the holiday whose effect a column of x carries, if it is of one."""
    if isinstance(column, KnownVariance):
        return None
    if owner := getattr(column, "owner", None):
        return Source(*owner)
    if isinstance(column, Regressor):
        return Source("regressor", column.name)
    return Source("holiday", column.holiday) if isinstance(column, Holiday) else None


def _owned_columns(inputs: Inputs, sent: Collection[str]) -> dict[Source, list[int]]:
    """Return the columns of each regressor, and then those of each holiday."""
    owned: dict[Source, list[int]] = {}
    for j, column in enumerate(inputs.columns):
        if (owner := _owner(column)) is not None:
            name = _as_sent(owner.name, sent) if owner.kind == "regressor" else owner.name
            owned.setdefault(owner._replace(name=name), []).append(j)
    return dict(sorted(owned.items(), key=lambda item: item[0].kind == "holiday"))


def _as_sent(name: str, sent: Collection[str]) -> str:
    """Return the regressor of a category's column. A regressor of numbers may hold a "=" too."""
    if name not in sent:
        return max((each for each in sent if name.startswith(f"{each}=")), key=len, default=name)
    return sources_of([name], sent)[0]


def _at_usual(x: Floats, at: list[int], columns: Sequence[Column]) -> Floats:
    """Return x with one owner's columns at 0, but for a bend below its regressor's centre.

    Holidays share a column of days off, in which each owns its own days.
    """
    usual, first = x.copy(), columns[at[0]]
    usual[:, at] = 0.0
    for j in at:
        if isinstance(column := columns[j], Holiday):
            off = [
                k for k, c in enumerate(columns) if isinstance(c, DaysOff) and column in c.holidays
            ]
            usual[:, off] *= x[:, [j]] == 0
        elif isinstance(column, Regressor) and column.above and isinstance(first, Regressor):
            usual[:, j] = column.column(np.array([first.centre]))
    return usual


def _own_states(bank: Bank, columns: Sequence[Column]) -> dict[Part, Ints]:
    """Return each part's states, less the coefficients of regressors, holidays and doubts."""
    apart = [
        j + 1
        for j, column in enumerate(columns)
        if _owner(column)
        or isinstance(column, DaysOff | Novelty | Doubt)
        or getattr(column, "is_doubt", False)
    ]
    others = bank.observation.f_states[np.isin(bank.observation.f_sources, apart)]
    states = {part: np.setdiff1d(np.arange(part.start, part.stop), others) for part in bank.parts}
    return {part: own for part, own in states.items() if len(own)}


def _base_part(bank: Bank) -> Part | None:
    """Return the part that the others add to: the trend, or else the first that stands alone."""
    alone = [p for p in bank.parts if p.kind not in ("regression", "holidays", "autoregression")]
    return min(alone, key=lambda part: part.kind != "trend", default=None)


def _in_order_of_removal(bank: Bank, states: Mapping[Part, Ints]) -> Iterator[Part]:
    """The calendar's patterns go before the gate, so that they add nothing to a closed step."""
    reading = bank.observation.f_states[bank.observation.f_sources > 0]
    dated = [p for p, own in states.items() if not p.period and np.isin(own, reading).all()]
    yield from dated
    yield from [CLOSURES] * bool(bank.gate)
    for part in reversed(parts_of(bank)):
        if part not in dated and (part in states or _is_cycle(part)):
            yield part


def _is_cycle(part: Part) -> bool:
    return part.kind == "seasonal" and part.start == part.stop


def _without(bank: Bank, part: Part, states: Mapping[Part, Ints]) -> Bank:
    if part == CLOSURES:
        return removals.without_gate(bank)
    if _is_cycle(part):
        return removals.without_cycle(bank)
    return removals.without_states(bank, states[part])


def _source(part: Part) -> Source:
    return Source("part", part.name)
