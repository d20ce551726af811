"""Looking inside a stored series' fit."""

from dataclasses import replace

import numpy as np
from sqlalchemy import Connection

from priorcast.data.grid import Grid
from priorcast.errors import Conflict
from priorcast.forecasting.fit_report import report, report_seconds
from priorcast.forecasting.fitted import filter_series
from priorcast.forecasting.schemas.requests import FitOptions
from priorcast.limits import check_limit
from priorcast.models.base import filter_seconds, no_progress
from priorcast.service.series.fits.freshness import up_to_date
from priorcast.service.series.queries.forecasts import Expect
from priorcast.service.series.results import StoredFit
from priorcast.service.series.state.borrowing import standing_of, with_group_warnings
from priorcast.service.series.state.caveats import standing_warnings
from priorcast.service.series.state.description import model_of, versioned
from priorcast.service.series.state.replay import current
from priorcast.service.series.state.series import Series, grid_of, interventions_of, read_modelling
from priorcast.service.series.state.trimming import opening_model


def fit_stored(series_id: str, options: FitOptions, expect: Expect = no_progress) -> StoredFit:
    with up_to_date(series_id) as (connection, series, setup):
        model, n = model_of(connection, series, setup), series.row.n - series.first + 1
        if not n:
            raise Conflict("no_values", f"Series {series_id!r} is empty. Post observations first.")
        size, members = model.prior.size, model.prior.members
        seconds = filter_seconds(n, size, members) + report_seconds(options, n, size, members)
        remedy = "Send its export to /v1/fit as a job, with the header Prefer: respond-async."
        check_limit("max_inline_seconds", seconds, "The estimated work in seconds", (), remedy)
        expect(seconds)
        grid, specs = _padded(connection, series), interventions_of(connection, series)
        model = opening_model(connection, series, series.first)
        warnings = standing_warnings(series, current(connection, series).bank, lambda: connection)
        warnings = with_group_warnings(connection, standing_of(connection, series, setup), warnings)
    fitted = filter_series(grid, read_modelling(setup.spec), model, specs, keep="forecasts")
    result = report(fitted, options)
    result["warnings"] += [each for each in warnings if each not in result["warnings"]]
    if series.first > 1 and (sampled := result.get("posterior", {}).get("fitted")):
        cut = max(series.row.learned_n - len(sampled["t"]), 0)
        sampled["t"] = [t + cut for t in sampled["t"]]
    return {**versioned(series), **result}


def _padded(connection: Connection, series: Series) -> Grid:
    """Return the series with missing values for the steps that were cut, to keep their numbers."""
    kept, cut = grid_of(connection, series, series.first), series.first - 1
    y, *x = (np.pad(each, (cut, 0), constant_values=np.nan) for each in (kept.y, *kept.x.values()))
    censored = np.pad(kept.censored, (cut, 0)) if len(kept.censored) else kept.censored
    columns = dict(zip(kept.x, x, strict=True))
    return replace(kept, y=y, x=columns, calendar=series.config.calendar, censored=censored)
