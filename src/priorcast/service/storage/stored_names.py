"""The names under which a model's fields are stored, apart from their names in the code.

A field that is added to one of these records needs a default and a line here. It takes that
default where a blob lacks it, so what an earlier release stored stays readable.
"""

from collections.abc import Mapping
from typing import Any

from priorcast.models.details import ArDetails, ArimaDetails, AutoDetails, SamplerOutput

# Each is {stored name: field}.
SYSTEM = {
    "g_rows": "g_rows",
    "g_columns": "g_columns",
    "g_values": "g_values",
    "offset": "offset",
    "w_entries": "w_entries",
    "w_values": "w_values",
    "discounted": "discounted",
    "inflation": "inflation",
    "centred": "centred",
    "level": "level",
    "passing": "transient_state",
    "converges": "converges",
    "varying": "varying",
    "f_states": "f_states",
    "f_values": "f_values",
    "f_sources": "f_sources",
    "noise": "noise",
    "variance_discount": "variance_discount",
    "least_S": "min_S",
    "power": "power",
    "shift": "shift",
    "complete_lags": "complete_lags",
    "family": "family",
    "size": "size",
    "outage": "outage",
    "noise_dof": "noise_dof",
    "temper": "temper",
    "memory": "memory",
    "weighed_until": "weighted_through",
    "settling": "burn_in",
    "tolerance": "tolerance",
    "lasting": "lasting",
    "excursion_life": "excursion_life",
    "clock": "clock",
    "decays": "decays",
    "carry": "carry",
    "f_factors": "f_factors",
    "shocks": "shocks",
    "place": "place",
    "sharing": "sharing",
    "width": "width",
}
STATE = {  # in the order in which they are packed, so a new one goes last
    "m": "m",
    "C": "C",
    "S": "S",
    "n": "n",
    "log_weight": "log_weight",
    "log_likelihood": "log_likelihood",
    "held": "discount_W",
    "lags": "lags",
    "reach": "max_F_squared",
    "tally": "counters",
    "watch": "monitor_state",
    "in_outage": "in_outage",
    "excursion": "excursion",
    "excursion_counts": "excursion_counts",
    "slot_states": "slot_states",
    "recent_errors": "recent_errors",
    "recent_variance": "recent_variance",
    "common": "common",
    "place_evidence": "place_evidence",
    "total": "total",
    "values": "tally",
    "past_x": "past_x",
}
PART = {name: name for name in ("name", "kind", "start", "stop", "harmonics", "period")}
BANK = {
    "floor": "floor",
    "floor_yields": "floor_inferred",
    "ceiling": "ceiling",
    "open_share": "open_share",
    "skips_effects": "skips_effects",
}
MODEL = {"spec": "spec", "given": "given", "warnings": "warnings"}
DETAILS: dict[str, Any] = {
    "auto": AutoDetails,
    "ar": ArDetails,
    "arima": ArimaDetails,
    "ar1_noise": SamplerOutput,
    "trend_ar": SamplerOutput,
    "structural": SamplerOutput,
}


def as_stored(record: Any, names: Mapping[str, str]) -> dict[str, Any]:
    """Return those of the record's fields that `names` lists, under their stored names."""
    return {stored: getattr(record, field) for stored, field in names.items()}


def as_fields(stored: Mapping[str, Any], names: Mapping[str, str]) -> dict[str, Any]:
    """Return stored values by field. A name from a later release raises KeyError."""
    return {names[name]: value for name, value in stored.items()}
