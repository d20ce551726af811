"""A computation as routes and jobs see it: a request in, a result out, and nothing stored."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic

from priorcast.models.base import Progress
from priorcast.schema import Schema


@dataclass(frozen=True)
class Operation(Generic[Schema]):
    name: str
    request: type[Schema]
    response: type
    run: Callable[[Schema, Progress], Mapping[str, Any]]
    seconds: Callable[[Schema], float]  # roughly how long one core takes
