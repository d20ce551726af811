"""When a stored series' model should be learned again. Steps that were cut do not count."""

from collections.abc import Sequence

from priorcast.core.dlm.bank import Bank
from priorcast.forecasting import staleness
from priorcast.service.series.state.series import Series

GROWTH = staleness.GROWTH
_YOUNG = 30  # steps, up to which a series with no model is tried again at each one


def is_stale(series: Series, bank: Bank | None, values: Sequence[float | None]) -> bool:
    """Return whether these new values, which have led to this bank, call for learning again."""
    (row, config, model), cut = series, series.first - 1
    n, learned_n = row.n - cut, row.learned_n - cut
    if config.lent_steps and any(value is not None for value in values):
        return True
    if model is not None and bank is not None:
        sampled = config.sampled and config.last_fit_error is None
        return staleness.is_stale(model, bank, values, n=n, learned_n=learned_n, sampled=sampled)
    if model is not None and model.given:
        return False
    return staleness.has_grown(n, learned_n) or learned_n < min(n, _YOUNG)
