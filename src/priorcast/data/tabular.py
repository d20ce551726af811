"""Results as rows, and rows as CSV in which text stays text."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import Any

from priorcast.data.listings import listed_rows
from priorcast.errors import Caveat

Block = dict[str, Sequence[Any]]  # one series' columns


class Listing(dict[str, Sequence[Any]]):
    """The block of a result that has a row for each of some things, and not for each step."""


_FORMULA = re.compile(r"\s*[-=+@\uff0d\uff1d\uff0b\uff20]|[\t\r\n]")
_NEEDS_QUOTES = re.compile(r'[,;"\t\r\n]')  # some spreadsheets split at semicolons
_RESERVED = re.compile(
    r"error|origin|total(-(lo|hi|q)-.*)?"
)  # headings with a meaning of their own


def as_blocks(
    result: Mapping[str, Any], label: str, *, periods: bool = False
) -> list[Block] | None:
    """Return a forecast, batch, backtest, fit, history or plan as columns, or else None.

    With `periods`, a forecast in a business calendar ends in a column of text: its labels.
    """
    if (rows := listed_rows(result)) is not None:
        names = dict.fromkeys(chain(*rows)) or ["unique_id"]
        return [Listing({name: [row.get(name) for row in rows] for name in names})]
    if "results" in result:
        parts = [*result["results"], *result.get("aggregates", ())]
        kinds = ("forecast", "windows", "error")
        if "forecast" in result or any(part.keys().isdisjoint(kinds) for part in parts):
            return None
        parts = _with_baselines(_with_all_components(parts))
        each = (
            [_failure(p)] if "error" in p else as_blocks(p, label, periods=periods) or []
            for p in parts
        )
        return list(chain.from_iterable(each))
    label = result.get("id", label)
    if isinstance(result.get("forecast"), Mapping) and "yhat" in result["forecast"]:
        return [_forecast(label, result["forecast"], periods=periods)]
    if isinstance(steps := result.get("steps"), Mapping) and "effect" in steps:
        block = _times(label, steps) | {"y": steps["actual"]} | _band(steps["expected"])
        for part in ("effect", "cumulative"):
            block |= {f"{part}-{k}".removesuffix("-yhat"): v for k, v in _band(steps[part]).items()}
        return [block]
    if "windows" in result:
        return [
            _times(label, w)
            | {"origin": [w["origin"]] * len(w["t"]), "y": w["y"]}
            | _band(w["forecast"])
            for w in result["windows"]
        ]
    if "t" in result and "y" in result:
        block = _times(label, result) | {"y": result["y"]}
        if censored := result.get("censored"):
            block["censored"] = list(map(int, censored))
        block |= _band(result["one_step"]) if "one_step" in result else {}
        x = result.get("x") or {}
        return [block | {f"x.{name}" if name in block else name: v for name, v in x.items()}]
    if "t" in result and "x" in result:
        block = _times(label, result)
        return [
            block | {f"x.{name}" if name in block else name: v for name, v in result["x"].items()}
        ]
    return None


def warnings_in(result: Mapping[str, Any]) -> list[Caveat]:
    """Return a result's warnings and those of its series, and what its rows would leave out."""
    warnings = list(result.get("warnings", ()))
    if cursor := result.get("next_cursor"):
        warnings.append(Caveat(code="more_rows", message=f"For the rest, give cursor={cursor}."))
    for part in chain(result.get("results", ()), result.get("aggregates", ())):
        for warning in part.get("warnings", ()):
            warnings.append({**warning, "message": f"{part['id']}: {warning['message']}"})
    return warnings


def headings(blocks: list[Block]) -> list[str]:
    first = () if blocks and isinstance(blocks[0], Listing) else ("unique_id", "ds")
    names = dict.fromkeys(chain(first, *blocks))
    return sorted(names, key=lambda name: name == "error")


def length_of(block: Block) -> int:
    return len(next(iter(block.values())))


