"""Reading the record back: observations and corrections."""

import numpy as np

from priorcast.errors import InvalidInput
from priorcast.limits import check_limit
from priorcast.models.bands import stamps
from priorcast.service.series.results import CorrectionPage, EarlierValue, ObservationPage
from priorcast.service.series.state.config import SeriesConfig
from priorcast.service.series.state.series import load_one, moment
from priorcast.service.storage import record
from priorcast.service.storage.database import database


def observations_page(
    series_id: str, *, cursor: int | None, limit: int, last: int | None
) -> tuple[ObservationPage, int]:
    """Return a page and the version that it is of. The cursor is the last step that was read."""
    if last is not None and cursor is not None:
        raise InvalidInput("invalid_request", "Give either last or cursor, not both.", ("last",))
    with database().read() as connection:
        row, config, _ = series = load_one(connection, series_id)
        start = max(series.first, 1 + ((cursor or 0) if last is None else series.last - last))
        steps = range(start, min(series.last + 1, start + (last or limit)))
        values = len(steps) * (1 + len(config.regressors))
        check_limit("max_values", values, "The number of values asked for", ("limit",))
        y, x, censored = record.history(connection, row.key, steps, len(config.regressors))
    page: ObservationPage = {
        "t": list(steps),
        "ds": stamps(config.calendar, steps),
        "y": y.tolist(),
        "x": dict(zip(config.regressors, x.tolist(), strict=True)),
        "next_cursor": str(steps[-1]) if steps.stop <= series.last else None,
    }
    if censored.any():
        page["censored"] = censored.tolist()
    return page, row.version


def corrections_page(series_id: str, *, cursor: int | None, limit: int) -> CorrectionPage:
    with database().read() as connection:
        row, config, _ = series = load_one(connection, series_id)
        found = record.corrections_of(
            connection, row.key, series.first, after=cursor or 0, limit=limit + 1
        )
    return {
        "corrections": [_earlier_value(config, each) for each in list(found.values())[:limit]],
        "next_cursor": str(list(found)[limit - 1]) if len(found) > limit else None,
    }


def _earlier_value(config: SeriesConfig, correction: record.Correction) -> EarlierValue:
    t, earlier, replaced_at = correction
    shown: EarlierValue = {
        "t": t,
        "ds": config.calendar.stamps(np.array([t]))[0] if config.calendar else None,
        "y": earlier.y,
        "x": dict(zip(config.regressors, earlier.x, strict=True)),
        "replaced_at": moment(replaced_at),
    }
    if earlier.censored:
        shown["censored"] = True
    return shown
