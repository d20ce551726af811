"""API keys. Only a digest of each is kept."""

import hashlib
import secrets
import time
from typing import NamedTuple

from sqlalchemy import Column, Connection, Double, Table, Text, func

from priorcast.service.storage.metadata import metadata
from priorcast.service.storage.namespaces import DEFAULT

api_keys = Table(
    "api_keys",
    metadata,
    Column("id", Text, primary_key=True),
    Column("digest", Text, nullable=False),
    Column("name", Text, nullable=False),
    Column("scope", Text, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("revoked_at", Double),
    Column("namespace", Text),  # null for the default one
)


class Key(NamedTuple):
    id: str
    digest: str
    name: str
    scope: str  # read or write
    created_at: float
    revoked_at: float | None
    namespace: str


def digest_of(token: bytes) -> str:
    """A token is 256 random bits, so a slow hash would add nothing but time to every request."""
    return hashlib.sha256(token).hexdigest()


def create(
    connection: Connection, name: str, scope: str, namespace: str = DEFAULT
) -> tuple[Key, str]:
    """Return the key, and its token, which cannot be had again."""
    key_id = secrets.token_hex(6)
    token = f"pc_{key_id}_{secrets.token_hex(32)}"
    key = Key(key_id, digest_of(token.encode()), name, scope, time.time(), None, namespace)
    stored = key._asdict() | ({"namespace": None} if namespace == DEFAULT else {})
    connection.execute(api_keys.insert().values(stored))
    return key, token


def every(connection: Connection) -> list[Key]:
    """Revoked ones too, oldest first."""
    rows = connection.execute(api_keys.select().order_by(api_keys.c.created_at))
    return [Key._make((*row[:-1], row.namespace or DEFAULT)) for row in rows]


def revoke(connection: Connection, key_id: str) -> bool:
    """False if there is no such key."""
    when = func.coalesce(api_keys.c.revoked_at, time.time())
    change = api_keys.update().where(api_keys.c.id == key_id).values(revoked_at=when)
    return connection.execute(change).rowcount > 0
