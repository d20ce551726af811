"""The ids that series have given up, by being deleted or renamed. Only a digest of each is kept.

The next series of that id counts its versions on from there, so no ETag is ever given twice.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from sqlalchemy import Connection

from priorcast.service.storage import bulk
from priorcast.service.storage.receipts import digest_of
from priorcast.service.storage.tables import former_ids


class Former(NamedTuple):
    """The series that last had an id, and its version when it gave it up."""

    identity: int
    version: int
    renamed: bool


def save(connection: Connection, given_up: Mapping[str, Former]) -> None:
    rows = [(digest_of(name.encode()), *former) for name, former in given_up.items()]
    bulk.upsert(connection, former_ids, rows)


def find(connection: Connection, ids: Iterable[str]) -> dict[str, Former]:
    names = {digest_of(name.encode()): name for name in ids}
    query = "SELECT digest, identity, version, renamed FROM former_ids WHERE digest"
    found = bulk.select_among(connection, query, list(names))
    return {names[digest]: Former(*rest) for digest, *rest in found}
