"""Regressors that hold text. Each becomes a column of 0 and 1 for every category that it has.

The columns of `promo` are named `promo=tv`, `promo=flyer` and `promo=none (usual)`. Models measure
effects against the usual category, and so leave its column out. It is kept so that the names alone
say which categories a series knows.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.errors import Caveat, InvalidInput, Loc
from priorcast.limits import check_limit

MOST_CATEGORIES = 60
_USUAL = " (usual)"
_NUMERAL = re.compile(r"\W{0,3}[0-9][0-9.,' ]*([eE][-+]?[0-9]+)?\W{0,3}|[-+]?(inf|infinity)", re.I)


class Incidental(str):
    """Text from a table's spare column, which counts only if the series has that regressor."""

    __slots__ = ()


def are_categories(texts: Collection[str]) -> bool:
    """Say whether distinct texts name categories, and are not numbers with a slip among them."""
    numerals = sum(len(text) < 64 and bool(_NUMERAL.fullmatch(text.strip())) for text in texts)
    return len(texts) >= max(2 * numerals, 1)


def has_text(values: Sequence[Any]) -> bool:
    """Say whether a validated column holds text, which it then does throughout."""
    return isinstance(next((value for value in values if value is not None), None), str)


def is_usual(column: str) -> bool:
    """Say whether this is the column of a usual category."""
    return column.endswith(_USUAL) and "=" in column


def members(name: str, columns: Iterable[str]) -> list[str]:
    """Return those of the columns that belong to the categories of a regressor."""
    return [column for column in columns if column.startswith(f"{name}=")]


def expanded(names: Iterable[str], columns: Collection[str]) -> list[str]:
    """Return the names, with a category's replaced by the columns that a model regresses on."""
    return [
        column
        for name in names
        for column in ([name] if name in columns else members(name, columns) or [name])
        if not is_usual(column)
    ]


def source_of(column: str) -> str:
    """Return the name under which a caller sends this column."""
    return column.partition("=")[0] or column


def sources_of(names: Iterable[str], columns: Collection[str]) -> list[str]:
    """Return the distinct regressors of some of a series' columns. A name may hold a "=" too."""
    if not (texts := {source_of(column) for column in columns if is_usual(column)}):
        return list(dict.fromkeys(names))
    return list(dict.fromkeys(source_of(n) if source_of(n) in texts else n for n in names))


def learn_columns(name: str, values: Sequence[Any], loc: Loc) -> dict[str, Floats]:
    """Return a column for each category in a history, the most common first."""
    labels = _labels(values)
    counts = Counter(label for label in labels if label is not None)
    if len(counts) > MOST_CATEGORIES:
        detail = f"{'.'.join(map(str, loc))} has {len(counts):,} different texts, and a regressor "
        detail += f"may have {MOST_CATEGORIES} categories. Group the rare ones, or leave it out."
        raise InvalidInput("too_many_categories", detail, loc)
    usual, *others = (label for label, _ in counts.most_common())
    return _indicators(name, labels, [f"{name}={usual}{_USUAL}", *(f"{name}={o}" for o in others)])


def known_columns(name: str, values: Sequence[Any], columns: Iterable[str]) -> dict[str, Floats]:
    """Return the regressor's known columns. A new category is 0 in all, like the usual one."""
    return _indicators(name, _labels(values), members(name, columns))


def new_categories(name: str, values: Sequence[Any], columns: Collection[str]) -> list[str]:
    """Return the categories among the values that a regressor of text has no column for."""
    own = [] if name in columns else members(name, columns)
    if not any(map(is_usual, own)):
        return []
    known = {_label_of(name, column) for column in own}
    return [
        each for each in dict.fromkeys(_labels(values)) if each is not None and each not in known
    ]


def new_category_warnings(x: Mapping[str, Any] | None, columns: Collection[str]) -> list[Caveat]:
    """Warn of each regressor in `x` that has a category which a series' columns lack."""
    warnings = []
    for name, values in (x or {}).items():
        if new := new_categories(name, values, columns):
            usual = _label_of(name, next(filter(is_usual, members(name, columns))))
            message = (
                f"{name} has never been {' or '.join(map(repr, new[:5]))} before. That counts as "
                f"{usual!r}, and the intervals allow for no other effect."
            )
            warnings.append(Caveat(code="new_category", message=message))
    return warnings


def _labels(values: Sequence[Any]) -> list[str | None]:
    """Spell each value alike, whatever its letter case and spaces. A code may come as a number."""
    spelled: dict[Any, str | None] = {None: None}
    for value in set(values) - {None}:
        text = value if isinstance(value, str) else f"{value:.15g}"
        text = unicodedata.normalize("NFKC", text.replace("\0", "")).casefold()
        spelled[value] = " ".join(text.split()).removesuffix(".")[:100]
    return [spelled[value] for value in values]


def _label_of(name: str, column: str) -> str:
    return column[len(name) + 1 :].removesuffix(_USUAL)


def _indicators(name: str, labels: list[str | None], columns: list[str]) -> dict[str, Floats]:
    check_limit("max_values", len(labels) * len(columns), f"Steps times the categories of {name}")
    places: dict[str | None, float] = {_label_of(name, c): at for at, c in enumerate(columns)}
    places[None] = np.nan
    codes = np.array([places.get(label, -1) for label in labels], float)
    return {c: np.where(np.isnan(codes), np.nan, codes == at) for at, c in enumerate(columns)}
