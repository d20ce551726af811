"""What stands beside a number in a cell: a unit, or a statistical office's flag."""

import re
from collections import Counter
from typing import NamedTuple


def _scaled(unit: str, prefixes: str, base: float = 1000) -> dict[str, float]:
    return {f"{p}{unit}": base**power for power, p in enumerate(prefixes.split(), 1)}


_BYTES = {"B": 1.0, "KB": 1e3, **_scaled("B", "k M G T P"), **_scaled("iB", "K M G T P", 1024)}
_BITS = {"b": 1.0, "Kb": 1e3, **_scaled("b", "k M G T")}
_MAGNITUDES = {
    **dict.fromkeys(("k", "K", "Tsd"), 1e3),
    **dict.fromkeys(("M", "m", "mn", "Mil", "Mio", "million"), 1e6),
    **dict.fromkeys(("B", "bn", "Bil", "Mrd", "billion"), 1e9),
    **dict.fromkeys(("T", "Tri", "trillion"), 1e12),
}
_TIMES = {
    **{"ns": 1e-9, "µs": 1e-6, "μs": 1e-6, "us": 1e-6, "ms": 1e-3, "s": 1, "sec": 1},
    **dict.fromkeys(("m", "min", "mins"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86_400),
}
# Units that convert to one another. One that is in two families goes with its neighbours.
_FAMILIES: list[dict[str, float]] = [
    _MAGNITUDES,
    _BYTES,
    _TIMES,
    {f"{unit}/s": size for unit, size in _BYTES.items()},
    {f"{unit}{rate}": size for unit, size in _BITS.items() for rate in ("/s", "ps", "it/s")},
    {"mg": 1e-3, "g": 1, "kg": 1e3, "t": 1e6},
    {"oz": 1, "lb": 16, "lbs": 16},
    {"mm": 1e-3, "cm": 1e-2, "m": 1, "km": 1e3},
    {"ml": 1e-3, "mL": 1e-3, "l": 1, "L": 1, "hl": 100, "m³": 1e3},
    *({u: 1, f"m{u}": 1e-3, **_scaled(u, "k M G T")} for u in ("W", "Wh", "V", "Hz")),
    {"Pa": 1, "hPa": 100, "kPa": 1e3, "mbar": 100, "bar": 1e5},
]
_KNOWN = {unit for family in _FAMILIES for unit in family}
_KNOWN |= {"°", "°C", "°F", "pcs", "units", "ppm", "km/h", "m/s", "mph", "m²", "req/s", "ops/s"}
# Eurostat's letters, marks in brackets as the OECD and the ONS write them, and footnote signs.
FLAG = r" [bcdefnprsuz]{1,3}| ?[(\[][A-Za-z]{1,4}[)\]]| ?[*†‡]{1,3}|[epr]| [EPR]"
_FLAG = re.compile(FLAG)


def is_familiar(tail: str) -> bool:
    """Say whether what follows a number shows, by itself, that the cell is a measurement."""
    return tail.strip() in _KNOWN or ((len(tail) > 1 or not tail.isalpha()) and _is_flag(tail))


class Conversion(NamedTuple):
    """The factor for each tail in a column, the resulting unit, and the tails that are flags."""

    factors: dict[str, float]
    unit: str
    flags: list[str]


def conversion(tails: Counter[str]) -> Conversion | str:
    """Bring a column's tails, counted by cell, to one unit; or return one that does not fit."""
    units = [tail for tail in tails if tail and not _is_flag(tail)]
    names = {tail.strip() for tail in units}
    family = next((each for each in _FAMILIES if names and names <= each.keys()), {})
    measured = {tail: family[tail.strip()] for tail in tails if tail.strip() in family}
    flags = [tail for tail in tails if tail and tail not in units and tail not in measured]
    factors = dict.fromkeys(tails, 1.0)
    if len(names) == 1 and len(measured) <= len(units) and not _abbreviates(units[0], tails):
        # A word that is not on every number is more likely a slip than a unit.
        if "" in tails and not is_familiar(units[0]):
            return units[0]
        return Conversion(factors, units[0].strip(), flags)
    if not family:
        return min(units, key=tails.__getitem__) if units else Conversion(factors, "", flags)
    if family is _MAGNITUDES:
        return Conversion(factors | measured, "", flags)
    common = [
        tail for tail in measured if 10 * tails[tail] >= max(map(tails.__getitem__, measured))
    ]
    unit = min(common, key=measured.__getitem__)
    scaled = {tail: size / measured[unit] for tail, size in measured.items()}
    return Conversion(factors | scaled, unit.strip(), flags)


def _is_flag(tail: str) -> bool:
    return bool(_FLAG.fullmatch(tail))


def _abbreviates(tail: str, tails: Counter[str]) -> bool:
    """Say whether a column's only unit is a magnitude. A spaced K, m or B may well not be."""
    if (name := tail.strip()) not in _MAGNITUDES or name == "m":
        return False
    return name not in ("K", "B", "T") or tail == name or ("" in tails and name == "K")
