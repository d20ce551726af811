"""The evidence for a model: the density of all of a series' values, before any was seen."""

from collections.abc import Callable

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.dlm.bank import OBSERVED, Bank
from priorcast.core.dlm.filter import Run, run, score_members
from priorcast.core.dlm.interventions import Ignore
from priorcast.core.mcmc.evidence import integrate
from priorcast.core.transform import to_model_scale
from priorcast.errors import Caveat
from priorcast.forecasting.bounds import exact_values, without_idle_bounds
from priorcast.forecasting.fitted import Fitted
from priorcast.forecasting.schemas.results import Evidence

_FEW_DRAWS = 100
_MEMBERS = 128  # that are filtered at once


def evidence_of(
    fitted: Fitted, seed: int, beat: Callable[[], None]
) -> tuple[Evidence, list[Caveat]]:
    """Return the evidence, which takes in the interventions but not the monitor."""
    grid, schedule = without_idle_bounds(fitted.grid), fitted.interventions
    integrand = fitted.spec.integrand(fitted.model, grid)
    if isinstance(integrand, str):
        return _undefined(integrand)
    ignoring = all(isinstance(each, Ignore) for step in schedule.values() for each in step)
    if not ignoring and integrand.bank(integrand.start[:, :1]).parts != fitted.bank.parts:
        return _undefined("For this model, the evidence allows for no intervention but ignore.")
    x = fitted.model.inputs.matrix(grid.x, grid.calendar, range(1, len(grid.y) + 1))

    def filtered(points: Floats) -> Run:
        beat()
        bank = _with_first_lags(integrand.bank(points), exact_values(grid.y, grid.censored))
        if schedule or grid.censored.any():
            return run(bank, grid.y, x, interventions=schedule, censored=grid.censored)
        return score_members(bank, grid.y, x)

    def log_joint(points: Floats) -> Floats:
        pieces = np.array_split(points, -(-points.shape[1] // _MEMBERS), axis=1)
        likelihoods = [filtered(piece).bank.state.log_likelihood for piece in pieces]
        return np.concatenate(likelihoods) + integrand.log_prior(points)

    with np.errstate(all="ignore"):  # wild draws overflow, and get no weight
        found = integrate(log_joint, integrand.start, np.random.default_rng(seed))
        count = int(filtered(integrand.start[:, :1]).bank.state.counters[OBSERVED])
    if not np.isfinite(found.log_evidence):
        return _undefined("The likelihood overflows wherever it was tried.")
    warnings: list[Caveat] = []
    if found.effective_draws < _FEW_DRAWS:
        message = f"The evidence rests on {found.effective_draws:.0f} effective draws, so its "
        message += "error may be well above its se. Compare it under another seed."
        warnings.append({"code": "evidence_imprecise", "message": message})
    evidence: Evidence = {"log_evidence": found.log_evidence, "se": found.se, "observations": count}
    return evidence, warnings


def _undefined(reason: str) -> tuple[Evidence, list[Caveat]]:
    warning = Caveat(code="evidence_undefined", message=f"There is no evidence to give. {reason}")
    return {"log_evidence": None, "se": None, "reason": reason}, [warning]


def _with_first_lags(bank: Bank, y: Floats) -> Bank:
    """Give the lags before the series its own mean and variance, so that every value is scored."""
    if not (order := len(bank.state.lags)):
        return bank
    values = np.log1p(y.clip(0)) if bank.counts else to_model_scale(y, bank.observation.power[0])
    lags = np.zeros_like(bank.state.lags)
    lags[:, 0] = np.nanmean(values)
    if not bank.counts:
        lags[range(order), range(1, order + 1)] = np.nanvar(values) / bank.state.S
    return bank.with_state(bank.state._replace(lags=lags))
