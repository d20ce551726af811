"""A computation as routes and jobs see it: a request in, a result out, and nothing stored."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic

from priorcast.service.errors import PriorcastError
from priorcast.service.models.base import Progress
from priorcast.service.schemas.base import Schema
from priorcast.service.schemas.results import Failure


@dataclass(frozen=True)
class Operation(Generic[Schema]):
    name: str
    request: type[Schema]
    response: type
    run: Callable[[Schema, Progress], Mapping[str, Any]]
    seconds: Callable[[Schema], float]  # roughly how long one core takes


def as_failure(error: PriorcastError) -> Failure:
    return {
        "code": error.code,
        "detail": error.detail,
        "errors": [{"loc": list(loc), "msg": message} for loc, message in error.errors],
    }
