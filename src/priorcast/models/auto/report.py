"""What the automatic model chose, in plain terms, read from its bank as that now stands."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from scipy.special import ndtr

from priorcast.core.dlm.bank import Bank, Part, packed_positions
from priorcast.core.dlm.decompose import parts_of
from priorcast.core.transform import to_data_scale
from priorcast.models.base import Model
from priorcast.models.calendar.columns import LastYear, Recurring, TradingDays
from priorcast.models.calendar.cycles import ClosureProfile
from priorcast.models.calendar.holidays import Holiday
from priorcast.models.details import AutoDetails, Borrowed
from priorcast.models.reports import (
    AutoChosen,
    ChosenGate,
    ChosenPattern,
    ChosenSeasonal,
    Transform,
)

TRANSFORMS: dict[float, Transform] = {1.0: "none", 0.5: "sqrt", 0.0: "log"}
_SCALES = {"none": "the data's own scale", "sqrt": "the square-root scale", "log": "the log scale"}
SURE = 0.8  # the probability at which a trend is said to rise or fall


def describe(model: Model, bank: Bank) -> AutoChosen:
    """Each `weight` is the share of the bank that has the feature."""
    return describe_each([model], bank)[0]


def describe_each(models: Sequence[Model], banks: Bank) -> list[AutoChosen]:
    """Describe one model's bank, or several that lie side by side along the axis before last."""
    state, observation, count = banks.state, banks.observation, len(models)
    weights, at = banks.weights, packed_positions(banks.size)
    seasons = [part for part in banks.parts if part.period]
    sd = np.sqrt(np.maximum(state.C[at[1, 1]] * state.S, 1e-300))
    now, then = to_data_scale(state.m[:2].cumsum(axis=0), observation.power, observation.shift)
    features = [
        then - now,
        ndtr(state.m[1] / sd),
        *(observation.power == power for power in TRANSFORMS),
        *(state.C[at[part.start, part.start]] != 0 for part in seasons),
    ]
    means = (np.array(features) * weights).sum(axis=-1).reshape(-1, count).T
    heaviest = np.sort(weights.round(4).reshape(count, -1))[:, ::-1].tolist()
    changes = (means[:, 0] / max(banks.cycle, 1)).tolist()
    rows = zip(models, changes, means[:, 1].tolist(), means[:, 1:].round(4).tolist(), strict=True)
    described = []
    for (model, change, rising, shares), own, gate in zip(
        rows, heaviest, _gates(models, banks), strict=True
    ):
        transforms = dict(zip(TRANSFORMS.values(), shares[1:], strict=False))
        columns = model.inputs.columns
        chosen: AutoChosen = {
            "summary": "",
            "family": "count" if banks.counts else "normal",
            "transform": max(transforms, key=transforms.__getitem__),
            "transform_weights": transforms,
            "trend": {
                "direction": _direction(rising),
                "per_step": change,
                "probability_rising": shares[0],
            },
            "seasonals": _day(banks) + list(map(_seasonal, seasons, shares[1 + len(TRANSFORMS) :])),
            "calendar": _calendar(model) if columns else [],
            "regressors": model.inputs.regressors if columns else [],
            "holidays": [c.holiday for c in columns if isinstance(c, Holiday)],
            "nonnegative": banks.floor == 0,
            "cumulative": banks.cumulative,
            "gate": gate,
            "weights": own,
            "compared": model.details_as(AutoDetails).compared,
            "borrowed": model.borrowed,
        }
        chosen["summary"] = _summary(chosen)
        described.append(chosen)
    return described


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


def periods_of(bank: Bank) -> list[float]:
    """Return those of its seasons and its slots, and of its gate's."""
    banks = [bank, bank.gate] if bank.gate else [bank]
    return sorted({float(part.period) for each in banks for part in parts_of(each)} - {0})


def _direction(rising: float) -> Literal["rising", "falling", "flat"]:
    return "rising" if rising > SURE else "falling" if rising < 1 - SURE else "flat"


def _day(bank: Bank) -> list[ChosenSeasonal]:
    """Return the cycle that has a level for each of its steps, and so all its harmonics."""
    if not (count := bank.cycle):
        return []
    harmonics = list(range(1, bank.slot_count // 2 + 1))
    return [{"name": f"seasonal_{count}", "period": count, "harmonics": harmonics, "weight": 1.0}]


def _calendar(model: Model) -> list[ChosenPattern]:
    """Return the patterns, the largest of each component first."""
    patterns: list[ChosenPattern] = []
    for column in model.inputs.columns:
        if isinstance(column, Recurring) and column.component != "closures":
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


def _gates(models: Sequence[Model], banks: Bank) -> Sequence[ChosenGate | None]:
    if (gate := banks.gate) is None:
        return [None] * len(models)
    outages = (gate.weights * gate.state.in_outage.sum(axis=0)).sum(axis=-1)
    return list(map(_gate, models, np.ravel(banks.open_share), np.ravel(outages)))


def _gate(model: Model, open_share: float, outage: float) -> ChosenGate:
    """A gate from 0.2.0 has its cycle and its dates as profiles, and a later one as terms."""
    assert model.prior.gate
    columns, periods = model.inputs.columns, periods_of(model.prior.gate)
    profiles = {c.cycle: c for c in columns if isinstance(c, ClosureProfile)}
    periods += [len(profiles["steps"].log_odds)] if "steps" in profiles else []
    dated = any(isinstance(c, Recurring) and c.component == "closures" for c in columns)
    return {
        "zero_share": _rounded(1 - open_share),
        "period": max((int(period) for period in periods if period % 1 == 0), default=None),
        "dates": dated or "dates" in profiles or any(period % 1 for period in periods),
        "outage_probability": _rounded(outage),
    }


def _seasonal(part: Part, weight: float) -> ChosenSeasonal:
    harmonics = list(part.harmonics)
    return {"name": part.name, "period": part.period, "harmonics": harmonics, "weight": weight}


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
    blend = f"A running total, whose increases are a{blend[1:]}" if chosen["cumulative"] else blend
    scale = f", mainly on {_SCALES[chosen['transform']]},"
    kind = " of counts," if chosen["family"] == "count" else scale
    rest = _of_zeros(chosen["gate"]) + _of_peers(chosen["borrowed"])
    return f"{blend}{kind} with {'; '.join(features)}.{rest}"


def _of_peers(borrowed: Borrowed | None) -> str:
    if borrowed is None:
        return ""
    *first, last = borrowed["what"] or ["nothing"]
    what = f"{', '.join(first)} and {last}" if first else last
    return f" From {borrowed['series']:,} related series it borrows {what}."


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
