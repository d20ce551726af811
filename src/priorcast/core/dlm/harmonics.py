"""The size, timing and significance of each harmonic, from a bank's latest state."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtr, fdtr

from priorcast.core.dlm.bank import Bank, Part, unpack


class Harmonic(NamedTuple):
    part: Part
    amplitude: float  # it contributes amplitude * cos(omega h + phase), h steps on
    phase: float
    statistic: float  # m' C^-1 m / k, for its k states
    retention: float  # the F(k, n) distribution function there


def harmonics(bank: Bank) -> list[Harmonic]:
    """Return the heaviest member's, on its own scale. One it leaves out has no retention."""
    k, state = int(bank.weights.argmax()), bank.state
    C, n = state.S[k] * unpack(state.C[:, k], bank.size), state.n[k]
    found = []
    for part in (harmonic for whole in bank.parts for harmonic in whole.split()):
        at = slice(part.start, part.stop)
        m = state.m[at, k]
        statistic = float(m @ np.linalg.pinv(C[at, at], hermitian=True) @ m / len(m))
        retention = chdtr(len(m), len(m) * statistic) if np.isinf(n) else fdtr(len(m), n, statistic)
        phase = np.arctan2(-m[1] if len(m) == 2 else 0.0, m[0])
        amplitude = float(np.linalg.norm(m))
        found.append(Harmonic(part, amplitude, float(phase), statistic, float(retention)))
    return found
