"""Forecasts as a table for a terminal."""

from collections.abc import Mapping
from typing import Any

from priorcast.cli.terminal import aligned, decimal_places, rounded
from priorcast.data.tabular import Block, as_blocks, headings, length_of
from priorcast.library.notices import printable


def fleet(result: Mapping[str, Any]) -> str:
    return forecasts([*result["results"], *result.get("aggregates", ())])


def forecasts(parts: list[Any]) -> str:
    """Return the series that succeeded, each rounded to suit the size of its own numbers."""
    good = [part for part in parts if "error" not in part]
    stepwise = [
        part | {"forecast": {k: v for k, v in part["forecast"].items() if k != "total"}}
        for part in good
    ]
    blocks = as_blocks({"results": stepwise}, "") or []
    names = headings(blocks)
    rows = [list(map(printable, names))]
    for part, block in zip(good, blocks, strict=True):
        rows += _rows(part["forecast"], block, names[2:])
    lone = len(parts) == 1
    text = aligned([row[1:] for row in rows], labels=1) if lone else aligned(rows, labels=2)
    crossings = [
        printable(("" if lone else f"{part['id']}: ") + _crossing(part["forecast"])) + "\n"
        for part in good
        if "crossing" in part["forecast"]
    ]
    return "".join([text, "\n" * bool(crossings), *crossings])


def _rows(forecast: Mapping[str, Any], block: Block, names: list[str]) -> list[list[str]]:
    records = [{name: block[name][i] for name in block} for i in range(length_of(block))]
    # A first period may be all but over, and so have next to no spread.
    sized = records[-1 if "rollup" in forecast else 0]
    width = 1 + 2 * len(forecast["intervals"]) + len(forecast["quantiles"])
    places = decimal_places(tuple(sized[name] for name in names[:width]))
    if "total" in forecast:
        records.append(_total(forecast, block))

    def cell(name: str, value: float | None) -> str:
        if name == "crossing" and "crossing" in forecast and value is not None:
            return f"{value:.0%}"
        return rounded(value, places)

    label = printable(str(block["unique_id"][0]))
    return [[label, str(r["ds"]), *(cell(name, r.get(name)) for name in names)] for r in records]


def _total(forecast: Mapping[str, Any], block: Block) -> dict[str, Any]:
    """Return the total over the horizon as one more row. Only means add up to it."""
    total = forecast["total"]
    row = {"ds": "total", "yhat": total["yhat"]}
    row |= {f"{e}-{k}": v[e] for k, v in total["intervals"].items() for e in ("lo", "hi")}
    row |= {f"q-{p}": value for p, value in total.get("quantiles", {}).items()}
    if "rollup" in forecast:  # whose periods take in past steps, and leave out the last ones
        return row | {"ds": f"next {len(forecast['t']):,} steps"}
    if forecast["point"] != "mean":
        return row
    apart = {*row, "unique_id", *["crossing"] * ("crossing" in forecast)}
    return row | {name: sum(values) for name, values in block.items() if name not in apart}


def _crossing(forecast: Mapping[str, Any]) -> str:
    crossing = forecast["crossing"]
    verb = "rising" if crossing["direction"] == "up" else "falling"
    last = forecast["ds"][-1] if forecast["ds"] else f"step {forecast['t'][-1]}"
    # Of the chances that are passed in one step, only the highest is kept.
    passed = {crossing["ds"][p] or f"step {t}": float(p) for p, t in crossing["t"].items() if t}
    reached = [f"{chance:.0%} by {when}" for when, chance in passed.items()]
    text = f"The chance of {verb} to the threshold by {last} is {crossing['probability']:.0%}."
    return f"{text} It reaches {', '.join(reached)}." if reached else text
