"""The samplers: against pybuc on one structural model, on Austin, and their memory."""

import time
import tracemalloc
import warnings

import numpy as np

from benchmarks.report import show
from priorcast.core.jit import compile_kernels
from priorcast.forecasting.forecast import FORECAST
from priorcast.forecasting.schemas.requests import ForecastRequest
from priorcast.models.base import no_progress
from tests.support.data import FOLDER, table

CHAINS, WARMUP, DRAWS = 4, 400, 1000  # of pybuc; ours run with the default settings
STATES = 11  # of the seasonal, among which pybuc shares out its prior's scale
STRUCTURAL = {
    "type": "structural",
    "components": [{"type": "trend", "order": 2}, {"type": "seasonal", "period": 12}],
}


def main() -> None:
    if not (FOLDER / "published").exists():
        print(f"  Skipped: no data in {FOLDER}; set PRIORCAST_TEST_DATA.")
        return
    compile_kernels()
    against_pybuc(table("published/ucsc_google_trends.csv").y.to_numpy(float))
    austin = table("published/austin_daily.csv").y.tolist()[-1000:]
    request = ForecastRequest(y=austin, h=20, model={"type": "ar1_noise"})
    seconds, _ = timed(lambda: FORECAST.run(request, no_progress))
    show("ar1_noise on 1,000 Austin days, with a 20-day forecast", seconds, "s", at_most=5)
    few, many = (peak_bytes(austin, draws) for draws in (60, 600))
    note = f"{few / 1e6:.1f} to {many / 1e6:.1f} MB; the paths would take 38"
    show("Peak memory there with ten times the draws", many / few, at_most=1.2, note=note)


def against_pybuc(y):
    """Our default priors for both. They take turns, and each side's time is its quickest turn."""
    request = ForecastRequest(y=y.tolist(), model=STRUCTURAL)
    ours, theirs, their_draws = [], [], []
    for chain in range(CHAINS):
        seconds, model = timed(lambda: request.model.learn(request.grid, no_progress))
        ours.append(seconds)
        seconds, draws = pybuc_chain(y, model.spec["priors"], chain)
        theirs.append(CHAINS * seconds)
        their_draws.append(draws)

    effort = request.model.effort
    our_sweep = min(ours) / (effort.chains * effort.sweeps)
    their_sweep = min(theirs) / (CHAINS * (WARMUP + DRAWS))
    note = f"{1e6 * our_sweep:.0f} against {1e6 * their_sweep:,.0f} us for each chain"
    show("Sweep of trend plus 12, against pybuc", their_sweep / our_sweep, at_least=12, note=note)
    our_draws, their_draws = model.details.draws, np.stack(their_draws, axis=1)
    our_rate, their_rate = least_ess(our_draws) / min(ours), least_ess(their_draws) / min(theirs)
    note = f"{our_rate:,.0f} against {their_rate:.2g} a second"
    show("Effective draws of the worst parameter", our_rate / their_rate, at_least=15, note=note)
    for name, a, b in zip(model.details.names, our_draws, their_draws, strict=True):
        show(f"  median of {name}", np.median(a), "", note=f"pybuc: {np.median(b):.3g}")


def pybuc_chain(y, priors, seed):
    """Its seconds, once compiled, and its draws (parameters, DRAWS)."""
    from pybuc.buc import BayesianUnobservedComponents

    V, (level, slope, seasonal) = priors["V"], priors["W"].values()
    matching = {
        "trig_season_var_shape_prior": (seasonal["shape"],),
        "trig_season_var_scale_prior": (seasonal["scale"] * STATES,),
    }
    for name, prior in (("response", V), ("level", level), ("trend", slope)):
        matching |= {f"{name}_var_{field}_prior": value for field, value in prior.items()}
    with warnings.catch_warnings(action="ignore"):
        model = BayesianUnobservedComponents(
            y, level=True, trend=True, trig_seasonal=((12, 0),), seed=seed + 1
        )
        model.sample(3, **matching)
        seconds, drawn = timed(lambda: model.sample(WARMUP + DRAWS, **matching))
    W = np.einsum("dii->id", drawn.state_error_covariance)[:3]
    return seconds, np.vstack([drawn.response_error_variance.ravel(), W])[:, WARMUP:]


def least_ess(draws):
    with warnings.catch_warnings(action="ignore"):
        import arviz

    return min(arviz.ess(each) for each in draws)


def peak_bytes(y, draws):
    model = {"type": "ar1_noise", "sampler": {"draws": draws, "warmup": 50}}
    request = ForecastRequest(y=y, model=model)
    tracemalloc.start()
    request.model.learn(request.grid, no_progress)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def timed(call):
    """In processor time, which a busy machine disturbs less."""
    start = time.process_time()
    result = call()
    return time.process_time() - start, result
