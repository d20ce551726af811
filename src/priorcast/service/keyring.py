"""The keys in force, kept in memory so that checking one costs a request no query."""

import logging
import threading
from typing import NamedTuple

from priorcast.errors import PriorcastError, Unavailable
from priorcast.service.settings import settings
from priorcast.service.storage import keys
from priorcast.service.storage.database import main_database
from priorcast.service.storage.namespaces import DEFAULT

REFRESH_SECONDS = 0.4
_log = logging.getLogger(__name__)


class Grant(NamedTuple):
    key_id: str
    scope: str
    namespace: str = DEFAULT


class Grants(NamedTuple):
    required: bool  # stays true when the last key is revoked, or that would open the service
    by_digest: dict[str, Grant]


def load_grants() -> Grants:
    with main_database().read() as connection:
        stored = keys.every(connection)
    live = {
        key.digest: Grant(key.id, key.scope, key.namespace)
        for key in stored
        if key.revoked_at is None
    }
    if secret := settings().bootstrap_key:
        live[keys.digest_of(secret.get_secret_value().encode())] = Grant("bootstrap", "write")
    return Grants(bool(stored or live) or settings().require_key, live)


class Keyring:
    """While the database is down, the keys that were last read stay in force."""

    def __init__(self) -> None:
        self._grants: Grants | None = None
        self._stopping = threading.Event()

    def grants(self) -> Grants:
        if self._grants is None:
            detail = "The database, which holds the keys, is unavailable. Try again soon."
            raise Unavailable("database_unavailable", detail)
        return self._grants

    def start(self) -> None:
        threading.Thread(target=self._follow, name="keyring", daemon=True).start()

    def stop(self) -> None:
        self._stopping.set()

    def _follow(self) -> None:
        while not self._stopping.is_set():
            pause = REFRESH_SECONDS
            try:
                self._grants = load_grants()
            except PriorcastError:  # an outage, which the database has logged
                pause = 1.0
            except Exception:
                _log.exception("The keys could not be read")
            self._stopping.wait(pause)
