"""The general model, in which V, W and G differ by step. Their entries travel as columns of x."""

import math

from priorcast.core.arrays import Floats
from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.system import IN_G, IN_W, System
from priorcast.core.jit import either


@either
def load_varying(system: System, S: Floats, x: Floats) -> bool:
    """Write this step's entries into the system. Return False if the step's V is unknown.

    Variances come in the data's units, and S is constant, since they need a known V.
    """
    known, varying = True, system.dynamics.varying
    for i in range(len(varying)):
        matrix, place, value = varying[i, 0], varying[i, 1], x[varying[i, 2]]
        for k in range(len(S)):
            if matrix == IN_G:
                system.dynamics.g_values[place // 2, place % 2, k] = value
            elif matrix == IN_W:
                system.dynamics.w_values[place, k] = value / S[k]
            else:
                known = not math.isnan(value)
                system.observation.noise[k] = value / S[k] if known else 1.0
    return known


def at_step(bank: Bank, x: Floats) -> Bank:
    """Return the bank with the V, W and G of the step whose row of x this is."""
    bank = bank.copy()
    load_varying(bank.system, bank.state.S, x)
    return bank