def rows_of(blocks: list[Block]) -> Iterable[tuple[Any, ...]]:
    names = headings(blocks)
    for block in blocks:
        blank = [None] * length_of(block)
        yield from zip(*(block.get(name, blank) for name in names), strict=True)


def as_csv(blocks: list[Block]) -> str:
    """Write the blocks as one table."""
    return "".join(csv_lines(blocks))


def csv_lines(blocks: list[Block]) -> Iterator[str]:
    """Yield the table line by line."""
    for row in chain([headings(blocks)], rows_of(blocks)):
        yield ",".join(map(_cell, row)) + "\n"


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return str(value) if math.isfinite(value) else ""
    if not isinstance(value, str):
        return "" if value is None else str(value)
    text = f"'{value}" if _FORMULA.match(value) else value
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _times(label: str | int, part: Mapping[str, Any]) -> Block:
    return {"unique_id": [label] * len(part["t"]), "ds": part.get("ds") or part["t"]}


def _band(band: Mapping[str, Any]) -> Block:
    bounds = band["intervals"].items()
    return {"yhat": band["yhat"]} | {f"{e}-{k}": v[e] for k, v in bounds for e in ("lo", "hi")}


def _forecast(label: str | int, forecast: Mapping[str, Any], *, periods: bool) -> Block:
    """With a rollup, the rows are its periods. A total is repeated on each row."""
    if rollup := forecast.get("rollup"):
        block: Block = {"unique_id": [label] * len(rollup["ds"]), "ds": rollup["ds"]}
        block |= _band(rollup) | _quantiles(rollup) | {"observed": rollup["observed"]}
        return block | _total(forecast, len(rollup["ds"]))
    # A view of an array's row yields plain numbers, as a list would, and copies nothing.
    rows = (row if isinstance(row, list) else memoryview(row) for row in forecast.get("paths", ()))
    paths: Block = {f"path-{n}": row for n, row in enumerate(rows, 1)}
    block = _times(label, forecast) | _band(forecast) | _quantiles(forecast)
    if "baseline" in forecast:
        block["baseline"] = forecast["baseline"]
    if "crossing" in forecast:
        block["crossing"] = forecast["crossing"]["by_step"]
    labels: Block = {"period": forecast["period"]} if periods and "period" in forecast else {}
    for name, values in forecast.get("components", {}).items():
        heading = name
        while heading in block | labels or heading in paths or _RESERVED.fullmatch(heading):
            heading = f"components.{heading}"
        block[heading] = values
    return block | paths | _total(forecast, len(forecast["t"])) | labels


def _quantiles(part: Mapping[str, Any]) -> Block:
    return {f"q-{p}": values for p, values in part.get("quantiles", {}).items()}


def _total(forecast: Mapping[str, Any], count: int) -> Block:
    figures = _band(total) | _quantiles(total) if (total := forecast.get("total")) else {}
    return {f"total-{name}".removesuffix("-yhat"): [v] * count for name, v in figures.items()}


def _with_baselines(parts: list[Any]) -> list[Any]:
    """If any forecast is overridden, give the others their own `yhat` as their baseline."""
    if not any("baseline" in part.get("forecast", ()) for part in parts):
        return parts
    return [
        p | {"forecast": {"baseline": p["forecast"]["yhat"], **p["forecast"]}}
        if "forecast" in p
        else p
        for p in parts
    ]


def _with_all_components(parts: list[Any]) -> list[Any]:
    """Give every forecast the components that any has, so that each row adds up with no blank."""
    names = dict.fromkeys(n for p in parts for n in p.get("forecast", {}).get("components", ()))

    def completed(forecast: Mapping[str, Any]) -> dict[str, Any]:
        zeros = dict.fromkeys(names, [0.0] * len(forecast["t"]))
        return {**forecast, "components": zeros | forecast.get("components", {})}

    return [
        p | {"forecast": completed(p["forecast"])} if names and "forecast" in p else p
        for p in parts
    ]


def _failure(part: Mapping[str, Any]) -> Block:
    return {"unique_id": [part["id"]], "error": [part["error"]["detail"]]}
