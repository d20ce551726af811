"""Working out an override for each of its series, before any is locked."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from priorcast.core.arrays import NO_VALUES, Floats
from priorcast.errors import Caveat, InvalidInput, NotFound
from priorcast.forecasting.caveats import far_overrides
from priorcast.forecasting.checks import running_total
from priorcast.forecasting.totals.grouping import named
from priorcast.forecasting.totals.timeline import timeline_of
from priorcast.limits import check_limit
from priorcast.models.base import no_progress
from priorcast.service.planning.schemas import OverrideRow
from priorcast.service.series.fits.freshness import up_to_date
from priorcast.service.series.queries.fleets import chosen_ids, forecast_fleet
from priorcast.service.series.queries.totals import end_of, entry_of
from priorcast.service.series.schemas import FleetRequest
from priorcast.service.series.state.overrides import Entry, entry_for, overridden_steps
from priorcast.service.series.state.plan import step_name
from priorcast.service.series.state.series import (
    Series,
    bare,
    identity_of,
    last_values,
    not_found,
    with_model,
)
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.database import database

_MOST_WARNINGS = 5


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
    found = _load(ids, with_models=not spec.tags)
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
    forecasts = {} if spec.value is None else _forecasts(found, coming)
    shares = _shares(found, asked, forecasts, spec.value or 0.0) if shared else {}
    entries = {}
    for name, steps in coming.items():
        _check(found[name], None if shared else spec.value)
        own = shares[name][-len(steps) :] if shared else None
        entry = entry_for(found[name], spec, steps)
        entries[name] = entry._replace(tags=spec.tags or None, shares=own)
    message = f"Some of these steps have passed in series {named(passed)}, and were left out."
    identities = {name: identity_of(found[name].row) for name in entries}
    warnings = [Caveat(code="step_passed", message=message)] * bool(passed)
    warnings += islice(_far_warnings(entries, coming, forecasts), _MOST_WARNINGS)
    if spec.percent and abs(spec.percent) < 1:
        message = f"percent is {spec.percent:g}, so the change is {spec.percent:g}%. For "
        message += f"{100 * spec.percent:g}%, delete this override and give {100 * spec.percent:g}."
        warnings.append(Caveat(code="override_under_one_percent", message=message))
    return Draft(entries, identities, warnings)


def _load(ids: Sequence[str], *, with_models: bool) -> dict[str, Series]:
    with database().read() as connection:
        found = {
            row.id: with_model(connection, row) if with_models else bare(row)
            for row in series_rows.find(connection, ids, bare=True)
        }
    for name in ids:
        if name not in found:
            raise not_found(name)
        if not found[name].last:
            with up_to_date(name) as (_, series, _):  # its group may give it its dates
                found[name] = series
    return found


def _check(series: Series, value: float | None) -> None:
    if series.model and series.model.prior.cumulative:
        raise running_total("an override")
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
    found: Mapping[str, Series],
    asked: Mapping[str, range],
    forecasts: Mapping[str, Any],
    total: float,
) -> dict[str, list[float]]:
    """Share each step's total in proportion to the baselines, or equally where those are all 0.

    A series for which the step has passed keeps a share too, by its value, and is not changed.
    """
    try:
        timeline = timeline_of([entry_of(series.row, []) for series in found.values()])
    except InvalidInput as error:
        raise InvalidInput(error.code, error.detail, ("tags",)) from None
    starts = {name: t.start - end_of(found[name], timeline) for name, t in asked.items()}
    earliest = min(starts.values())
    at = {name: starts[name] - earliest + np.arange(len(t)) for name, t in asked.items()}
    sizes = {name: _sizes(found[name], t, forecasts.get(name)) for name, t in asked.items()}
    places, every = (np.concatenate(list(each.values())) for each in (at, sizes))
    if min(every.min(), total) < 0 < max(every.max(), total):
        detail = "value cannot be shared in proportion, as it and the series' forecasts differ in "
        raise InvalidInput("invalid_override", detail + "sign. Give percent, or ids.", ("value",))
    sums = np.bincount(places, every)
    whole = np.where(empty := sums == 0, np.bincount(places), sums)
    return {name: (total * (sizes[name] + empty[i]) / whole[i]).tolist() for name, i in at.items()}


def _sizes(series: Series, steps: range, result: Any) -> Floats:
    """Return the series' values at those of the steps that have passed, and then its baseline."""
    if result and "error" in result:
        detail = f"The total cannot be shared without a forecast of series {series.row.id!r}. "
        raise InvalidInput(result["error"]["code"], detail + result["error"]["detail"], ("value",))
    n, past = min(series.row.n, steps[-1]), NO_VALUES
    if n >= steps.start:
        with database().read() as connection:
            past = np.nan_to_num(last_values(connection, series, n - steps.start + 1, n))
    sizes = np.append(past, _baseline(result) if result else [])[-len(steps) :]
    return np.pad(sizes, (len(steps) - len(sizes), 0))


def _baseline(result: Any) -> list[float]:
    baseline: list[float] = result["forecast"].get("baseline", result["forecast"]["yhat"])
    return baseline


def _forecasts(found: Mapping[str, Series], coming: Mapping[str, range]) -> dict[str, Any]:
    """Return each series' forecast up to the override's end, or its error."""
    by_horizon = defaultdict(list)
    for name, steps in coming.items():
        by_horizon[steps[-1] - found[name].row.n].append(name)
    requests = (FleetRequest(ids=ids, h=h, level=[]) for h, ids in by_horizon.items())
    results = (each for one in requests for each in forecast_fleet(one, no_progress)["results"])
    return {str(each["id"]): each for each in results}


def _far_warnings(
    entries: Mapping[str, Entry], coming: Mapping[str, range], forecasts: Mapping[str, Any]
) -> Iterator[Caveat]:
    for name, result in forecasts.items():
        if forecast := result.get("forecast"):
            entry, count = entries[name], len(coming[name])
            steps = (forecast["ds"] or forecast["t"])[-count:]
            figures = entry.shares or [entry.value or 0.0] * count
            for each in far_overrides(figures, _baseline(result)[-count:], steps):
                yield {**each, "message": f"{name}: {each['message']}"}
