"""The columns that a request names, found before it is validated, so as to read its table."""

from typing import Any

from priorcast.schema import as_tags


def regressions_in(model: Any) -> list[dict[str, Any]]:
    """Return the regression components of a spec that is not yet validated."""
    parts = model.get("components") if isinstance(model, dict) else None
    parts = parts if isinstance(parts, list) else []
    return [part for part in parts if isinstance(part, dict) and part.get("type") == "regression"]


def named_columns(model: Any) -> list[str]:
    described = model.get("regressors") if isinstance(model, dict) else None
    lists = [part.get("columns") for part in regressions_in(model)]
    return _names_in(
        [*lists, list(described) if isinstance(described, dict) else [], variance_column(model)]
    )


def variance_column(model: Any) -> Any:
    """Return the name of the column that holds each value's variance, if the spec has one."""
    for field in ("variance", "V", "column"):
        model = model.get(field) if isinstance(model, dict) else None
    return model


def tag_names(aggregate: Any) -> list[str]:
    return _names_in(aggregate if isinstance(aggregate, list) else [aggregate])


def untagged(related: list[Any], tags: Any) -> list[str]:
    """Return the names that must be columns, since the request's own tags do not give them."""
    given = {tag.partition("=")[0] for tag in _names_in([as_tags(tags)])}
    return [name for name in _names_in(related) if name not in given]


def _names_in(lists: list[Any]) -> list[str]:
    """Return the distinct names in lists that are not yet validated."""
    items = (name for each in lists for name in (each if isinstance(each, list) else [each]))
    return list(dict.fromkeys(name for name in items if isinstance(name, str)))
