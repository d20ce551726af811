"""The limits of least squares in floating point."""

import numpy as np

from priorcast.core.arrays import Floats

COLLINEAR = 1e-7  # the share of a column's length that must lie outside the span of the others


def least_variance(size: float) -> float:
    """Return the variance below which errors in values of this size are only rounding."""
    return max((1e-14 * (size or 1.0)) ** 2, 1e-250)


def independent_columns(design: Floats) -> list[int]:
    """Return the columns that the earlier ones cannot account for."""
    basis, kept = design[:, :0], []
    for j, column in enumerate(design.T):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)  # once leaves rounding error that later columns magnify
        if (length := np.linalg.norm(rest)) > COLLINEAR * np.linalg.norm(column):
            basis = np.column_stack([basis, rest / length])
            kept.append(j)
    return kept
