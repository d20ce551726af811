"""Any operation as a job."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from priorcast.forecasting.operation import Operation
from priorcast.forecasting.schemas.requests import BatchRequest
from priorcast.schema import Schema, validate
from priorcast.service.jobs.kinds import Kind, Reading, Result, Work, as_payload
from priorcast.service.jobs.subjects import subject_of
from priorcast.service.jobs.submission import PART_SECONDS, submit
from priorcast.service.storage.receipts import idempotency_key

_MOST_PARTS = 256


def kind_of(operation: Operation[Schema]) -> Kind:
    """Return the kind of job that runs this operation."""

    def run(payload: Any, work: Work) -> Result:
        return operation.run(validate(operation.request, payload), work.progress)

    return Kind(operation.name, run, join_batches)


def submit_operation(
    operation: Operation[Schema],
    request: Schema,
    reading: Reading,
    key: str | None = None,
    label: str | None = None,
) -> str:
    """Queue the request and return its job's id. `key` is its Idempotency-Key."""
    seconds = operation.seconds(request)  # which refuses at once what it can see is wrong
    payload = as_payload(request)
    separable = isinstance(request, BatchRequest) and request.aggregate is None
    payloads = split_batch(payload, seconds).values() if separable else [payload]
    keyed = idempotency_key(key, ("job", operation.name), payload)
    about = subject_of(request, label or reading[1])
    return submit(kind_of(operation), *payloads, reading=reading, about=about, keyed=keyed)


def split_batch(payload: dict[str, Any], seconds: float) -> dict[int, dict[str, Any]]:
    """Cut a request for many series into parts, each under the place of its first series."""
    series = payload["series"]
    count = max(1, min(math.ceil(seconds / PART_SECONDS), len(series), _MOST_PARTS))
    bounds = [len(series) * i // count for i in range(count + 1)]
    return {start: payload | {"series": series[start:stop]} for start, stop in pairwise(bounds)}


def join_batches(batches: Sequence[Result]) -> Result:
    """Return the answer to a whole request, given those to its parts."""
    warnings = {each["message"]: each for batch in batches for each in batch["warnings"]}
    return {
        **batches[0],
        "results": [each for batch in batches for each in batch["results"]],
        "warnings": list(warnings.values()),
    }
