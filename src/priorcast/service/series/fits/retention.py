"""Forgetting what has expired: receipts, alerts, incidents, corrections, runs and drafts."""

import time

from priorcast.service.series.state.hidden import sweep, sweep_run
from priorcast.service.series.state.unit_of_work import unit_of_work
from priorcast.service.settings import settings
from priorcast.service.storage import alerts, incidents, receipts, record, runs
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.database import database

_ABANDONED_SECONDS = 3600  # after which nobody can still be writing or deleting a hidden row
_ALERTS_AT_ONCE = 500


def forget_some() -> bool:
    """Delete a little of what has expired, and return whether there may be more."""
    now, kept = time.time(), settings()
    alerts_from = now - (kept.alert_retention_seconds or now)
    corrections_from = now - (kept.correction_retention_seconds or now)
    with database().read() as connection:
        any_receipt = receipts.any_expired(connection, now)
        any_correction = record.any_correction_before(connection, corrections_from)
        old_alerts = alerts.older_than(connection, alerts_from, _ALERTS_AT_ONCE)
        old_incidents = incidents.resolved_before(connection, alerts_from, _ALERTS_AT_ONCE)
        abandoned = series_rows.hidden_before(connection, now - _ABANDONED_SECONDS)
        runs_from = now - (kept.run_retention_seconds or now)
        old_runs = {
            True: runs.one_before(connection, runs_from, published=True),
            False: runs.one_before(connection, now - _ABANDONED_SECONDS, published=False),
        }
    count = sum(_forget_run(key, published) for published, key in old_runs.items() if key)
    count += len(old_incidents)
    if any_receipt or any_correction or old_incidents:
        with database().write() as connection:
            incidents.delete(connection, old_incidents)
            count += receipts.forget_some(connection, now)
            count += record.forget_corrections(connection, corrections_from)
    if abandoned is not None:
        sweep(abandoned)
    return count + (_forget_alerts(old_alerts) if old_alerts else 0) > 0


def _forget_run(key: int, published: bool) -> bool:
    with database().write(freeing=True) as connection:
        withdrawn = runs.withdraw(connection, key, published=published)
    if withdrawn:
        sweep_run(key)
    return withdrawn and published


def _forget_alerts(old: list[alerts.Entry]) -> int:
    """Delete alerts, and note how far they went, lest a later run raise them again as new."""
    with unit_of_work() as unit:
        held = unit.lock_free(entry.series for entry in old)
        free = [entry for entry in old if entry.series not in held]
        deleted = alerts.delete(unit.connection(), free)
        for entry in free:
            series = unit.find(entry.series) if entry.id in deleted else None
            if series and min(entry.t, series.row.n) > series.config.alerts_expired_through:
                unit.put(series.configured(alerts_expired_through=min(entry.t, series.row.n)))
    return len(deleted)
