"""Where the filter of a constant DLM settles, and the ARIMA model that then forecasts as it does.

With H = (I - A F') G, the one-step errors e obey det(I - G B) y = det(I - H B) e.
"""

from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.classical.arima import Differencing, Factors, Process
from priorcast.core.classical.roots import Complexes, is_stable
from priorcast.core.dlm.bank import GUARDED_AT, Bank, pack
from priorcast.core.dlm.components import stationary_covariance
from priorcast.core.dlm.filter import run

_BLOCK = 1000  # steps filtered between looks at whether discounts have settled
_MOST_WORK = 2e9  # steps times squared states spent on that


class Limit(NamedTuple):
    """Variances are multiples of the bank's S."""

    A: Floats
    C: Floats
    R: Floats
    W: Floats
    Q: float


def free_system(bank: Bank) -> tuple[Floats, Floats]:
    """Return a lone member's F and G, blind to the sum of states that must sum to zero."""
    keep = np.eye(bank.size)
    for start, stop in bank.dynamics.centred:
        keep[start:stop, start:stop] -= 1 / (stop - start)
    return bank.dense_F(np.empty((1, 0)))[0] @ keep, bank.dense_G()[:, :, 0] @ keep


def observability_rank(F: Floats, G: Floats) -> int:
    """Return the rank of F', F'G, F'G^2, ..., each made orthogonal to keep its digits."""
    basis, row = np.empty((0, len(F))), F
    for _ in F:
        length = np.linalg.norm(row)
        for _ in range(2):
            row = row - (basis @ row) @ basis
        if np.linalg.norm(row) <= 1e-9 * length:
            break
        basis = np.vstack([basis, row / np.linalg.norm(row)])
        row = basis[-1] @ G
    return len(basis)


@np.errstate(all="ignore")  # a model with no limit overflows
def find_limit(bank: Bank) -> Limit | None:
    """Return the solution of the Riccati equation, by Hewer's iteration; None if variances diverge.

    Any gain that makes H stable has a steady C of its own, and that C gives a better gain.
    """
    (F, G), V = free_system(bank), float(bank.observation.noise[0])
    if (W := _settled_W(bank)) is None or (A := _stable_gain(F, G)) is None:
        return None
    for _ in range(200):
        rest = np.eye(len(F)) - np.outer(A, F)
        noise = rest @ W @ rest.T + V * np.outer(A, A)
        C = stationary_covariance((rest @ G)[:, :, None], noise[:, :, None])[:, :, 0]
        R = G @ C @ G.T + W
        Q = float(F @ R @ F + V)
        if not 0 < Q < np.inf:
            return None
        before, A = A, R @ F / Q
        if np.abs(A - before).max() < 1e-11 * max(np.abs(A).max(), 1):
            break
    return Limit(A, R - Q * np.outer(A, A), R, W, Q)


def equivalent_process(bank: Bank, limit: Limit) -> Process:
    """Return the ARIMA form: unit roots become differences, ordinary or seasonal."""
    F, G = free_system(bank)
    roots = np.linalg.eigvals(G).astype(complex)
    theta = _coefficients(np.linalg.eigvals(G - np.outer(limit.A, F @ G)).astype(complex))
    # The path that the offset alone would drive, which the full AR polynomial makes constant.
    state, path = np.zeros(len(F)), []
    for _ in range(len(F) + 1):
        state = bank.dynamics.offset[:, 0] + G @ state
        path.append(F @ state)
    constant = path[-1] + _coefficients(roots, trim=False) @ path[-2::-1]

    d, D, period = 0, 0, 1
    for each in sorted(
        {int(p.period) for p in bank.parts if p.period % 1 == 0} - {0}, reverse=True
    ):
        unity = np.exp(2j * np.pi * np.arange(min(each, len(roots) + 1)) / each)
        if not D and (rest := _without(roots, unity)) is not None:
            roots, D, period = rest, 1, each
    while (rest := _without(roots, np.ones(1, complex))) is not None:
        roots, d = rest, d + 1
    phi, nothing = -_coefficients(roots), np.empty((0, 1))
    return Process(
        factors=Factors(phi[:, None], theta[:, None], nothing, nothing),
        differencing=Differencing(d, D, period),
        intercept=float(constant / (1 - phi.sum())) if constant else 0.0,
        beta=np.empty(0),
        variance=limit.Q * float(bank.state.S[0]),
    )


def _settled_W(bank: Bank) -> Floats | None:
    """Run the filter until the discounts' W stops changing, and return that."""
    W = bank.dense_W()[:, :, 0]
    if not len(bank.state.discount_W):
        return W
    C = pack(np.eye(bank.size)[:, :, None])
    bank = bank.with_state(bank.state._replace(C=C, m=0 * bank.state.m, n=np.array([np.inf])))
    change = np.inf
    for _ in range(int(np.clip(_MOST_WORK / (_BLOCK * bank.size**2), 3, 500))):
        bank.state.counters[GUARDED_AT] = 0
        bank = run(bank, np.zeros(_BLOCK)).bank
        before, W = W, bank.dense_W()[:, :, 0]
        if (change := np.abs(W - before).max() / (np.abs(W).max() or 1.0)) < 1e-12:
            break
    return W if change < 1e-3 and bank.guarded_at is None else None


def _stable_gain(F: Floats, G: Floats) -> Floats | None:
    """Return the gain of a model with noise in every state, if that makes H stable."""
    from scipy.linalg import solve_discrete_are

    size = float(np.linalg.norm(F)) or 1.0
    try:
        R = solve_discrete_are(G.T, F[:, None] / size, np.eye(len(F)), np.eye(1))
    except (np.linalg.LinAlgError, ValueError):
        return None
    A = np.asarray(R @ F / (F @ R @ F + size**2))
    return A if is_stable(np.linalg.eigvals(G - np.outer(A, F @ G)).astype(complex)) else None


def _without(roots: Complexes, wanted: Complexes) -> Complexes | None:
    """Return the roots less one of each that is wanted, or None if one is absent."""
    for root in wanted:
        if not len(roots) or np.abs(roots - root).min() > 1e-7:
            return None
        roots = np.delete(roots, np.abs(roots - root).argmin())
    return roots


def _coefficients(roots: Complexes, *, trim: bool = True) -> Floats:
    """Return the c of prod (1 - root B) = 1 + sum c_j B^j.

    They come from values on the unit circle: multiplying out many roots in turn loses every digit.
    """
    circle = np.exp(-2j * np.pi * np.arange(len(roots) + 1) / (len(roots) + 1))
    c = np.fft.ifft(np.prod(1 - np.outer(circle, roots), axis=1)).real[1:]
    c = np.where(np.abs(c) < 1e-10, 0.0, c)
    return np.asarray(np.trim_zeros(c, "b") if trim else c)
