"""Reading a series after any quick learning that is due, so that timing does not show."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from sqlalchemy import Connection

from priorcast.errors import StorageFull, Unavailable
from priorcast.service.series.fits.learning import QUICK_SECONDS, is_quick
from priorcast.service.series.fits.relearning import refresh
from priorcast.service.series.groups.learning import TooSlow, queue_learning, settle
from priorcast.service.series.results import SeriesDetail
from priorcast.service.series.state.borrowing import (
    Standing,
    pending_group_job,
    seeks_peers,
    standing_of,
)
from priorcast.service.series.state.description import detail_of, pending_job
from priorcast.service.series.state.series import Series, load, load_one
from priorcast.service.series.state.unit_of_work import unit_of_work
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.database import database
from priorcast.service.storage.series import SetupRow


@contextmanager
def up_to_date(
    series_id: str, *, with_group: bool = True
) -> Iterator[tuple[Connection, Series, SetupRow]]:
    """Give the series after any quick learning that is due, so that timing does not show."""
    for last in (False, True):
        with database().read() as connection:
            series = load_one(connection, series_id)
            setup = series_rows.setup_of(connection, series.row.key)
            if last or not is_behind(connection, series, setup):
                yield connection, series, setup
                return
        catch_up(series, setup, with_group=with_group)


def is_behind(connection: Connection, series: Series, setup: SetupRow) -> bool:
    """Return whether the model or its group is due, and no job is seeing to that."""
    standing = standing_of(connection, series, setup)
    return _group_is_behind(connection, standing) or _model_is_behind(
        connection, series, setup, standing
    )


def catch_up(series: Series, setup: SetupRow, *, with_group: bool = True) -> None:
    """Learn its group and its model now, each if that is quick, or else see that it is due."""
    if not seeks_peers(setup):
        _catch_up_model(series, setup)
        return
    if with_group:
        _catch_up_group(series, setup)
    with database().read() as connection:
        if (now := load(connection, [series.row.id]).get(series.row.id)) is None:
            return
        setup = series_rows.setup_of(connection, now.row.key)
        behind = _model_is_behind(connection, now, setup, standing_of(connection, now, setup))
    if behind:
        _catch_up_model(now, setup)


def _group_is_behind(connection: Connection, standing: Standing | None) -> bool:
    """A job may wait long for its turn, so a group is left to it only once it has proved slow."""
    if standing is None or not standing.group_is_due:
        return False
    return not (standing.kinship.slow and pending_group_job(connection, standing.kinship))


def _model_is_behind(
    connection: Connection, series: Series, setup: SetupRow, standing: Standing | None
) -> bool:
    wanted = series.row.due_at is not None or bool(series.row.model and not series.model)
    wanted = wanted or bool(standing and standing.model_is_behind)
    return wanted and not pending_job(connection, setup)


def _catch_up_group(series: Series, setup: SetupRow) -> None:
    with database().read() as connection:
        standing = standing_of(connection, series, setup)
        if standing is None or not _group_is_behind(connection, standing):
            return
    with suppress(StorageFull, Unavailable):  # the old model serves
        try:
            settle(standing.kinship.key, within=QUICK_SECONDS)
        except TooSlow:
            queue_learning(standing.kinship.key, slow=True)


def _catch_up_model(series: Series, setup: SetupRow) -> None:
    if is_quick(series, setup):
        refresh(series)
    elif series.row.due_at is None:
        with unit_of_work() as unit:
            if now := unit.find(series.row.id):
                unit.put(now.with_row(due_at=unit.now))


def describe(series_id: str) -> SeriesDetail:
    with up_to_date(series_id) as (connection, series, _):
        return detail_of(connection, series)
