"""Vectors and covariances as callers write them: a scalar, a diagonal, or in full."""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from priorcast.core.arrays import Floats
from priorcast.errors import InvalidInput, Loc
from priorcast.limits import check_limit
from priorcast.schema import Strict, spell

Entry = Annotated[float, Field(ge=-1e250, le=1e250)]  # variances are squares of inputs
Vector = Entry | list[Entry]
Matrix = Entry | list[Entry] | list[list[Entry]]


class VectorByStep(Strict):
    by_step: list[Vector] = Field(min_length=1, description="Over the history and the horizon.")


class MatrixByStep(Strict):
    by_step: list[Matrix] = Field(min_length=1, description="Over the history and the horizon.")


def as_vector(given: Vector, size: int, loc: Loc) -> Floats:
    if isinstance(given, list) and len(given) != size:
        raise _misshapen(loc, f"{len(given)} entries", f"one number or {size}")
    return np.full(size, given, dtype=float)


def as_matrix(given: Matrix, size: int, loc: Loc) -> Floats:
    expected = f"one number, a diagonal of {size}, or {size} rows of {size}"
    if not isinstance(given, list):
        return given * np.eye(size)
    if len(given) != size:
        raise _misshapen(loc, f"{len(given)} entries", expected)
    for i, row in enumerate(given):
        if isinstance(row, list) and len(row) != size:
            raise _misshapen((*loc, i), f"{len(row)} entries", f"a row of {size}")
    matrix = np.array(given, dtype=float)
    return np.diag(matrix) if matrix.ndim == 1 else matrix


def as_covariance(given: Matrix, size: int, loc: Loc) -> Floats:
    matrix = as_matrix(given, size, loc)
    variances = np.diag(matrix)
    if (variances < 0).any():
        row = int(variances.argmin())
        raise _no_covariance(loc, f"its variance in row {row} is {variances[row]:g}")
    if np.count_nonzero(matrix) == np.count_nonzero(variances):
        return matrix
    sd = np.sqrt(np.where(variances > 0, variances, variances.max() or 1.0))
    with np.errstate(over="ignore"):
        correlation = np.clip(matrix / sd / sd[:, None], -2, 2)
    skew = np.abs(correlation - correlation.T)
    if skew.max() > 1e-6:
        i, j = np.unravel_index(skew.argmax(), skew.shape)
        raise _no_covariance(loc, f"row {i}, column {j} differs from row {j}, column {i}")
    if np.linalg.eigvalsh(correlation)[0] < -1e-8:
        raise _no_covariance(loc, "it has a negative eigenvalue: its correlations are too strong")
    return (matrix + matrix.T) / 2


def by_step(
    given: VectorByStep | MatrixByStep, read: Callable[[Any, int, Loc], Floats], size: int, loc: Loc
) -> Floats:
    """Return every step's vector or matrix, as `read` makes it, along a first axis."""
    entries = size if isinstance(given, VectorByStep) else size**2
    check_limit("max_values", len(given.by_step) * entries, f"The size of {spell(loc)}", loc)
    return np.array(
        [read(each, size, (*loc, "by_step", t)) for t, each in enumerate(given.by_step)]
    )


def _misshapen(loc: Loc, found: str, expected: str) -> InvalidInput:
    detail = f"{spell(loc)} has {found}, which does not fit its states. Give {expected}."
    return InvalidInput("wrong_size", detail, loc)


def _no_covariance(loc: Loc, reason: str) -> InvalidInput:
    return InvalidInput(
        "not_a_covariance",
        f"{spell(loc)} is not a covariance matrix: {reason}. Give a symmetric, positive "
        "semi-definite matrix, or just its diagonal.",
        loc,
    )
