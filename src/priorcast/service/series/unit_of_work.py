"""A write transaction over stored series, which gathers its writes and sends them together."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from sqlalchemy import Connection, exc

from priorcast.service.series.loading import Series, load, not_found, with_models
from priorcast.service.series.offloading import Offload
from priorcast.service.storage import alerts, bulk, receipts, tables
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.database import database
from priorcast.service.storage.record import ObservationRow

# Each is told, after a commit, ("observations", status, count) and ("alerts", kind, count).
listeners: set[Callable[[str, str, int], None]] = set()
learning_is_due = threading.Event()
_SHORT_WAIT, _LOCK_NOT_AVAILABLE = "250ms", "55P03"


class Busy(Exception):
    """An impatient transaction met a lock that another one holds, and has been rolled back."""


class UnitOfWork:
    """Its user works out a change in full, and stages it only when nothing can refuse it."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self.now = time.time()
        self.observations: list[ObservationRow] = []
        self.checkpoints: list[tuple[int, int, bytes]] = []
        self.findings: list[alerts.AlertChanges] = []
        self.statuses: Counter[str] = Counter()
        self._locked: dict[str, Series | None] = {}
        # Those that have changed, as the table has them.
        self._stored: dict[str, series_rows.SeriesRow] = {}
        self._receipts: dict[str, receipts.Receipt | None] = {}
        self._issued: list[receipts.Receipt] = []
        self.any_due = False
        self.offload: Offload | None = None  # without one, every run is made in the transaction

    def lock(self, ids: Iterable[str]) -> None:
        """Lock series. Over a transaction, ids have to be locked in their order."""
        if wanted := sorted(set(ids).difference(self._locked)):
            self._locked |= dict.fromkeys(wanted) | load(self._connection, wanted, lock=True)

    def lock_free(self, ids: Iterable[str]) -> set[str]:
        """Lock those of the series that need no waiting, and return the ids of the others."""
        wanted = list(set(ids).difference(self._locked))
        rows, held = series_rows.lock_free(self._connection, wanted)
        self._locked |= dict.fromkeys(wanted) | with_models(self._connection, rows)
        for name in held:
            del self._locked[name]
        return held

    def limit_waits(self) -> None:
        """From now on, give up on a lock that is not to be had soon."""
        if self._connection.dialect.name == "postgresql":
            self._connection.exec_driver_sql(f"SET LOCAL lock_timeout = '{_SHORT_WAIT}'")

    def find(self, series_id: str) -> Series | None:
        self.lock([series_id])
        return self._locked[series_id]

    def series(self, series_id: str) -> Series:
        if series_id not in self._locked:
            self.lock([series_id])
        if (series := self._locked[series_id]) is None:
            raise not_found(series_id)
        return series

    def forget(self, series_id: str) -> None:
        """Have the series read again, since its id has passed to another row."""
        del self._locked[series_id]

    def put(self, series: Series) -> None:
        row = series.row
        if row.id not in self._stored:
            self._stored[row.id] = self.series(row.id).row
        self._locked[row.id] = series
        self.any_due |= row.due_at is not None and row.due_at <= self.now

    def connection(self, series_id: str | None = None, *, flush: bool = True) -> Connection:
        """Return the connection, once what is staged for this series, or for any, is sent."""
        if flush and (series_id is None or series_id in self._stored):
            self._flush()
        return self._connection

    def release(self) -> None:
        """Free the memory of the series that were locked so far."""
        self._flush()
        self._locked.clear()

    @contextmanager
    def tentatively(self) -> Iterator[Connection]:
        """Let a change write before it knows whether it will be refused."""
        with self.connection().begin_nested():
            yield self._connection

    def look_up_receipts(self, keys: Iterable[str]) -> None:
        """Call this once their series are locked, so that any first try has ended."""
        if wanted := list(set(keys).difference(self._receipts)):
            found = receipts.find(self._connection, wanted)
            self._receipts |= dict.fromkeys(wanted) | {receipt.key: receipt for receipt in found}

    def first_answer(self, keyed: receipts.IdempotencyKey | None) -> Any:
        """Return what this request was answered before, or None if it is new."""
        if keyed is None:
            return None
        self.look_up_receipts([keyed.key])
        receipt = self._receipts[keyed.key]
        return receipt.answer_to(keyed) if receipt else None

    def issue(
        self,
        keyed: receipts.IdempotencyKey | None,
        answer: object,
        series: int | None = None,
        job: str | None = None,
    ) -> None:
        """Keep the answer to a request, if it has a key."""
        if keyed:
            receipt = receipts.receipt_for(keyed, answer, self.now, series=series, job=job)
            self._receipts[keyed.key] = receipt
            self._issued.append(receipt)

    def close(self) -> Counter[str]:
        """Send what is left, and return the count of new alerts, by kind."""
        self._flush()
        receipts.save(self._connection, self._issued)
        raised = alerts.publish(self._connection, self.findings, self.now)
        return Counter(alert["kind"] for alert in raised)

    def _flush(self) -> None:
        changes = [(old, self.series(name).row) for name, old in self._stored.items()]
        series_rows.save(self._connection, changes)
        bulk.upsert(self._connection, tables.observations, self.observations)
        bulk.upsert(self._connection, tables.checkpoints, self.checkpoints)
        self._stored, self.observations, self.checkpoints = {}, [], []


@contextmanager
def unit_of_work(*, patient: bool = True) -> Iterator[UnitOfWork]:
    """Have all that is staged within the block on disk when it ends.

    A unit that is not patient raises Busy where a wait that it has limited runs out.
    """
    with database().write() as connection:
        unit = UnitOfWork(connection)
        try:
            yield unit
            if unit.findings and not patient:
                unit.limit_waits()
            kinds = unit.close()
        except exc.OperationalError as error:
            if patient or getattr(error.orig, "sqlstate", None) != _LOCK_NOT_AVAILABLE:
                raise
            raise Busy from None
    if unit.any_due:
        learning_is_due.set()
    for listener in listeners:
        for what, counts in (("observations", unit.statuses), ("alerts", kinds)):
            for label, count in counts.items():
                listener(what, label, count)
