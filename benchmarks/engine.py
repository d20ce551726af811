"""The filter, the smoother and a bank, beside statsmodels and PyBATS on the same 13 states."""

import numpy as np
from statsmodels.tsa.statespace.structural import UnobservedComponents

from benchmarks.report import best_seconds, show
from priorcast.core.arrays import Floats
from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.components import diagonal, fourier, trend
from priorcast.core.dlm.filter import log_likelihoods, run
from priorcast.core.dlm.smoother import smoothed
from priorcast.core.dlm.superpose import Observation, superpose
from tests.support.models import monthly


def bank_of(members: int) -> Bank:
    ratios = np.outer([1.0, 0.01], np.geomspace(0.1, 1, members))
    level = trend(2).having(m0=np.array([100.0, 0]), C0=100 * np.eye(2), W=diagonal(ratios))
    seasonal = fourier(12, range(1, 7)).having(C0=100 * np.eye(11), W=0.01 * np.eye(11))
    return superpose([level, seasonal], Observation(S=1.0, n=1.0))


def pybats_filter(y: Floats) -> None:
    from pybats.dglm import dlm

    seasonal = {"seasPeriods": [12], "seasHarmComponents": [[1, 2, 3, 4, 5, 6]]}
    model = dlm(a0=np.zeros(14), R0=100 * np.eye(14), ntrend=2, n0=1, s0=1, **seasonal)
    for value in y:
        model.update(y=value)


def compare(steps: int) -> None:
    y, one, many = np.array(monthly(steps)), bank_of(1), bank_of(64)
    peer = UnobservedComponents(y, "lltrend", seasonal=12)
    peer.update([1.0, 0.1, 0.001, 0.01])
    # statsmodels is timed below its results wrapper, which is the harder comparison.
    for what, ours, theirs, members, target in [
        ("filter / statsmodels", lambda: run(one, y, keep="moments"), peer.ssm.filter, 1, 3),
        ("filter / PyBATS", lambda: run(one, y, keep="moments"), lambda: pybats_filter(y), 1, 30),
        (
            "smoother / statsmodels",
            lambda: smoothed(run(one, y, keep="moments")),
            peer.ssm.smooth,
            1,
            4,
        ),
        ("bank of 64 / statsmodels", lambda: log_likelihoods(many, y), peer.ssm.loglike, 64, 15),
    ]:
        our_time, their_time = best_seconds(ours, theirs)
        each = 1e6 * our_time / members / steps
        note = f"{each:.3f} against {1e6 * their_time / steps:.2f} us a step"
        show(f"T={steps}: {what}", their_time * members / our_time, at_least=target, note=note)


def main() -> None:
    compare(144)
    compare(1000)
    one, short, long = bank_of(1), np.array(monthly(10_000)), np.array(monthly(1_000_000))
    short_time, long_time = best_seconds(lambda: run(one, short), lambda: run(one, long))
    show("time a step, T=1,000,000 / T=10,000", long_time / short_time / 100, at_most=1.25)
