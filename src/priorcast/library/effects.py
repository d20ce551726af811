"""A fit's effects as a frame."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from priorcast.errors import InvalidInput
from priorcast.library.frames import Frame, make_frame

By = Literal["lag", "day_of_campaign"]
_KEYS = {"lag": "lag", "day_of_campaign": "day"}
_MEASURES = ("percent", "amount", "elasticity")


def effects_frame(effects: Mapping[str, Any], by: By | None, *, polars: bool) -> Frame:
    """Return a row for each regressor and holiday, or for each of its lags or campaign's days."""
    if by is not None and by not in _KEYS:
        detail = f"by is {by!r}. Give 'lag' or 'day_of_campaign', or leave it out."
        raise InvalidInput("invalid_option", detail, ("by",))
    rows = [
        (name, effect["kind"], entry)
        for name, effect in effects.items()
        for entry in (effect.get(f"by_{by}", ()) if by else [effect])
    ]
    columns: dict[str, Any] = {"name": [row[0] for row in rows], "kind": [row[1] for row in rows]}
    entries = [row[2] for row in rows]
    if by:
        columns[_KEYS[by]] = np.array([entry[_KEYS[by]] for entry in entries], np.int64)
    levels = next((effect["percent"]["intervals"] for effect in effects.values()), ())
    for measure in _MEASURES:
        estimates = [entry.get(measure) for entry in entries]
        columns[measure] = np.array([each and each["yhat"] for each in estimates], float)
        for level in levels:
            bounds = [each and each["intervals"].get(level) for each in estimates]
            for end in ("lo", "hi"):
                values = [each and each[end] for each in bounds]
                columns[f"{measure}-{end}-{level}"] = np.array(values, float)
    return make_frame(columns, polars=polars)
