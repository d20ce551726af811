"""The kinds of job that work on stored series."""

from priorcast.service.jobs.operations import kind_of
from priorcast.service.series.fits.refits import REFIT
from priorcast.service.series.groups.learning import GROUP
from priorcast.service.series.lifecycle.bulk_store import STORE
from priorcast.service.series.queries.backtests import FLEET_BACKTEST
from priorcast.service.series.queries.fleets import FLEET

SERIES_KINDS = (STORE, REFIT, GROUP, kind_of(FLEET), kind_of(FLEET_BACKTEST))
