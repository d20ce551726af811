"""What the automatic model chose, in plain terms, read from its bank as that now stands."""

from typing import Any, Literal

import numpy as np
from scipy.special import ndtr

from priorcast.core.arrays import Floats
from priorcast.core.dlm.bank import Bank, Part, packed_positions
from priorcast.core.transform import to_data_scale
from priorcast.models.base import Model
from priorcast.models.calendar_columns import LastYear, Recurring, TradingDays
from priorcast.models.cycles import ClosureProfile
from priorcast.models.details import AutoDetails
from priorcast.models.holidays import Holiday
from priorcast.models.reports import (
    AutoChosen,
    ChosenGate,
    ChosenPattern,
    ChosenSeasonal,
    ChosenTrend,
    Transform,
)

TRANSFORMS: dict[float, Transform] = {1.0: "none", 0.5: "sqrt", 0.0: "log"}
_SCALES = {"none": "the data's own scale", "sqrt": "the square-root scale", "log": "the log scale"}
SURE = 0.8  # the probability at which a trend is said to rise or fall


def describe(model: Model, bank: Bank) -> AutoChosen:
    """Each `weight` is the share of the bank that has the feature."""
    weights = bank.weights
    transforms = {
        name: _rounded(weights @ (bank.observation.power == power))
        for power, name in TRANSFORMS.items()
    }
    chosen: AutoChosen = {
        "summary": "",
        "family": "count" if bank.counts else "normal",
        "transform": max(transforms, key=transforms.__getitem__),
        "transform_weights": transforms,
        "trend": _trend(bank, weights),
        "seasonals": _day(bank)
        + [_seasonal(bank, weights, part) for part in bank.parts if part.harmonics],
        "calendar": _calendar(model),
        "regressors": model.inputs.regressors,
        "holidays": [c.holiday for c in model.inputs.columns if isinstance(c, Holiday)],
        "nonnegative": bank.floor == 0,
        "gate": _gate(model, bank),
        "weights": sorted(weights.round(4).tolist(), reverse=True),
        "compared": model.details_as(AutoDetails).compared,
    }
    chosen["summary"] = _summary(chosen)
    return chosen


def members(bank: Bank) -> list[dict[str, Any]]:
    """Return each member's numbers, heaviest first. The ratios are of W to V."""
    G, W = bank.dense_G(), np.einsum("iik->ik", bank.dense_W())
    seasonal = [i for p in bank.parts if p.harmonics for i in range(p.start, p.stop, 2)]
    columns = {
        "weight": bank.weights,
        "level_ratio": W[0],
        "slope_ratio": W[1],
        "slope_damping": G[1, 1],
        "drift_damping": G[2, 2],
        "seasonal_ratio": W[seasonal].sum(axis=0),
        "short_memory_ratio": W[-1],
        "short_memory_ar": G[-1, -1],
        "variance_discount": bank.observation.variance_discount,
    }
    if bank.counts:
        columns |= {"size": bank.observation.size, "behind_gate": 0.0 - bank.observation.shift}
    return [
        {"transform": TRANSFORMS[bank.observation.power[k]]}
        | {name: float(values[k]) for name, values in columns.items()}
        for k in np.argsort(-bank.weights, kind="stable")
    ]


def _trend(bank: Bank, weights: Floats) -> ChosenTrend:
    state, system = bank.state, bank.system
    level, slope = state.m[:2]
    sd = np.sqrt(np.maximum(state.C[packed_positions(bank.size)[1, 1]] * state.S, 1e-300))
    rising = float(weights @ ndtr(slope / sd))
    now, then = to_data_scale(
        np.array([level, level + slope]), system.observation.power, system.observation.shift
    )
    return {
        "direction": "rising" if rising > SURE else "falling" if rising < 1 - SURE else "flat",
        "per_step": float(weights @ (then - now)) / max(bank.slot_count, 1),
        "probability_rising": _rounded(rising),
    }


