"""Newton's method from several starts at once, for a function that is cheap in bulk."""

from collections.abc import Callable

import numpy as np

from priorcast.core.arrays import Floats

Cost = Callable[[Floats], Floats]  # from points (d, K) to values (K,); NaN where there is none

_STEP = 1e-4  # of the finite differences
_MOST_ROUNDS = 100
_TOLERANCE = 1e-7  # on the fall in cost that a further step promises


def derivatives(cost: Cost, points: Floats, step: float = _STEP) -> tuple[Floats, Floats, Floats]:
    """Return the values (S,), gradients (S, d) and Hessians (S, d, d) at points (S, d)."""
    count, d = points.shape
    axes, (i, j) = np.eye(d), np.tril_indices(d, -1)
    pairs = axes[i] + axes[j]
    stencil = step * np.vstack([np.zeros(d), axes, -axes, pairs, -pairs])
    values = cost((points[:, None] + stencil).reshape(-1, d).T).reshape(count, -1)
    rises = values[:, 1:] - values[:, :1]
    up, down, both_up, both_down = np.split(rises, [d, 2 * d, 2 * d + len(i)], axis=1)
    bend = up + down
    hessians = bend[:, :, None] * axes
    hessians[:, i, j] = hessians[:, j, i] = (both_up + both_down - bend[:, i] - bend[:, j]) / 2
    return values[:, 0], (up - down) / (2 * step), hessians / step**2


def minimise(cost: Cost, starts: Floats) -> Floats:
    """Return the lowest point (d,) reached from starts (S, d), whose coordinates are of order 1."""
    points, radius = starts.copy(), np.full(len(starts), 0.5)
    values, gradients, hessians = derivatives(cost, points)
    active = np.flatnonzero(np.isfinite(hessians).all(axis=(1, 2)))
    for _ in range(_MOST_ROUNDS):
        steps, promised = _steps(gradients[active], hessians[active], radius[active])
        # A start that has met a better one would only repeat its work.
        near = np.abs(points[active, None] - points).max(axis=2) < 0.03
        overtaken = (near & (values < values[active, None])).any(axis=1)
        going = (promised > _TOLERANCE) & ~overtaken
        active, steps, promised = active[going], steps[going], promised[going]
        if not len(active):
            break
        value, gradient, hessian = derivatives(cost, points[active] + steps)
        kept = np.where(np.isfinite(hessian).all(axis=(1, 2)), values[active] - value, -1.0)
        growth = np.where(kept > 0.5 * promised, 2.0, np.where(kept > 0, 0.7, 0.25))
        radius[active] = np.minimum(growth * np.linalg.norm(steps, axis=1), 1.0)
        better = kept > 0
        moved = active[better]
        points[moved] += steps[better]
        values[moved], gradients[moved] = value[better], gradient[better]
        hessians[moved] = hessian[better]
    return np.asarray(points[np.argmin(np.nan_to_num(values, nan=np.inf))])


def _steps(gradients: Floats, hessians: Floats, radius: Floats) -> tuple[Floats, Floats]:
    """Return steps no longer than the radius, and the fall that the quadratic promises for each.

    Along a direction that curves down, the step leaves the saddle even where there is no slope.
    """
    curvature, directions = np.linalg.eigh(hessians)
    slope, reach = np.einsum("sij,si->sj", directions, gradients), radius[:, None]
    along = -slope / np.maximum(np.maximum(curvature, np.abs(slope) / reach), 1e-300)
    along = np.where(curvature < -1e-2, -np.copysign(reach, slope), along)
    along *= reach / np.maximum(np.linalg.norm(along, axis=1, keepdims=True), reach)
    promised = -(slope * along + 0.5 * curvature * along**2).sum(axis=1)
    return np.einsum("sij,sj->si", directions, along), promised
