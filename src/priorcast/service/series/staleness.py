"""When a model that was learned from the data should be learned again."""

from collections.abc import Sequence

from priorcast.core.dlm.bank import Bank
from priorcast.service.series.loading import Series

GROWTH = 1.15  # so all the learning over a series' life costs about eight times the last
LEAST_EFFECTIVE_SHARE = 0.25  # of a posterior's draws
# A model with one of these warnings may be overturned by any value, while the series is short.
_DEGENERATE, _SHORT = {"collinear_lags", "exact_fit"}, 1000


def is_stale(series: Series, bank: Bank | None, values: Sequence[float | None]) -> bool:
    """Given the state that these new values have led to."""
    row, config, model = series
    if model is not None and model.given:
        return False
    grown = row.n > row.learned_n and row.n >= GROWTH * row.learned_n
    if model is None or bank is None:
        return grown or (row.learned_n < 30 and row.n > row.learned_n)
    resting = model.resting_at
    if resting is not None and any(value not in (None, resting) for value in values):
        return True
    if row.learned_n < row.n < _SHORT and any(w["code"] in _DEGENERATE for w in model.warnings):
        return True
    if config.sampled and config.last_fit_error is None:
        effective = float(1 / (bank.weights**2).sum())
        return row.n > row.learned_n and effective < LEAST_EFFECTIVE_SHARE * bank.members
    if grown or config.model_type != "auto":
        return grown
    return any(
        value is not None and value <= 0 and _unforeseen(model.prior, value) for value in values
    )


def _unforeseen(prior: Bank, value: float) -> bool:
    """Whether the model was chosen on the assumption that no such value would come."""
    system = prior.system
    untransformable = (system.observation.power != 1) & (value + system.observation.shift <= 0)
    return bool(untransformable.any()) or (prior.floor_inferred and value < prior.floor)
