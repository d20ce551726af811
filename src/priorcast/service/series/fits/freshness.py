"""Reading a series after any quick learning that is due, so that timing does not show."""

from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import Connection

from priorcast.service.series.fits.learning import is_quick
from priorcast.service.series.fits.relearning import refresh
from priorcast.service.series.schemas import (
    SeriesDetail,
)
from priorcast.service.series.state.description import detail_of, pending_job
from priorcast.service.series.state.series import Series, load_one
from priorcast.service.series.state.unit_of_work import unit_of_work
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.database import database
from priorcast.service.storage.series import SetupRow


@contextmanager
def up_to_date(series_id: str) -> Iterator[tuple[Connection, Series, SetupRow]]:
    """Give the series after any quick learning that is due, so that timing does not show."""
    for last in (False, True):
        with database().read() as connection:
            series = load_one(connection, series_id)
            setup = series_rows.setup_of(connection, series.row.key)
            if last or not is_behind(connection, series, setup):
                yield connection, series, setup
                return
        catch_up(series, setup)


def is_behind(connection: Connection, series: Series, setup: SetupRow) -> bool:
    """Return whether the model is to be learned again, and no job is seeing to that."""
    wanted = series.row.due_at is not None or bool(series.row.model and not series.model)
    return wanted and not pending_job(connection, setup)


def catch_up(series: Series, setup: SetupRow) -> None:
    """Learn the model now if that is quick, and otherwise see that it is due."""
    if is_quick(series, setup):
        refresh(series)
    elif series.row.due_at is None:
        with unit_of_work() as unit:
            if now := unit.find(series.row.id):
                unit.put(now.with_row(due_at=unit.now))


def describe(series_id: str) -> SeriesDetail:
    with up_to_date(series_id) as (connection, series, _):
        return detail_of(connection, series)
