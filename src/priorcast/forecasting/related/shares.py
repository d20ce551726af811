"""Learning the groups among a request's series, and giving each series its share of them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from priorcast.data.categories import source_of
from priorcast.data.grid import Grid
from priorcast.data.series import Columns
from priorcast.data.zones import zone_name
from priorcast.errors import Caveat, InvalidInput
from priorcast.forecasting.parallel import in_parallel
from priorcast.forecasting.related.census import Batch, Census, GroupKey
from priorcast.forecasting.related.groups import Kinship, Lender, group_of
from priorcast.forecasting.schemas.evaluation import BacktestRequest
from priorcast.forecasting.schemas.requests import ForecastRequest
from priorcast.forecasting.singles import single_of, without_series
from priorcast.models.auto.related.loan import Group, Loan
from priorcast.models.auto.spec import Auto
from priorcast.models.base import Progress
from priorcast.models.regressors import Regressor

Request = TypeVar("Request", ForecastRequest, BacktestRequest)
Origin = int | None  # the last of a series' own steps that may be used; None for all there are
GROUPS_SHARE = 0.15  # roughly, of a batch's work, that goes on learning its groups

_UNDATED: Caveat = {
    "code": "related_without_dates",
    "message": "The related series have no dates and differ in length, and were lined up by their "
    "first steps. If this one began later, give dates, or begin it with nulls.",
}


class Share(NamedTuple):
    """What one series needs of the others, so that it can be forecast without them."""

    group: Group | None = None
    freq: str | None = None  # theirs, if its own could only be guessed
    after: Grid | None = None  # an empty grid that begins where they end, if it has no steps
    uneven: bool = False
    unknown: tuple[str, ...] = ()  # ids that it is to be like, and that the request lacks

    def given_to(self, name: str | int, request: Request) -> Request:
        if self.unknown:
            detail = f"model.like names {self.unknown[0]!r}, but the request has no valid series "
            detail += "of that id. Send it too."
            raise InvalidInput("unknown_series", detail, ("model", "like"))
        request = request.with_freq(self.freq)
        if not isinstance(spec := request.model, Auto) or not self.group:
            return request
        grid = request.grid
        if self.after and not len(grid.y):
            grid = replace(
                _in_zone(self.after, request.timezone), x=dict.fromkeys(grid.x, self.after.y)
            )
        if np.isnan(grid.y).all():
            grid = _with_future(grid, self.group.loan, getattr(request, "x_future", None) or {})
        grid = replace(grid, warnings=grid.warnings + [_UNDATED] * self.uneven)
        spec = spec.borrowing(self.group.lent_to(name))
        return request.model_copy(update={"model": spec}).on(grid)


ALONE = Share()


class _Task(NamedTuple):
    kinship: Kinship
    lenders: Sequence[tuple[Any, str | None, int]]  # each as sent, its frequency and its steps


def shares_of(request: Batch, progress: Progress) -> list[Share]:
    """Return each series' share, from all the values there are."""
    census = Census(request)
    found = shares_at(request, census, dict.fromkeys(census.entries, (None,)), progress)
    return [found[at][None] if at in found else ALONE for at in range(len(request.series))]


def shares_at(
    request: Batch, census: Census, origins: Mapping[int, Iterable[Origin]], progress: Progress
) -> dict[int, dict[Origin, Share]]:
    """Return them by a series' place, from nothing that came after each of its origins."""
    wanted = defaultdict[tuple[GroupKey, int | None], list[tuple[int, Origin]]](list)
    found = {}
    for at, own in origins.items():
        alone = Share(freq=census.freqs.get(at), unknown=census.unknown(at))
        found[at] = dict.fromkeys(own, alone)
        if (key := census.keys.get(at)) is None:
            continue
        for origin in found[at]:
            with suppress(InvalidInput):
                stop = None if origin is None else census.start(at, key) + origin
                wanted[key, stop].append((at, origin))
    tasks = [_task(request, census, key, stop) for key, stop in wanted]
    groups = in_parallel(partial(_learn, without_series(request)), tasks, progress)
    for ((key, _), borrowers), group in zip(wanted.items(), groups, strict=True):
        if group is None:
            continue
        longest = max(census.entries[at].n for at in census.line(key))
        for at, origin in borrowers:
            entry = census.entries[at]
            found[at][origin] = found[at][origin]._replace(
                group=group.for_one(entry.id),
                after=census.ends.get(key.steps),
                uneven=not entry.calendar and 0 < entry.n < longest,
            )
    return found


def _task(request: Batch, census: Census, key: GroupKey, stop: int | None) -> _Task:
    lenders = census.lenders(key, stop).items()
    return _Task(key.kinship, [(request.series[at], census.freqs.get(at), n) for at, n in lenders])


def _learn(options: Batch, task: _Task, progress: Progress) -> Group | None:
    lenders = {}
    for raw, freq, steps in task.lenders:
        name, _, request = single_of(options, raw, ForecastRequest)
        lenders[str(name)] = Lender(request.with_freq(freq).grid.head(steps), request.interventions)
    return group_of(task.kinship, lenders, progress)


def _in_zone(grid: Grid, timezone: str | None) -> Grid:
    if not (timezone and grid.calendar and grid.calendar.timezone):
        return grid
    return replace(grid, calendar=replace(grid.calendar, timezone=zone_name(timezone)))


def _with_future(grid: Grid, loan: Loan, x_future: Columns) -> Grid:
    """Give a series with no values the lent regressors that it knows by their future alone."""
    lent = {each.column.name for each in loan.effects if isinstance(each.column, Regressor)}
    named = [name for name in sorted(lent) if name in x_future or source_of(name) in x_future]
    own = {name: x for name, x in grid.x.items() if name not in map(source_of, named)}
    return replace(grid, x=dict.fromkeys(named, grid.y) | own)
