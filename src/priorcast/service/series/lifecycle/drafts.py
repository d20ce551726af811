"""From the request that stores a series to all that is to be written. It touches no database."""

from typing import NamedTuple

import numpy as np
import orjson

from priorcast.data.grid import Grid
from priorcast.data.stamps import parse_stamps
from priorcast.errors import Caveat, InvalidInput
from priorcast.forecasting.caveats import run_warnings
from priorcast.forecasting.incidents import Detector, measured
from priorcast.forecasting.related.groups import Kinship
from priorcast.models.base import Progress
from priorcast.models.interventions import steps_of
from priorcast.service.series.fits.carried import is_for, restored
from priorcast.service.series.fits.learning import Learned, learn, validate_spec
from priorcast.service.series.groups.loans import Offer, offer_from
from priorcast.service.series.groups.membership import kinship_for
from priorcast.service.series.lifecycle.first_plan import first_plan, with_planned_regressors
from priorcast.service.series.schemas import CarriedFit, SeriesRequest
from priorcast.service.series.state.config import SeriesConfig
from priorcast.service.series.state.detector import with_detector
from priorcast.service.series.state.overrides import (
    Entry,
    entry_for,
    overridden_steps,
    with_overrides,
)
from priorcast.service.series.state.plan import Plan
from priorcast.service.series.state.replay import ROW_SECONDS
from priorcast.service.series.state.series import (
    Series,
    check_kept,
    intervention_text,
    modelled,
    modelling_text,
)
from priorcast.service.series.updates import refusals
from priorcast.service.series.updates.steps import too_far
from priorcast.service.storage.receipts import digest_of
from priorcast.service.storage.record import Correction, Reading
from priorcast.service.storage.series import SeriesRow

_FIT_IGNORED: Caveat = {
    "code": "fitted_ignored",
    "message": "fitted was exported with another model or other data, so the model starts afresh.",
}
_FUTURE_IGNORED: Caveat = {
    "code": "future_ignored",
    "message": "The series was stored before, and has no plan. Send its future to POST /v1/plans.",
}
_LOAN_IGNORED: Caveat = {
    "code": "borrowed_ignored",
    "message": "borrowed was not used, as the series has other steps than its group had, or its "
    "model and tags relate it to no others.",
}


class Draft(NamedTuple):
    """A series that is worked out but not stored, and so has no key yet."""

    request: SeriesRequest
    fingerprint: str
    spec: str
    learned: Learned
    carried: CarriedFit | None  # the request's, if it belongs to this model and these data
    kinship: Kinship | None
    offer: Offer | None  # the request's loan, if the series can borrow it
    plan: Plan
    plan_warnings: list[Caveat]
    overrides: list[Entry]
    unplanned_fingerprint: str  # which earlier releases gave a table, as they left out its future

    @property
    def id(self) -> str:
        return self.learned.series.row.id

    @property
    def warnings(self) -> list[Caveat]:
        grid, (series, replayed) = self.request.grid, self.learned
        warnings = grid.warnings + [_FIT_IGNORED] * bool(self.request.fitted and not self.carried)
        warnings += [_LOAN_IGNORED] * bool(self.request.borrowed and not self.offer)
        warnings += self.plan_warnings
        if series.model is None or replayed is None or not len(grid.y):
            return warnings
        return warnings + run_warnings(grid, series.model, replayed.bank)

    def repeats(self, fingerprint: str) -> bool:
        """Return whether it is the series that was stored with this fingerprint."""
        return fingerprint in (self.fingerprint, self.unplanned_fingerprint)

    def warnings_beside(self, stored: Series) -> list[Caveat]:
        """Return its warnings, given the series that storing it has left in its place."""
        return self.warnings + [_FUTURE_IGNORED] * bool(
            self.plan.entries and not stored.config.has_plan
        )

    @property
    def carried_loan(self) -> str | None:
        borrowed = self.request.borrowed
        return borrowed.model_dump_json() if borrowed and self.offer else None

    @property
    def corrections(self) -> list[Correction]:
        names = self.learned.series.config.regressors
        return [
            Correction(
                each.t,
                Reading(each.y, tuple(map(each.x.get, names)), each.censored),
                each.replaced_at.timestamp(),
            )
            for each in self.request.corrections
        ]


def storing_seconds(request: SeriesRequest) -> float:
    """Estimate the work of storing a series, and refuse at once what can be seen to be wrong."""
    grid = request.grid
    return 5e-4 + ROW_SECONDS * len(grid.y) + (request.model.seconds(grid) if len(grid.y) else 0)


