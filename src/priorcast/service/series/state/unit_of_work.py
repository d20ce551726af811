"""A write transaction over stored series, which gathers its writes and sends them together."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from sqlalchemy import Connection, exc

from priorcast.service.series.state.hidden import STEPS_AT_ONCE, stalled, sweep, sweep_before
from priorcast.service.series.state.long_runs import Offload
from priorcast.service.series.state.series import Series, not_found, with_model
from priorcast.service.storage import alerts, bulk, incidents, receipts, record, tables
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.database import database
from priorcast.service.storage.packed import is_packed, pack_model
from priorcast.service.storage.record import ObservationRow
from priorcast.service.storage.series import SeriesRow

# Each is told, after a commit, ("observations", status, count) and ("alerts", kind, count).
listeners: set[Callable[[str, str, int], None]] = set()
learning_is_due = threading.Event()
_SHORT_WAIT, _LOCK_NOT_AVAILABLE = "250ms", "55P03"


class Busy(Exception):
    """An impatient transaction met a lock that another one holds, and has been rolled back."""


class UnitOfWork:
    """Its user works out a change in full, and stages it only when nothing can refuse it."""

    def __init__(self, connection: Connection, *, patient: bool = True) -> None:
        self._connection, self._patient = connection, patient
        self.now = time.time()
        self.observations: list[ObservationRow] = []
        self.checkpoints: list[tuple[int, int, bytes]] = []
        self.findings: list[alerts.AlertChanges] = []
        self.incidents: list[incidents.IncidentChange] = []
        self.statuses: Counter[str] = Counter()
        self._locked: set[str] = set()
        self._rows: dict[str, SeriesRow | None] = {}
        self._built: dict[str, Series] = {}  # those whose models have been asked for
        self._stored: dict[str, SeriesRow] = {}  # those that have changed, as the tables have them
        self._receipts: dict[str, receipts.Receipt | None] = {}
        self._issued: dict[str, receipts.Receipt] = {}
        self.any_due = False
        self.is_timed = False  # its values were sent earlier, and so end no silence
        self.partial_steps: dict[str, list[str]] = {}  # by id, stamps that say nothing of incidents
        self.last_old_step: dict[str, str] = {}  # by id, the stamp up to which all is history
        self.abandoned: list[int] = []  # hidden rows, to be deleted after the commit
        self.passed: list[tuple[int, int]] = []  # by key, a step before which rows are left over
        self.offload: Offload | None = None  # without one, every run is made in the transaction

    def lock(self, ids: Iterable[str]) -> None:
        """Lock series, and read their rows. Over a transaction, ids have to be locked in order."""
        if wanted := set(ids).difference(self._rows):
            there = wanted & self._locked
            there.update(series_rows.lock(self._connection, sorted(wanted - there)))
            self._locked |= there
            self._rows |= dict.fromkeys(wanted)
            # Only a statement that begins once the locks are held is sure to see what they guard.
            self._rows |= {row.id: row for row in series_rows.find(self._connection, list(there))}

    def lock_free(self, ids: Iterable[str]) -> set[str]:
        """Lock those of the series that need no waiting, and return the ids of the others."""
        wanted = set(ids).difference(self._locked, self._rows)
        locked, held = series_rows.lock_free(self._connection, list(wanted))
        self._locked.update(locked)
        self._rows |= dict.fromkeys(wanted.difference(locked, held))
        return held

    def limit_waits(self) -> None:
        """From now on, give up on a lock that is not to be had soon."""
        if self._connection.dialect.name == "postgresql":
            self._connection.exec_driver_sql(f"SET LOCAL lock_timeout = '{_SHORT_WAIT}'")

    def rows(self, ids: Sequence[str]) -> list[SeriesRow | None]:
        self.lock(ids)
        return [self._rows[name] for name in ids]

    def row(self, series_id: str) -> SeriesRow | None:
        if series_id not in self._rows:
            self.lock([series_id])
        return self._rows[series_id]

    def find(self, series_id: str) -> Series | None:
        if series_id not in self._built and (row := self.row(series_id)):
            self._built[series_id] = with_model(self._connection, row)
        return self._built.get(series_id)

    def series(self, series_id: str) -> Series:
        if (series := self.find(series_id)) is None:
            raise not_found(series_id)
        return series

    def forget(self, series_id: str) -> None:
        """Have the series read again when it is next wanted, as its id may pass to another row."""
        del self._rows[series_id]
        self._built.pop(series_id, None)

    def put(self, series: Series, *, state_is_stored: bool = False) -> None:
        row, _, model = series
        if model and row.packed_model and not is_packed(row.packed_model):  # an older release's
            series = series.with_row(packed_model=pack_model(model))
            series_rows.change_setup(self._connection, row.key, model=series.row.packed_model)
        self.put_row(series.row)
        self._built[row.id] = series
        if state_is_stored:
            self._stored[row.id] = self._stored[row.id]._replace(state=row.state)

    def put_row(self, row: SeriesRow) -> None:
        name = row.id
        if name not in self._stored:
            if (old := self.row(name)) is None:
                raise not_found(name)
            self._stored[name] = old
        self._rows[name] = row
        self._built.pop(name, None)
        if row.due_at is not None and row.due_at <= self.now:
            self.any_due = True

    def connection(self, series_id: str | None = None, *, flush: bool = True) -> Connection:
        """Return the connection, once what is staged for this series, or for any, is sent."""
        if flush and (series_id is None or series_id in self._stored):
            self._flush()
        return self._connection

    def release(self, ids: Iterable[str]) -> None:
        """Send what is staged, and free the memory of these series. They stay locked."""
        self._flush()
        for name in ids:
            self.forget(name)

    @contextmanager
    def tentatively(self) -> Iterator[Connection]:
        """Let a change write before it knows whether it will be refused."""
        with self.connection().begin_nested():
            yield self._connection

    def move(self, row: SeriesRow, key: int) -> None:
        """Move a series to a hidden row that has its record. The old row is deleted afterwards."""
        if not series_rows.move(self.connection(), row, key, self.now):
            raise stalled()
        self.forget(row.id)
        self.abandoned.append(row.key)

    def drop_before(self, key: int, steps: range) -> None:
        """Delete a series' first steps: if they are many, in pieces after the commit."""
        if self._patient and len(steps) > STEPS_AT_ONCE:
            self.passed.append((key, steps.stop))
        else:
            record.drop_before(self._connection, key, steps.stop)

    def reserve(self, keyed: receipts.IdempotencyKey | None) -> None:
        """Keep out other transactions with this key, or raise Busy if one is under way."""
        if keyed and not receipts.try_to_reserve(self._connection, keyed):
            raise Busy

    def look_up_receipts(self, keys: Iterable[str]) -> None:
        """Call this once their series are locked, so that any first try has ended."""
        if wanted := list(set(keys).difference(self._receipts)):
            found = receipts.find(self._connection, wanted)
            self._receipts |= dict.fromkeys(wanted) | {receipt.key: receipt for receipt in found}

    def receipt(self, key: str) -> receipts.Receipt | None:
        if key not in self._receipts:
            self.look_up_receipts([key])
        return self._receipts[key]

    def first_answer(self, keyed: receipts.IdempotencyKey | None) -> Any:
        """Return what this request was answered before, or None if it is new."""
        receipt = keyed and self.receipt(keyed.key)
        return receipt.answer_to(keyed) if keyed and receipt else None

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
            self._receipts[keyed.key] = self._issued[keyed.key] = receipt

    def close(self) -> Counter[str]:
        """Send what is left, and return the count of new alerts, by kind."""
        self._flush()
        receipts.save(self._connection, list(self._issued.values()))
        raised = alerts.publish(self._connection, self.findings, self.now)
        if self.incidents:
            incidents.publish(self._connection, self.incidents, self.now)
        return Counter(alert["kind"] for alert in raised)

    def _flush(self) -> None:
        changes = [(old, self._rows[name] or old) for name, old in self._stored.items()]
        series_rows.save(self._connection, changes)
        bulk.upsert(self._connection, tables.observations, self.observations)
        bulk.upsert(self._connection, tables.checkpoints, self.checkpoints)
        self._stored, self.observations, self.checkpoints = {}, [], []


@contextmanager
def unit_of_work(*, patient: bool = True, freeing: bool = False) -> Iterator[UnitOfWork]:
    """Have all that is staged within the block on disk when it ends.

    A unit that is not patient raises Busy where a wait that it has limited runs out.
    """
    with database().write(freeing=freeing) as connection:
        unit = UnitOfWork(connection, patient=patient)
        try:
            yield unit
            if (unit.findings or unit.incidents) and not patient:
                unit.limit_waits()
            kinds = unit.close()
        except exc.OperationalError as error:
            if patient or getattr(error.orig, "sqlstate", None) != _LOCK_NOT_AVAILABLE:
                raise
            raise Busy from None
    if unit.any_due:
        learning_is_due.set()
    for key in unit.abandoned:
        sweep(key)
    for key, first in unit.passed:
        sweep_before(key, first)
    for listener in listeners:
        for what, counts in (("observations", unit.statuses), ("alerts", kinds)):
            for label, count in counts.items():
                listener(what, label, count)
