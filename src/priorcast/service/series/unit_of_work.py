"""A write transaction over stored series, which gathers its writes and sends them together."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from sqlalchemy import Connection

from priorcast.service.series.loading import Series, load, not_found
from priorcast.service.storage import alerts, bulk, receipts, tables
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.database import database
from priorcast.service.storage.record import ObservationRow

# Each is told, after a commit, ("observations", status, count) and ("alerts", kind, count).
listeners: set[Callable[[str, str, int], None]] = set()
learning_is_due = threading.Event()


class UnitOfWork:
    """Whoever uses it works out a change in full, and stages it only when nothing can refuse it."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self.now = time.time()
        self.observations: list[ObservationRow] = []
        self.checkpoints: list[tuple[int, int, bytes]] = []
        self.findings: list[alerts.AlertChanges] = []
        self.statuses: Counter[str] = Counter()
        self._locked: dict[str, Series | None] = {}
        self._stored: dict[
            str, series_rows.SeriesRow
        ] = {}  # those that have changed, as the table has them
        self._receipts: dict[str, receipts.Receipt | None] = {}
        self._issued: list[receipts.Receipt] = []
        self.any_due = False

    def lock(self, ids: Iterable[str]) -> None:
        """Over a transaction, ids have to be locked in their order."""
        if wanted := sorted(set(ids).difference(self._locked)):
            self._locked |= dict.fromkeys(wanted) | load(self._connection, wanted, lock=True)

    def series(self, series_id: str) -> Series:
        if series_id not in self._locked:
            self.lock([series_id])
        if (series := self._locked[series_id]) is None:
            raise not_found(series_id)
        return series

    def put(self, series: Series) -> None:
        row = series.row
        if row.id not in self._stored:
            self._stored[row.id] = self.series(row.id).row
        self._locked[row.id] = series
        self.any_due |= row.due_at is not None and row.due_at <= self.now

    def connection(self, series_id: str | None = None, *, flush: bool = True) -> Connection:
        """For direct use, once all that is staged for this series, or for any, has been sent."""
        if flush and (series_id is None or series_id in self._stored):
            self._flush()
        return self._connection

    def release(self) -> None:
        """Free the memory of the series that were locked so far."""
        self._flush()
        self._locked.clear()

    @contextmanager
    def tentatively(self) -> Iterator[Connection]:
        """For a change that has to write before it knows whether it will be refused."""
        with self.connection().begin_nested():
            yield self._connection

    def look_up_receipts(self, keys: Iterable[str]) -> None:
        """Once their series are locked, so that a first try that is under way has ended."""
        if wanted := list(set(keys).difference(self._receipts)):
            found = receipts.find(self._connection, wanted)
            self._receipts |= dict.fromkeys(wanted) | {receipt.key: receipt for receipt in found}

    def receipt(self, key: str) -> receipts.Receipt | None:
        self.look_up_receipts([key])
        return self._receipts[key]

    def issue(self, receipt: receipts.Receipt) -> None:
        self._receipts[receipt.key] = receipt
        self._issued.append(receipt)

    def close(self) -> Counter[str]:
        """Send what is left. Gives the count of new alerts, by kind."""
        self._flush()
        bulk.upsert(self._connection, tables.receipts, self._issued)
        raised = alerts.publish(self._connection, self.findings, self.now)
        return Counter(alert["kind"] for alert in raised)

    def _flush(self) -> None:
        changes = [(old, self.series(name).row) for name, old in self._stored.items()]
        series_rows.save(self._connection, changes)
        bulk.upsert(self._connection, tables.observations, self.observations)
        bulk.upsert(self._connection, tables.checkpoints, self.checkpoints)
        self._stored, self.observations, self.checkpoints = {}, [], []


@contextmanager
def unit_of_work() -> Iterator[UnitOfWork]:
    """All that is staged within the block is on disk when it ends."""
    with database().write() as connection:
        unit = UnitOfWork(connection)
        yield unit
        kinds = unit.close()
    if unit.any_due:
        learning_is_due.set()
    for listener in listeners:
        for what, counts in (("observations", unit.statuses), ("alerts", kinds)):
            for label, count in counts.items():
                listener(what, label, count)
