"""The impact of an event: what happened after it, less what was to be expected."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NoReturn

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.impact import placebos
from priorcast.data.grid import Grid
from priorcast.data.tables.cells import listed
from priorcast.errors import Caveat, InvalidInput
from priorcast.forecasting.bounds import exact_values, without_bounds
from priorcast.forecasting.checks import overflow
from priorcast.forecasting.counterfactual import LEARNING_STEPS, Expectation, Study, most_placebos
from priorcast.forecasting.effects import estimate_of
from priorcast.forecasting.operation import Operation
from priorcast.forecasting.schemas import impact as schemas
from priorcast.forecasting.schemas.impact import ImpactRequest, ImpactResult
from priorcast.limits import check_limit
from priorcast.models.bands import as_band, band_probabilities, stamps
from priorcast.models.base import Progress

LEAST_VALUES = 8  # before the event
_LITTLE = 0.1  # of the variance, for controls to explain
_SIGNIFICANT = 0.05


def impact(request: ImpactRequest, progress: Progress) -> ImpactResult:
    origin, end = _span(request)
    grid, warnings = _with_whole_controls(without_bounds(request.grid.head(end)), origin)
    found = Study(grid, origin, request.periods, request.seed).expectation(request.model, progress)
    if not np.isfinite(np.square(found.paths).sum()):
        raise overflow()
    trials = {t: _average_effects(grid.y[t:], paths) for t, paths in found.placebos.items()}
    verdict = placebos.judge([placebos.z_score(effects) for effects in trials.values()])
    paths, actual = placebos.widened(found.paths, verdict.widening), grid.y[origin:]
    seen, levels = ~np.isnan(actual), request.level
    total, expected = float(actual[seen].sum()), paths[:, seen].sum(axis=1)
    count, effects = int(seen.sum()), _average_effects(actual, paths)
    result: ImpactResult = {
        "summary": "",
        "average": _contrast(total / count, expected / count, levels),
        "total": _contrast(total, expected, levels),
        "percent": estimate_of(_percentages(total, expected), levels),
        "p_value": placebos.p_value(effects),
        "steps": _steps(grid, origin, paths, levels),
        "controls": _controls(request.grid, grid, origin, found),
        "explained": found.explained,
        "placebos": [_placebo(grid, t, each) for t, each in trials.items()],
        "widening": verdict.widening,
        "warnings": [*grid.warnings, *warnings, *found.warnings],
    }
    result["summary"] = _summary(result, effects)
    result["warnings"] += _doubts(result, grid, origin, verdict)
    return result


def _span(request: ImpactRequest) -> tuple[int, int]:
    """Return the number of steps before the event, and the last step to count."""
    y = exact_values(request.grid.y, request.grid.censored)
    values_of = "uncensored values" if request.grid.censored.any() else "values"
    start = _step(request.start, request.grid, "start")
    until = len(y) if request.until is None else _step(request.until, request.grid, "until")
    if start > len(y):
        _refuse("start", f"is after the series' last step, {_when(request.grid, len(y))}.")
    if until < start:
        _refuse("until", "is before start. Swap the two.")
    if (values := np.count_nonzero(~np.isnan(y[: max(start - 1, 0)]))) < LEAST_VALUES:
        detail = f"y has {values} {values_of} before start, but {LEAST_VALUES} are needed to learn "
        raise InvalidInput("too_few_points", detail + "from. Send more history.", ("start",))
    if np.isnan(y[start - 1 : until]).all():
        detail = f"y has no {values_of} from start on, so there is nothing to compare. Send them."
        raise InvalidInput("no_values", detail, ("y",))
    if until > len(y):
        _refuse("until", f"is after the series' last step, {_when(request.grid, len(y))}.")
    check_limit("max_horizon", until - start + 1, "The number of steps after start", ("until",))
    return start - 1, until


def _step(when: int | str, grid: Grid, field: str) -> int:
    if isinstance(when, int):
        return when
    if grid.calendar is None:
        _refuse(field, "is a date, but the series has none. Give the step's number.")
    try:
        return int(grid.calendar.steps([when], snap=True)[0])
    except InvalidInput as error:
        raise InvalidInput(error.code, error.detail.replace("ds[0]", field), (field,)) from None


def _refuse(field: str, cause: str) -> NoReturn:
    raise InvalidInput("invalid_period", f"{field} {cause}", (field,))


def _when(grid: Grid, t: int) -> str:
    return (stamps(grid.calendar, range(t, t + 1)) or [f"step {t}"])[0]


def _with_whole_controls(grid: Grid, origin: int) -> tuple[Grid, list[Caveat]]:
    """Bridge the controls' gaps, and leave out those that are more gap than value."""
    x, bridged, dropped, steps = {}, [], [], np.arange(len(grid.y))
    needed = ~np.isnan(grid.y)
    for name, values in grid.regressors.items():
        known = ~np.isnan(values)
        parts = (known[part][needed[part]] for part in (np.s_[:origin], np.s_[origin:]))
        if min(part.mean() for part in parts) < 0.5:
            dropped.append(name)
            continue
        x[name] = np.interp(steps, steps[known], values[known])
        bridged += [name] * bool((needed & ~known).any())
    warnings: list[Caveat] = []
    if dropped:
        message = f"{listed(dropped)} lack most of their values before or after start, so they "
        warnings.append({"code": "controls_ignored", "message": message + "were left out."})
    if bridged:
        message = f"Gaps in the controls {listed(bridged)} were bridged by straight lines."
        warnings.append({"code": "controls_bridged", "message": message})
    return replace(grid, x=x), warnings