def _day(bank: Bank) -> list[ChosenSeasonal]:
    """Return the cycle that has a level for each of its steps, and so all its harmonics."""
    count = bank.slot_count
    harmonics = list(range(1, count // 2 + 1))
    return [
        {"name": f"seasonal_{count}", "period": count, "harmonics": harmonics, "weight": 1.0}
    ] * bool(count)


def _calendar(model: Model) -> list[ChosenPattern]:
    """Return the patterns, the largest of each component first."""
    patterns: list[ChosenPattern] = []
    for column in model.inputs.columns:
        if isinstance(column, Recurring):
            for effect in sorted(column.effects, key=lambda effect: -abs(effect.size)):
                direction: Literal["up", "down"] = "up" if effect.size > 0 else "down"
                patterns.append(
                    {
                        "component": column.component,
                        "name": column.name(effect),
                        "direction": direction,
                    }
                )
        elif isinstance(column, LastYear | TradingDays):
            name = "the year before, seen once" if isinstance(column, LastYear) else "trading days"
            pattern: ChosenPattern = {
                "component": column.component,
                "name": name,
                "direction": None,
            }
            patterns += [pattern] * (pattern not in patterns)
    return patterns


def _gate(model: Model, bank: Bank) -> ChosenGate | None:
    if bank.gate is None:
        return None
    profiles = {c.cycle: c for c in model.inputs.columns if isinstance(c, ClosureProfile)}
    return {
        "zero_share": _rounded(1 - bank.open_share),
        "period": len(profiles["steps"].log_odds) if "steps" in profiles else None,
        "dates": "dates" in profiles,
        "outage_probability": _rounded(bank.gate.weights @ bank.gate.state.in_outage.sum(axis=0)),
    }


def _seasonal(bank: Bank, weights: Floats, part: Part) -> ChosenSeasonal:
    present = bank.state.C[packed_positions(bank.size)[part.start, part.start]] != 0
    return {
        "name": part.name,
        "period": part.period,
        "harmonics": list(part.harmonics),
        "weight": _rounded(weights @ present),
    }


def _summary(chosen: AutoChosen) -> str:
    trend = chosen["trend"]
    features = [
        "no clear trend"
        if trend["direction"] == "flat"
        else f"a trend {trend['direction']} by about {abs(trend['per_step']):.3g} a step"
    ]
    for seasonal in chosen["seasonals"]:
        if seasonal["weight"] >= 0.5:
            kind = "a" if seasonal["weight"] >= 0.95 else "perhaps a"
            features.append(f"{kind} season of {round(seasonal['period'], 2):g} steps")
    if chosen["regressors"]:
        features.append(f"the effect of {', '.join(chosen['regressors'])}")
    if count := len(chosen["holidays"]):
        features.append(f"{count} holiday{'s' * (count > 1)}")
    if names := [pattern["name"] for pattern in chosen["calendar"]]:
        more = f" and {len(names) - 3} more patterns" if len(names) > 3 else ""
        features.append(f"the effect of {', '.join(names[:3])}{more}")
    blend = f"A blend of {len(chosen['weights'])} models"
    scale = f", mainly on {_SCALES[chosen['transform']]},"
    kind = " of counts," if chosen["family"] == "count" else scale
    return f"{blend}{kind} with {'; '.join(features)}.{_of_zeros(chosen['gate'])}"


def _of_zeros(gate: ChosenGate | None) -> str:
    if gate is None:
        return ""
    if not gate["zero_share"]:
        return " The zeros before the first value are left out."
    when = [f"their place in a cycle of {gate['period']} steps"] * bool(gate["period"])
    when += ["the date"] * gate["dates"]
    text = f" Zeros, {100 * gate['zero_share']:.2g}% of the steps, are forecast apart"
    text += f", by {' and '.join(when)}." if when else "."
    if gate["outage_probability"] > 0.5:
        text += " The latest ones look like a stop, such as a stock-out or the end of an item."
    return text


def _rounded(share: Any) -> float:
    return round(float(share), 4)
