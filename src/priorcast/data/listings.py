"""Results that list things, such as orders or scores, as flat rows."""

from collections.abc import Iterator, Mapping
from typing import Any

Row = dict[str, Any]


def listed_rows(result: Mapping[str, Any]) -> list[Row] | None:
    """Return the rows of orders, accuracy, changes, overrides or runs. Other results have none."""
    if "overrides" in result and "next_cursor" in result:
        return [row for each in result["overrides"] for row in _override(each)]
    if "runs" in result:
        return [{k: v for k, v in run.items() if k != "request"} for run in result["runs"]]
    parts = result.get("results", ())
    if "overall" in result or "since" in result or any("quantity" in part for part in parts):
        return [_flat(part) for part in (*parts, *result.get("aggregates", ()))]
    return None


def _flat(part: Mapping[str, Any]) -> Row:
    row = {"unique_id": part["id"]}
    for name, value in part.items():
        if name == "error":
            row[name] = value["detail"]
        elif name == "coverage":
            row |= {f"coverage-{level}": share for level, share in value.items()}
        elif name == "components":
            row |= value
        elif name == "ds":
            row[name] = value or part.get("t")
        elif name not in ("id", "by", "t", "warnings"):
            row[name] = value
    return row


def _override(override: Mapping[str, Any]) -> Iterator[Row]:
    """Give a row for each id, or one for its tags, as POST /v1/overrides reads them."""
    for series_id in override["ids"] or [None]:
        yield {
            "unique_id": series_id,
            "tags": "; ".join(override["tags"] or ()) or None,
            "ds": override["ds"] or override["t"],
            **{name: override[name] for name in ("until", "value", "percent", "note")},
            "override_id": override["id"],
            "created_at": override["created_at"],
        }