def _average_effects(y: Floats, paths: Floats) -> Floats:
    """Return each path's mean effect, over the steps of y that it covers and that have a value."""
    y = y[: paths.shape[1]]
    return np.asarray((y - paths)[:, ~np.isnan(y)].mean(axis=1))


def _percentages(actual: float, expected: Floats) -> Floats:
    """A share of an expectation that may well be 0 means nothing, and is NaN."""
    low, high = np.quantile(expected, [0.025, 0.975])
    if low <= 0 <= high:
        return np.full(1, np.nan)
    size = np.maximum(np.sign(low) * expected, 1e-9 * min(abs(low), abs(high)))
    return np.asarray(100 * (actual - expected) / size)


def _contrast(actual: float, expected: Floats, levels: Sequence[float]) -> schemas.Contrast:
    effect = estimate_of(actual - expected, levels)
    return {"actual": actual, "expected": estimate_of(expected, levels), "effect": effect}


def _steps(grid: Grid, origin: int, paths: Floats, levels: Sequence[float]) -> schemas.ImpactSteps:
    actual, steps = grid.y[origin:], range(origin + 1, len(grid.y) + 1)
    expected, effect, cumulative = (
        as_band(np.quantile(draws, band_probabilities(levels), axis=0), levels)
        for draws in (paths, actual - paths, np.nancumsum(actual - paths, axis=1))
    )
    return {
        "t": list(steps),
        "ds": stamps(grid.calendar, steps),
        "actual": actual.tolist(),
        "expected": expected,
        "effect": effect,
        "cumulative": cumulative,
    }


def _controls(sent: Grid, used: Grid, origin: int, found: Expectation) -> list[schemas.Control]:
    """List every control that was sent, those that count most first."""
    sizes = np.abs(found.coefficients) * [values[:origin].std() for values in used.x.values()]
    shares, chances = sizes / (sizes.sum() or 1.0), found.probabilities
    controls: list[schemas.Control] = [
        {
            "name": name,
            "coefficient": float(found.coefficients[j]),
            "probability": None if chances is None else float(chances[j]),
            "share": float(shares[j]),
        }
        for j, name in enumerate(used.x)
    ]
    for name in [name for name in sent.x if name not in used.x]:
        controls.append({"name": name, "coefficient": 0.0, "probability": 0.0, "share": 0.0})
    return sorted(controls, key=lambda control: -control["share"])