def draft_of(series_id: str, request: SeriesRequest) -> Draft:
    """Return the series as it is before any model is learned."""
    request = with_planned_regressors(request)
    grid, spec, cut = request.grid, modelling_text(request), request.first_t - 1
    if grid.calendar and not request.allow_gap:
        _check_gaps(request, grid)
    if not len(grid.y):
        _check_empty(request)
        validate_spec(spec, tuple(grid.x))
    config = SeriesConfig(
        calendar=grid.calendar.shifted(-cut) if grid.calendar else None,
        provisional=not cut and any(each["code"] == "freq_assumed" for each in grid.warnings),
        freq=request.freq,
        timezone=request.timezone,
        duplicates=request.duplicates,
        absent=request.absent,
        regressors=tuple(sorted(grid.x)),
        first=request.first_t,
        keep_steps=request.keep_steps,
        alerting=request.alerting,
        filling=request.filling,
        held_until=request.paused_until,
        paused=bool(request.paused_until),
    )
    config, n = modelled(config, request), cut + len(grid.y) - request.filling
    until = max((s[-1] for s in steps_of(request.interventions, config.calendar)), default=0)
    row = SeriesRow(0, series_id, 0, n, 0, config.to_text(), None, 0, until, None, 0.0)
    series = Series(row, config, None)
    check_kept(series, request.interventions, config.first)
    if config.calendar and request.corrections:  # they are shown with their stamps
        config.calendar.stamps(np.array([max(each.t for each in request.corrections)]))
    words = [
        row.config,
        spec,
        sorted(set(request.tags)),
        *map(intervention_text, request.interventions),
        *(each.model_dump_json() for each in request.corrections),
    ]
    if overrides := _overrides(series, request):
        series = with_overrides(series, overrides)
        words += [each.to_text() for each in overrides]
    if request.borrowed:
        words.append(request.borrowed.model_dump_json())
    columns = [grid.y, *(grid.x[name] for name in config.regressors)]
    if grid.censored.any():
        columns.append(grid.censored.astype(float))
    fingerprint = digest_of(orjson.dumps(words), *(column.tobytes() for column in columns))
    unplanned, (plan, plan_warnings) = fingerprint, first_plan(series, request)
    if plan.entries:
        series = series.configured(has_plan=True)
        fingerprint = digest_of(unplanned.encode(), plan.to_text().encode())
    fitted = request.fitted
    carried = fitted if fitted and is_for(fitted, request, grid, request.first_t) else None
    kinship = kinship_for(request.model, request.tags)
    offer = offer_from(request.borrowed) if kinship and request.borrowed else None
    offer = offer if offer and offer.fitted_to(series) else None
    learned = Learned(series, None)
    return Draft(
        request,
        fingerprint,
        spec,
        learned,
        carried,
        kinship,
        offer,
        plan,
        plan_warnings,
        overrides,
        unplanned,
    )


def with_model(draft: Draft, progress: Progress) -> Draft:
    request, series = draft.request, draft.learned.series
    first = series.config.first
    grid = request.grid.head(series.row.n - first + 1)
    known = restored(draft.carried, request.model, grid, first) if draft.carried else None
    specs = request.interventions
    learned = learn(
        series, grid, request.model, specs, progress, first=first, known=known, offer=draft.offer
    )
    detector = Detector(measured(grid.y, grid.calendar))
    return draft._replace(learned=learned._replace(series=with_detector(learned.series, detector)))


def _overrides(series: Series, request: SeriesRequest) -> list[Entry]:
    """One with dates waits as it is for a series that has none yet."""
    entries = []
    for i, spec in enumerate(request.overrides):
        if spec.ds and not series.last and not isinstance(spec.until, int):
            parse_stamps(ends := [spec.ds, spec.until or spec.ds])
            entries.append(Entry(ends[0], ends[1], spec.value, spec.percent, spec.note))
            continue
        try:
            entries.append(entry_for(series, spec, overridden_steps(series, spec)))
        except InvalidInput as error:
            detail = f"In overrides[{i}]: {error.detail}"
            raise InvalidInput(error.code, detail, ("overrides", i, *error.loc)) from None
    return entries


def _check_empty(request: SeriesRequest) -> None:
    for name in ("first_t", "filling", "corrections"):
        if getattr(request, name) != SeriesRequest.model_fields[name].default:
            detail = f"{name} is given, but y is empty. Send the values too, or leave it out."
            raise InvalidInput("invalid_request", detail, (name,))


def _check_gaps(request: SeriesRequest, grid: Grid) -> None:
    """Refuse a gap that dwarfs all the rows of a history. Other long gaps are allowed."""
    if len(grid.y) > 10 * len(request.y) and grid.calendar and request.ds:
        steps = np.unique(grid.calendar.steps(request.ds, snap=True))
        at = int(np.diff(steps).argmax())
        near, far = steps[at : at + 2].tolist()
        if far - near > len(grid.y) / 2 and too_far(grid.calendar, far - near):
            raise refusals.gap(grid.calendar, near, far, "ds")
