"""The kinds of job that work on stored series."""

from priorcast.service.jobs.operations import kind_of
from priorcast.service.series.creating import STORE
from priorcast.service.series.fleets import FLEET
from priorcast.service.series.refitting import REFIT

SERIES_KINDS = (STORE, REFIT, kind_of(FLEET))
