"""Choosing discounts, and showing how the score depends on them."""

from typing import Any

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.dlm.convergence import held_back
from priorcast.core.dlm.filter import log_likelihoods, run, score_members
from priorcast.core.search import maximise
from priorcast.core.transform import to_data_scale
from priorcast.errors import InvalidInput
from priorcast.forecasting.bounds import without_idle_bounds
from priorcast.forecasting.checks import overflow
from priorcast.forecasting.fitted import fit_series
from priorcast.forecasting.operation import Operation
from priorcast.forecasting.schemas.evaluation import Criterion, Range, TuneRequest, TuneResult
from priorcast.forecasting.schemas.requests import Modelling
from priorcast.limits import check_limit
from priorcast.models.base import Progress, filter_seconds, sub_progress
from priorcast.models.dlm.components.plan import DISCOUNT, count_states
from priorcast.models.dlm.estimation import Candidates
from priorcast.models.dlm.spec import Dlm

_USUAL_POINTS = {1: 81, 2: 21, 3: 9, 4: 5}  # along each axis, by the number of axes


def tune(request: TuneRequest, progress: Progress) -> TuneResult:
    grid = _grid(request)
    if request.model.prior:
        detail = "Under the reference prior the first values are not scored, so tune without it."
        raise InvalidInput("invalid_model", detail, ("model", "prior"))
    if request.criterion != "likelihood" and request.grid.censored.any():
        detail = "A censored value has no error to square, and leaving those out would favour low "
        detail += 'forecasts. Use "criterion": "likelihood".'
        raise InvalidInput("invalid_request", detail, ("criterion",))
    first = fit_series(
        request.grid, Modelling(model=request.model), progress=sub_progress(progress, 0, 2)
    )
    spec = _reopen(request.model, first.model.spec)
    candidates = spec.candidates(without_idle_bounds(request.grid))
    names = [plan.name for plan in candidates.plans if plan.spec.discount == "auto"] or ["model"]
    points = np.array(np.meshgrid(*[grid] * len(names), indexing="ij")).reshape(len(names), -1)
    sign, chunk = (1 if request.criterion == "likelihood" else -1), _chunk(candidates)

    def pieces_of(values: Floats) -> list[Floats]:
        return np.array_split(values, -(-values.shape[1] // chunk), axis=1)

    def merit(values: Floats) -> Floats:
        pieces = pieces_of(values)
        scores = []
        for i, piece in enumerate(pieces):
            progress(0.5 + 0.5 * (i / len(pieces) if values is points else 0.0))
            scores.append(sign * _score(candidates, piece, request.criterion))
        return np.concatenate(scores)

    with np.errstate(all="ignore"):
        searched = None if request.grid_ else maximise(merit, candidates.unknowns)
        surface = merit(points)
        guarded = np.concatenate(
            [
                held_back(candidates.bank(piece), candidates.y, candidates.x)
                for piece in pieces_of(points)
            ]
        )
        best = points[:, np.nan_to_num(surface, nan=-np.inf).argmax()]
        best = best if searched is None else searched
        score = float(_score(candidates, best[:, None], request.criterion)[0])
    if not np.isfinite(score):
        raise overflow()
    chosen = fit_series(request.grid, Modelling(model=Dlm(**spec.settle(candidates, best))))
    return {
        "model": chosen.model.spec,
        "criterion": request.criterion,
        "discounts": dict(zip(names, best.tolist(), strict=True)),
        "score": score,
        "surface": {
            "discounts": names,
            "grid": grid,
            "scores": (sign * surface).reshape([len(grid)] * len(names)).tolist(),
            "guarded": guarded.reshape([len(grid)] * len(names)).tolist(),
        },
        "warnings": chosen.warnings,
    }


def _reopen(asked: Dlm, settled: dict[str, Any]) -> Dlm:
    """Return the learned model with its discounts open again, so that they are all that varies."""
    if asked.discount == "auto":
        return Dlm(**{**settled, "discount": "auto"})
    if len(settled["components"]) < len(asked.components):
        detail = "A seasonal in model.components only repeats another's frequencies. Remove it."
        raise InvalidInput("invalid_model", detail, ("model", "components"))
    components = [
        {**fields, "discount": "auto"} if component.discount == "auto" else fields
        for component, fields in zip(asked.components, settled["components"], strict=True)
    ]
    return Dlm(**{**settled, "components": components})


def _score(candidates: Candidates, discounts: Floats, criterion: Criterion) -> Floats:
    bank, y, x = candidates.bank(discounts), candidates.y, candidates.x
    if (censored := candidates.grid.censored).any():
        return run(bank, y, x, censored=censored).bank.state.log_likelihood
    if criterion == "likelihood":
        return log_likelihoods(bank, y, x)
    f = score_members(bank, y, x, keep="forecasts").one_step.f
    errors = y[:, None] - to_data_scale(f, candidates.power)
    return np.asarray(np.mean(errors[~np.isnan(errors[:, 0])] ** 2, axis=0))


def _chunk(candidates: Candidates) -> int:
    """Return how many candidates to filter at once, so that their forecasts fit in memory."""
    return int(np.clip(2_000_000 // len(candidates.y), 1, 64))


def _axes(model: Dlm) -> int:
    count = [model.discount, *(each.discount for each in model.components)].count("auto")
    if not 1 <= count <= 8:
        detail = f'model has {count} discounts to tune. Set from 1 to 8 of them to "auto".'
        raise InvalidInput("invalid_model", detail, ("model",))
    return count


def _grid(request: TuneRequest) -> list[float]:
    axes, given = _axes(request.model), request.grid_
    usual = np.linspace(DISCOUNT.low, DISCOUNT.high, _USUAL_POINTS.get(axes, 3)).round(9).tolist()
    grid: list[float] = given.values() if isinstance(given, Range) else given or usual
    check_limit("max_values", 10 * axes * len(grid) ** axes, "The size of the surface", ("grid",))
    return grid


def _seconds(request: TuneRequest) -> float:
    states = count_states(request.model.components, request.grid)
    passes = 1000 + 3 * len(_grid(request)) ** _axes(request.model)
    return request.model.seconds(request.grid) + filter_seconds(len(request.grid.y), states, passes)


TUNE = Operation("tune", TuneRequest, TuneResult, tune, _seconds)
