"""Every kind of job. A worker runs these, and importing them brings in every kernel."""

from priorcast.forecasting.backtest import BACKTEST
from priorcast.forecasting.batch import BATCH
from priorcast.forecasting.diagnose import DIAGNOSE
from priorcast.forecasting.explain import EXPLAIN
from priorcast.forecasting.fit_report import FIT
from priorcast.forecasting.forecast import FORECAST
from priorcast.forecasting.impact import IMPACT
from priorcast.forecasting.simulate import SIMULATE
from priorcast.forecasting.totals.backtest import BATCH_BACKTEST
from priorcast.forecasting.tune import TUNE
from priorcast.service.jobs.kinds import Kind
from priorcast.service.jobs.operations import kind_of
from priorcast.service.planning.orders import ORDERS
from priorcast.service.planning.runs.saving import RUN
from priorcast.service.planning.runs.scoring import ACCURACY
from priorcast.service.series.job_kinds import SERIES_KINDS

KINDS: list[Kind] = [
    kind_of(FORECAST),
    kind_of(BATCH),
    kind_of(FIT),
    kind_of(BACKTEST),
    kind_of(BATCH_BACKTEST),
    kind_of(TUNE),
    kind_of(IMPACT),
    kind_of(DIAGNOSE),
    kind_of(EXPLAIN),
    kind_of(SIMULATE),
    *SERIES_KINDS,
    RUN,
    kind_of(ACCURACY),
    kind_of(ORDERS),
]
