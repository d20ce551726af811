"""From a series' record to its model and its state, and what that is going to cost."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from priorcast.data.grid import Grid
from priorcast.errors import Caveat, InvalidInput
from priorcast.forecasting.bounds import without_idle_bounds
from priorcast.forecasting.estimation import learn_model
from priorcast.models.auto.spec import Auto
from priorcast.models.base import Model, ModelSpec, Progress, no_progress
from priorcast.models.interventions import InterventionSpec, schedule
from priorcast.service.series.groups.loans import Offer, borrowed, unusable_loan
from priorcast.service.series.state.replay import ROW_SECONDS, ReplayResult, advance
from priorcast.service.series.state.series import Series, from_step, read_modelling
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.packed import pack_model
from priorcast.service.storage.receipts import digest_of

QUICK_SECONDS = 1.0  # learning that takes longer is left to a job


class Learned(NamedTuple):
    """The series with its new model and state, or with neither if its values are too few."""

    series: Series
    replayed: ReplayResult | None


class _Encoder:
    """This remembers its last model, since a given one is the same object for every series."""

    def __init__(self) -> None:
        self._last: tuple[Model, bytes, str] | None = None

    def __call__(self, model: Model) -> tuple[bytes, str]:
        if (last := self._last) is None or last[0] is not model:
            blob = pack_model(model)
            last = self._last = model, blob, digest_of(blob)
        return last[1:]


_encode = _Encoder()


def learn(
    series: Series,
    grid: Grid,
    spec: ModelSpec,
    specs: Sequence[InterventionSpec],
    progress: Progress,
    *,
    first: int,
    known: Model | None = None,
    offer: Offer | None = None,
) -> Learned:
    """Learn from the record, which is `specs` and, from the step `first` on, `grid`.

    A model that is `known` is only run through it. This touches no database.
    """
    series = series.without_model().with_row(learned_n=first - 1 + len(grid.y), due_at=None)
    if offer is None or not isinstance(spec, Auto):
        return _learn(series, grid, spec, specs, progress, first, known)
    series, grid, spec, warnings = borrowed(series, grid, spec, offer, first - 1)
    try:
        return _learn(series, grid, spec, specs, progress, first, known, warnings)
    except InvalidInput as error:
        raise unusable_loan(error.detail) if offer.carried else error from None
    except (ArithmeticError, AssertionError, LookupError, TypeError, ValueError):
        if offer.carried:  # its numbers are a caller's
            raise unusable_loan() from None
        raise


def _learn(
    series: Series,
    grid: Grid,
    spec: ModelSpec,
    specs: Sequence[InterventionSpec],
    progress: Progress,
    first: int,
    known: Model | None,
    warnings: Sequence[Caveat] = (),
) -> Learned:
    cut, calendar = first - 1, series.config.calendar
    if not series.last:
        names = dict.fromkeys([*series.config.regressors, *spec.first_regressors])
        series = series.configured(regressors=tuple(names))
    if (model := known) is None:
        needs_values = not (getattr(spec, "given", False) or series.config.lent_steps)
        if needs_values and np.isnan(without_idle_bounds(grid).y).all():
            return Learned(series, None)
        within = from_step(specs, calendar, first)
        try:
            model = learn_model(grid, spec, within, progress, series.config.monitoring)
        except InvalidInput as error:
            if error.code != "too_few_points":
                raise
            return Learned(with_fit_error(series.without_model(), error.code, error.detail), None)
        model = model.delayed(calendar, cut) if cut else model
        model = replace(model, warnings=[*model.warnings, *warnings]) if warnings else model
    series, prior = series._replace(model=model), model.prior
    y, x = grid.y[prior.t - cut :], {name: each[prior.t - cut :] for name, each in grid.x.items()}
    censored = grid.censored[prior.t - cut :]
    replayed = advance(series, prior, y, x, censored, schedule(specs, prior, calendar))
    blob, digest = _encode(model)
    series = series.with_row(model=digest, packed_model=blob).with_state(replayed.bank)
    return Learned(series, replayed)


@lru_cache(maxsize=64)
def validate_spec(modelling: str, regressors: tuple[str, ...]) -> None:
    """Refuse an empty series' spec if no data could make it right, by trying made-up data."""
    spec, y = read_modelling(modelling).model, 2 + np.sin(np.arange(30.0) ** 2)
    grid = Grid(y, dict.fromkeys(regressors, y[::-1].copy()))
    try:
        if spec.seconds(grid) < QUICK_SECONDS and not spec.needs_job:
            learn_model(grid, spec, (), no_progress)
    except InvalidInput as error:
        if error.code in ("wrong_size", "not_a_covariance", "unknown_country", "limit_exceeded"):
            raise


def learning_seconds(series: Series, spec: ModelSpec) -> float:
    """Estimate the work of learning, without reading the record."""
    config, steps = series.config, series.row.n - series.first + 1
    ones = np.broadcast_to(1.0, steps)
    grid = Grid(
        ones, dict.fromkeys(config.regressors, ones), config.calendar, [], config.known_freq
    )
    return spec.seconds(grid) + ROW_SECONDS * steps


def is_quick(series: Series, setup: series_rows.SetupRow) -> bool:
    spec = read_modelling(setup.spec).model
    return not spec.needs_job and learning_seconds(series, spec) < QUICK_SECONDS


def with_fit_error(series: Series, code: str, message: str) -> Series:
    return series.configured(last_fit_error={"code": code, "message": message})
