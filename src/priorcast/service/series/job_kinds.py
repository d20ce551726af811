"""The kinds of job that work on stored series."""

from priorcast.service.jobs.operations import kind_of
from priorcast.service.series.fits.refits import REFIT
from priorcast.service.series.lifecycle.bulk_store import STORE
from priorcast.service.series.queries.fleets import FLEET

SERIES_KINDS = (STORE, REFIT, kind_of(FLEET))
