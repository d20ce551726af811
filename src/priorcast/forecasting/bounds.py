"""What a censored value is worth to a method that takes only exact ones.

Flags are empty, or as long as their values.
"""

from dataclasses import replace

import numpy as np

from priorcast.core.arrays import NO_FLAGS, Flags, Floats
from priorcast.core.predictive import Predictive
from priorcast.data.grid import Grid
from priorcast.errors import Caveat


def exact_values(y: Floats, censored: Flags) -> Floats:
    """Return y with NaN where it is only a bound."""
    return np.where(censored, np.nan, y) if censored.any() else y


def without_bounds(grid: Grid) -> Grid:
    """Return the series with its censored steps missing, and a warning of that."""
    if not (count := int((~np.isnan(grid.y[grid.censored])).sum()) if grid.censored.any() else 0):
        return grid
    message = f"{count:,} censored values are only lower bounds, so they count as missing here."
    if (grid.y[grid.censored] > 0).any():
        message += " Stock tends to run out when demand is high, so the rest may understate it."
    warnings = [*grid.warnings, Caveat(code="censored_left_out", message=message)]
    y = exact_values(grid.y, grid.censored)
    return replace(grid, y=y, censored=NO_FLAGS, warnings=warnings)


def without_idle_bounds(grid: Grid) -> Grid:
    """Return the series with its censored zeros, which say nothing, missing."""
    if not grid.censored.any():
        return grid
    return replace(grid, y=exact_values(grid.y, grid.censored & (grid.y == 0)))


def p_values(one_step: Predictive, y: Floats, censored: Flags) -> Floats:
    """Return each value's p-value. A bound can only be too high, and a censored 0 has none."""
    if not censored.any():
        return one_step.p_value(y)
    y = exact_values(y, censored & (y == 0))
    above = 1 - one_step.cdf_bounds(y)[0]
    return np.where(censored, np.minimum(2 * above, 1.0), one_step.p_value(y))
