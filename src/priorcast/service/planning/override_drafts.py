"""Working out an override for each of its series, before any is locked."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from priorcast.errors import Caveat, InvalidInput, NotFound
from priorcast.forecasting.totals.grouping import named
from priorcast.forecasting.totals.timeline import timeline_of
from priorcast.limits import check_limit
from priorcast.models.base import no_progress
from priorcast.service.planning.schemas import OverrideRow
from priorcast.service.series.fits.freshness import up_to_date
from priorcast.service.series.queries.fleets import chosen_ids, forecast_fleet
from priorcast.service.series.queries.totals import end_of, entry_of
from priorcast.service.series.schemas import FleetRequest
from priorcast.service.series.state.config import read_config
from priorcast.service.series.state.overrides import Entry, entry_for, overridden_steps
from priorcast.service.series.state.plan import step_name
from priorcast.service.series.state.series import Series, identity_of, not_found, with_model
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.database import database


class Draft(NamedTuple):
    entries: dict[str, Entry]  # by the ids of its series
    identities: dict[str, int]
    warnings: list[Caveat]


def draft_of(spec: OverrideRow) -> Draft:
    """An override is for the series that have its tags now, and for their steps still to come."""
    if not (ids := chosen_ids(spec)):
        raise NotFound("series_not_found", f"No series has all of the tags {spec.tags}.", ("tags",))
    check_limit("max_batch", len(ids), "The number of series", ("tags" if spec.tags else "ids",))
    shared = bool(spec.tags) and spec.value is not None
    found = _load(ids, with_models=spec.value is not None and not shared)
    asked = {name: overridden_steps(series, spec) for name, series in found.items()}
    coming = {name: range(max(t.start, found[name].row.n + 1), t.stop) for name, t in asked.items()}
    passed = [name for name in ids if coming[name] != asked[name]]
    coming = {name: steps for name, steps in coming.items() if steps}
    if not coming:
        series = found[ids[0]]
        detail = (
            f"Series {ids[0]!r} already has values up to {step_name(series, series.row.n)}. Give a "
            "later step. To change the past, post a correction or add an intervention."
        )
        raise InvalidInput("step_passed", detail, ("ds" if spec.ds else "t",))
    shares = _shares(found, coming, spec.value or 0.0) if shared else {}
    entries = {}
    for name, steps in coming.items():
        _check_bounds(found[name], None if shared else spec.value)
        entry = entry_for(found[name], spec, steps)
        entries[name] = entry._replace(tags=spec.tags or None, shares=shares.get(name))
    message = f"Some of these steps have passed in series {named(passed)}, and were left out."
    identities = {name: identity_of(found[name].row) for name in entries}
    return Draft(entries, identities, [Caveat(code="step_passed", message=message)] * bool(passed))


def _load(ids: Sequence[str], *, with_models: bool) -> dict[str, Series]:
    with database().read() as connection:
        found = {
            row.id: with_model(connection, row)
            if with_models
            else Series(row, read_config(row.config), None)
            for row in series_rows.find(connection, ids, bare=True)
        }
    for name in ids:
        if name not in found:
            raise not_found(name)
        if not found[name].last:
            with up_to_date(name) as (_, series, _):  # its group may give it its dates
                found[name] = series
    return found


def _check_bounds(series: Series, value: float | None) -> None:
    if value is None or series.model is None:
        return
    low, high = series.model.prior.floor, series.model.prior.ceiling
    if not low <= value <= high:
        side = f"below {low:g}" if value < low else f"above {high:g}"
        detail = f"value is {value:g}, but series {series.row.id!r} cannot go {side}. For a change"
        raise InvalidInput(
            "invalid_override", detail + " to the forecast, give percent.", ("value",)
        )


def _shares(
    found: Mapping[str, Series], coming: Mapping[str, range], total: float
) -> dict[str, list[float]]:
    """Share each step's total in proportion to the baselines, or equally where those are all 0."""
    try:
        timeline = timeline_of([entry_of(found[name].row, []) for name in coming])
    except InvalidInput as error:
        raise InvalidInput(error.code, error.detail, ("tags",)) from None
    baselines = _baselines({name: t.stop - 1 - found[name].row.n for name, t in coming.items()})
    if total < 0 and min(map(min, baselines.values())) >= 0:
        detail = (
            f"value is {total:g}, but no forecast of these series is negative. For a change to "
        )
        raise InvalidInput("invalid_override", detail + "them, give percent.", ("value",))
    starts = {name: t.start - end_of(found[name], timeline) for name, t in coming.items()}
    earliest = min(starts.values())
    at = {name: starts[name] - earliest + np.arange(len(t)) for name, t in coming.items()}
    sizes = {name: np.abs(baselines[name][-len(t) :]) for name, t in coming.items()}
    places = np.concatenate(list(at.values()))
    sums, counts = np.bincount(places, np.concatenate(list(sizes.values()))), np.bincount(places)
    empty = sums == 0
    whole = np.where(empty, counts, sums)
    return {name: (total * (sizes[name] + empty[i]) / whole[i]).tolist() for name, i in at.items()}


def _baselines(horizons: Mapping[str, int]) -> dict[str, list[float]]:
    by_horizon, baselines = defaultdict(list), {}
    for name, h in horizons.items():
        by_horizon[h].append(name)
    for h, ids in by_horizon.items():
        result: Any
        for result in forecast_fleet(FleetRequest(ids=ids, h=h, level=[]), no_progress)["results"]:
            if error := result.get("error"):
                detail = (
                    f"The total cannot be shared without a forecast of series {result['id']!r}."
                )
                raise InvalidInput(error["code"], f"{detail} {error['detail']}", ("value",))
            baselines[result["id"]] = result["forecast"].get("baseline", result["forecast"]["yhat"])
    return baselines
