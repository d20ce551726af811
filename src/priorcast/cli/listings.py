"""Overrides, runs, scores and orders as tables for a terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

from priorcast.cli.terminal import aligned, rounded
from priorcast.data.listings import listed_rows
from priorcast.library.notices import printable

Answer = Mapping[str, Any]
_SHARES = ("wape", "baseline_wape", "naive_wape", "stockout_probability", "fill_rate")
_AS_GIVEN = ("value", "percent", "quantity")


def overrides(result: Answer) -> str:
    names = ("override_id", "unique_id", "tags", "ds", "until", "note", "value", "percent")
    rows = listed_rows(result)
    return _table(rows, names, labels=6) if rows else "There are no overrides.\n"


def runs(result: Answer) -> str:
    rows = [run | {"h": run["request"].get("h")} for run in result["runs"]]
    names = ("name", "created_at", "h", "saved", "failed")
    return _table(rows, names, labels=2) if rows else "There are no runs.\n"


def changes(result: Answer) -> str:
    title = f"From {result['since']} to {result['name']}: {result['compared']:,} series compared"
    reasons = ("data", "plan", "override", "learning")
    names = ("unique_id", "ds", "until", "before", "after", "change", *reasons)
    rows = listed_rows(result)
    return printable(title) + "\n" + (f"\n{_table(rows, names, labels=3)}" if rows else "")


def accuracy(result: Answer) -> str:
    """Return a table by lag, which ends with all lags, and then one of the series and groups."""
    if not result["overall"]["n"]:
        return "There is nothing to score.\n"
    lags = [*result["by_lag"], {"lag": "all", **result["overall"]}]
    levels = [f"coverage-{level}" for level in result["overall"]["coverage"]]
    names = ("n", "wape", "baseline_wape", "naive_wape", "bias", *levels, "overridden")
    text = _table([row | _coverage(row) for row in lags], ("lag", *names), labels=1)
    rows = listed_rows(result)
    return f"{text}\n{_table(rows, ('unique_id', *names), labels=1)}" if rows else text


def orders(result: Answer) -> str:
    rows = [row for row in listed_rows(result) or () if "error" not in row]
    names = ("quantity", "order_up_to", "demand", "stockout_probability", "fill_rate")
    return _table(rows, ("unique_id", "ds", *names), labels=2)


def scores(result: Answer) -> str:
    """Return a backtest's scores, beside those of the naive forecasts."""
    rows = [
        {"unique_id": part["id"], "forecaster": name, **each, **_coverage(each)}
        for part in (*result["results"], *result.get("aggregates", ()))
        for name, each in part.get("scores", {}).items()
        if each
    ]
    names = dict.fromkeys(name for row in rows for name in row if name != "coverage")
    return _table(rows, list(names), labels=2)


def _coverage(part: Answer) -> dict[str, float]:
    return {f"coverage-{level}": share for level, share in part["coverage"].items()}


def _table(rows: Sequence[Answer], names: Sequence[str], *, labels: int) -> str:
    """Leave out the columns that are blank throughout."""
    kept = [name for name in names if any(row.get(name) is not None for row in rows)]
    cells = [[_cell(name, row.get(name)) for name in kept] for row in rows]
    return aligned([kept, *cells], labels=len(set(kept) & set(names[:labels])))


def _cell(name: str, value: Any) -> str:
    if value is None or isinstance(value, str) or name in ("override_id", "ds", "until"):
        return "" if value is None else printable(str(value))
    if name in _SHARES or name.startswith("coverage-"):
        return f"{value:.1%}"
    if name == "bias":
        return f"{value:+z.1%}"
    if name in _AS_GIVEN:
        return f"{value:,.12g}"
    return rounded(value, 0 if abs(value) >= 1000 else 1 if abs(value) >= 10 else 2)
