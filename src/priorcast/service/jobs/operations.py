"""Any operation as a job."""

import math
from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from typing import Any

from priorcast.service.jobs.kinds import Kind, Reading, Result, Work, as_payload, register
from priorcast.service.jobs.submission import PART_SECONDS, submit
from priorcast.service.operations.base import Operation
from priorcast.service.schemas.base import Schema, validate
from priorcast.service.schemas.requests import BatchRequest

_MOST_PARTS = 256


@cache
def kind_of(operation: Operation[Schema]) -> Kind:
    """The operation's kind of job, which the first call registers."""

    def run(payload: Any, work: Work) -> Result:
        return operation.run(validate(operation.request, payload), work.progress)

    return register(Kind(operation.name, run, _join_batches))


def submit_operation(operation: Operation[Schema], request: Schema, reading: Reading) -> str:
    seconds = operation.seconds(request)  # which refuses at once what it can see is wrong
    payload = as_payload(request)
    payloads = _split_batch(payload, seconds) if isinstance(request, BatchRequest) else [payload]
    return submit(kind_of(operation), *payloads, reading=reading)


def _split_batch(payload: dict[str, Any], seconds: float) -> list[dict[str, Any]]:
    series = payload["series"]
    count = max(1, min(math.ceil(seconds / PART_SECONDS), len(series), _MOST_PARTS))
    bounds = [len(series) * i // count for i in range(count + 1)]
    return [payload | {"series": series[start:stop]} for start, stop in pairwise(bounds)]


def _join_batches(batches: Sequence[Result]) -> Result:
    warnings = {each["message"]: each for batch in batches for each in batch["warnings"]}
    return {
        **batches[0],
        "results": [each for batch in batches for each in batch["results"]],
        "warnings": list(warnings.values()),
    }