def _placebo(grid: Grid, origin: int, effects: Floats) -> schemas.Placebo:
    return {
        "t": origin + 1,
        "ds": _when(grid, origin + 1) if grid.calendar else None,
        "effect": float(np.median(effects)),
        "p_value": placebos.p_value(effects),
    }


def _summary(result: ImpactResult, effects: Floats) -> str:
    low, effect, high = np.quantile(effects, [0.025, 0.5, 0.975]).tolist()
    actual, steps, percent = result["average"]["actual"], result["steps"], result["percent"]["yhat"]
    places = 2 - int(np.floor(np.log10(max(high - low, 1e-6 * abs(actual)) or 1.0)))

    def number(value: float) -> str:
        plain = places <= 9 and abs(value) < 1e15
        return f"{value:z,.{max(places, 0)}f}" if plain else f"{value:.4g}"

    first = steps["ds"][0] if steps["ds"] else f"step {steps['t'][0]}"
    share = "" if percent is None else f", or {percent:+z.1f}%"
    finding = "That is no clear effect: chance alone could well explain it"
    if result["p_value"] < _SIGNIFICANT:
        finding = f"That is a clear {'rise' if effect > 0 else 'fall'}, unlikely to be chance"
    return (
        f"From {first} the series averaged {number(actual)} where {number(actual - effect)} was "
        f"expected, a difference of {number(effect)} (95% interval {number(low)} to "
        f"{number(high)}){share}. {finding} (p = {result['p_value']:.2g})."
    )


def _doubts(
    result: ImpactResult, grid: Grid, origin: int, verdict: placebos.Verdict
) -> list[Caveat]:
    """Return the reasons not to take the result at its word."""
    doubts: list[Caveat] = []

    def warn(code: str, message: str) -> None:
        doubts.append({"code": code, "message": message})

    rests = "so what was expected rests on the series' own past. Anything else that changed at "
    rests += "that time counts as the event's effect."
    if not grid.x:
        warn("no_controls", f"There are no control series in x, {rests}")
    elif result["explained"] < _LITTLE:
        warn(
            "weak_controls", f"The controls explain {result['explained']:.0%} of the noise, {rests}"
        )
    if verdict.p_value < _SIGNIFICANT:
        worst = min(result["placebos"], key=lambda each: (each["p_value"], -abs(each["effect"])))
        warn(
            "placebo_effect",
            f"Earlier dates, when nothing is known to have happened, show effects too: from "
            f"{_when(grid, worst['t'])} it is {worst['effect']:.4g}. The intervals were widened "
            f"{verdict.widening:.2f} times for that. Look for better controls or an earlier event.",
        )
    if not result["placebos"]:
        message = "The history is too short, beside the period after start, to try the method on "
        warn("no_placebos", message + "earlier dates. Send more of it, or an earlier until.")
    if np.nanmin(grid.y[:origin]) == np.nanmax(grid.y[:origin]):
        warn("constant_series", "The series never changed before start, so intervals say little.")
    if missing := int(np.isnan(grid.y[origin:]).sum()):
        warn("steps_left_out", f"{missing:,} steps after start have no value, and do not count.")
    return doubts


def _seconds(request: ImpactRequest) -> float:
    origin, end = _span(request)
    width, spec = len(request.grid.x) + 30, request.model
    seconds = 0.1 + 4e-7 * min(origin, LEARNING_STEPS) * width**2 + 2e-6 * width**3
    fits = 0.0 if spec is None else (1 + most_placebos(spec)) * spec.seconds(request.grid)
    return seconds + fits + 2e-3 * (end - origin)


IMPACT = Operation("impact", ImpactRequest, ImpactResult, impact, _seconds)
