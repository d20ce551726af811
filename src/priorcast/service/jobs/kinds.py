"""What a kind of job is, and how its payloads are kept. `service.job_kinds` lists the kinds."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import orjson
from pydantic import BaseModel
from sqlalchemy import Connection

from priorcast.errors import Caveat

Result = Mapping[str, Any]
# The warnings from reading a request's body, and the name that its table gave a lone series.
Reading = tuple[list[Caveat], str | None]


class Work(Protocol):
    """What running code sees of its job. Its methods raise once the work is no longer wanted."""

    @property
    def job_id(self) -> str:
        """The id of the job, which is the same at every attempt."""

    def progress(self, share: float) -> None:
        """Tell the share that is done. It costs no I/O, so call it often."""

    def finish(self, connection: Connection, result: Result) -> None:
        """Succeed within the caller's transaction, so that what it writes is written once."""


@dataclass(frozen=True)
class Kind:
    """`run` takes one part's payload, and may be run again if a worker is lost.

    `merge` makes the job's result from those of its parts, where there are several.
    """

    name: str
    run: Callable[[Any, Work], Result]
    merge: Callable[[Sequence[Result]], Result] | None = None


def as_payload(request: BaseModel) -> dict[str, Any]:
    """Return what was sent, in a form that validates to the same request."""
    return request.model_dump(exclude_unset=True, by_alias=True, round_trip=True, warnings=False)


def pack(value: Any) -> bytes:
    """Return a payload or a result as it is stored."""
    return zlib.compress(orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY), 1)


def unpack(body: bytes) -> Any:
    return orjson.loads(zlib.decompress(body))
