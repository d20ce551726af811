"""What a job is about, so that a person can tell it from the others in a list."""

from typing import NamedTuple

import orjson
from pydantic import BaseModel

from priorcast.service.jobs.kinds import Reading

LONGEST_LABEL = 200


class Subject(NamedTuple):
    label: str | None = None
    model_type: str | None = None
    series_count: int | None = None


def subject_of(request: BaseModel, label: str | None) -> Subject:
    """Return the request's model and its number of series, where it has them."""
    fields = vars(request)
    listed = fields.get("series") or fields.get("ids")
    count = len(listed) if listed else 1 if "y" in fields else None
    return Subject(
        label and label[:LONGEST_LABEL], getattr(fields.get("model"), "type", None), count
    )


def pack_notes(reading: Reading | None, about: Subject | None) -> str:
    """Return what a job keeps of its request besides the payload."""
    return orjson.dumps([*(reading or ([], None)), *(about or ())]).decode()


def unpack_notes(text: str) -> tuple[Reading, Subject]:
    warnings, name, *about = orjson.loads(text)
    return (warnings, name), Subject(*about)
