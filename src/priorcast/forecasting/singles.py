"""One series of a batch, as a request of its own."""

from typing import Any, Generic, NamedTuple

from pydantic import BaseModel

from priorcast.forecasting.schemas.requests import BatchSeries
from priorcast.schema import Schema, validate


class Single(NamedTuple, Generic[Schema]):
    id: str | int
    tags: list[str]
    request: Schema


def single_of(batch: BaseModel, raw: Any, schema: type[Schema]) -> Single[Schema]:
    """Validate one series, and give it the batch's options."""
    series, shared = validate(BatchSeries, raw), vars(batch)
    fields = vars(series) | shared | {name: vars(series)[name] for name in series.model_fields_set}
    fields["interventions"] = shared["interventions"] + series.interventions
    fields["model"] = series.model or shared["model"]
    known = {name: fields[name] for name in schema.model_fields if name in fields}
    return Single(series.id, series.tags, schema.model_construct(**known))


def without_series(batch: Schema) -> Schema:
    """Return the batch without its series, which is all that a helper needs besides its own."""
    return batch.model_copy(update={"series": []})


def id_of(raw: Any) -> str | int | None:
    """Return the id of a series that may not be valid, if it has one that can be shown."""
    key = raw.get("id") if isinstance(raw, dict) else None
    return key if isinstance(key, str) or (isinstance(key, int) and abs(key) < 2**63) else None
