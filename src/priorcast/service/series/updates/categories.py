"""Regressors of text in updates and patches, turned to the columns that a series stores."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from priorcast.data.categories import (
    MOST_CATEGORIES,
    has_text,
    members,
    new_categories,
    new_category_warnings,
)
from priorcast.data.series import Values, as_columns
from priorcast.data.tables.data import as_list
from priorcast.errors import Caveat
from priorcast.limits import limits
from priorcast.service.series.state.series import Series, grid_of
from priorcast.service.series.state.unit_of_work import UnitOfWork
from priorcast.service.series.updates.steps import NewObservations, steps_within
from priorcast.service.storage import edited_record, record

_MOST_REWRITTEN = 20_000  # steps, since other writers wait meanwhile


def in_columns(series: Series, sent: NewObservations) -> tuple[NewObservations, list[Caveat]]:
    """Return the observations with each regressor of text as its columns."""
    known = series.config.regressors
    if all(name in known and not has_text(values) for name, values in sent.x.items()):
        return sent, []
    x = {name: as_list(values) for name, values in as_columns(sent.x, "x", known).items()}
    warnings: list[Caveat] = []
    if unused := [name for name in sent.x if name not in x and not members(name, x)]:
        message = (
            f"These columns are not among the series' regressors, and were not used: {unused}."
        )
        warnings.append({"code": "columns_ignored", "message": message})
    return sent._replace(x=dict(x)), warnings


def unseen(series: Series, sent: NewObservations) -> tuple[list[str], list[Caveat]]:
    """Return the columns to add for categories that are new, and the warnings about them.

    None is added where that would be slow or would move old steps. They then stay the usual one.
    """
    known = series.config.regressors
    if not (warnings := new_category_warnings(sent.x, known)):
        return [], []
    new = {name: new_categories(name, values, known) for name, values in sent.x.items()}
    added = [f"{name}={label}" for name, labels in new.items() for label in labels]
    roomy = all(len(members(name, [*known, *added])) <= MOST_CATEGORIES for name in new)
    roomy &= len(known) + len(added) < limits().max_states / 2
    steps = steps_within(series, sent)
    appending = series.last < 3 if steps is None else min(steps) > series.last
    if roomy and appending and series.last - series.first < _MOST_REWRITTEN:
        outcome = " Its own effect is learned from now on."
    else:
        added, outcome = [], " To learn its effect, PATCH the series with that regressor's history."
    return added, [{"code": w["code"], "message": w["message"] + outcome} for w in warnings]


def widened(unit: UnitOfWork, series: Series, added: Sequence[str]) -> Series:
    """Give the record these columns, all 0 so far, and make the model due to be learned again."""
    connection, key, known = unit.connection(), series.row.key, series.config.regressors
    first = series.config.first  # runs may start from steps that callers no longer see
    grid = grid_of(connection, series, first, series.last)
    kin = [grid.x[members(column.partition("=")[0], known)[0]] for column in added]
    columns = [*(grid.x[name] for name in known), *(np.where(np.isnan(x), x, 0) for x in kin)]
    record.rewrite(connection, key, record.as_rows(key, grid.y, columns, grid.censored, first))
    edited_record.rearrange_corrections(connection, key, [*range(len(known)), *[None] * len(added)])
    return series.configured(regressors=(*known, *added)).with_row(due_at=unit.now)


def patched_columns(series: Series, x: Mapping[str, Any]) -> dict[str, Values | None]:
    """Return a patch by stored column. A regressor's old categories all go with its history."""
    columns: dict[str, Values | None] = {}
    for name, values in x.items():
        old = [] if name in series.config.regressors else members(name, series.config.regressors)
        columns |= dict.fromkeys(old)
        if values is not None and has_text(values):
            columns |= dict.fromkeys({name} & {*series.config.regressors})
            columns |= {c: as_list(v) for c, v in as_columns({name: values}, "x").items()}
        elif values is not None or not old:
            columns[name] = values
    return columns
