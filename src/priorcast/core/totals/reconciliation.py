"""Moving the series' means toward what their groups' own histories say.

A gap is a group's own forecast less the sum of its series'. Gaps are first shared out by the
forecasts' variances, which is weighted least squares. What error is left is then regressed on the
past gaps, with a ridge. The two steps together are the minimum trace method (Wickramasuriya,
Athanasopoulos and Hyndman, 2019) with a covariance shrunk as Schaefer and Strimmer (2005) do, in a
form that needs only sparse solves and T by T matrices. Cross-validation weighs the two.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy  # which loads each of its parts, all slow to import, when that is first used

from priorcast.core.arrays import Floats
from priorcast.core.totals.margins import Outlook

Sums = Any  # a sparse matrix (m, n), with a 1 where a series is in a group

LEAST_STEPS = 20  # of past errors, to regress on
_FOLDS = 5
_CLIP = 1.2  # times the size that nine in ten of a row's values stay within
_DOUBT = 0.6  # a group's own variance is scaled by this, as its series' leave out their covariances
_RIDGE = 0.5  # of Schaefer and Strimmer's, since cross-validation shrinks the regression again
_TOLERANCE = 0.01  # a blend that did worse by this share of the loss has 1/e of the weight
_MOST_SHIFT = 3.0  # standard deviations
# The weights of sharing out, of the regression on gaps, and of that on seasonal naive's gaps too.
# The first blend is the plain sum. Past errors are a noisy guide to it, so it has to win clearly.
_BLENDS = np.array([(0, 0, 0), *((1, i / 3, j / 3) for i in range(5) for j in range(5 - i))])
_HANDICAP = 1.05


class Rival(NamedTuple):
    """Forecasts of the groups, made otherwise than by summing. NaN is what is not known."""

    ahead: Floats  # (m, h)
    past_gaps: Floats  # (m, T) one step ahead
    past_errors: Floats  # (m, T)


class Reconciled(NamedTuple):
    shift: Floats  # (n, h) to be added to the means
    errors: Floats  # (n, T) the past errors that it would have left, had it not seen them


def tamed(rows: Floats) -> Floats:
    """Return each row about its centre, with wild values drawn in and 0 for those not known."""
    return _taming(rows)(rows, 1.0)


def reconcile(
    sums: Sums,
    series: Outlook,
    errors: Floats,
    groups: Outlook,
    own: Rival,
    naive: Rival | None,
) -> Reconciled:
    """Reconcile series, whose `errors` (n, T) are tamed, with the groups' own forecasts."""
    gaps, T = groups.mean - sums @ series.mean, errors.shape[1]
    variances, doubts = series.sd**2, _DOUBT * groups.sd**2
    shared = np.column_stack(
        [sharing(sums, variances[:, j], doubts[:, j])(gaps[:, [j]]) for j in range(gaps.shape[1])]
    )
    # The past is shared out by its own variances: today's may be those of a spike.
    own_errors = tamed(own.past_errors)
    share = sharing(sums, (errors**2).mean(axis=1), _DOUBT * (own_errors**2).mean(axis=1))
    explained = share(tamed(own.past_gaps))
    left = errors - explained
    if T < LEAST_STEPS:
        return Reconciled(_within_reason(shared, series), left)
    ridge = _RIDGE * _shrinkage(np.vstack([own_errors, errors]))
    growth = np.maximum(groups.sd / _positive(groups.sd[:, :1]), 1)
    fits = [
        _regression(sums, series.usual, errors, rivals, growth, ridge)
        for rivals in ([own], [own, naive] if naive else [own])
    ]
    past = [explained, *(left @ held_out for held_out, _ in fits)]
    weights = _blend(sums, errors, past)
    # A series that has calmed down since a surge is not to be moved by the errors of that time.
    calm = np.minimum(series.sd[:, :1] / _positive(np.sqrt((errors**2).mean(axis=1))[:, None]), 1)
    shift = _weighted(weights, [shared, *(calm * left @ ahead for _, ahead in fits)])
    return Reconciled(_within_reason(shift, series), errors - _weighted(weights, past))


def sharing(sums: Sums, variances: Floats, doubts: Floats) -> Callable[[Floats], Floats]:
    """Return the function that shares gaps (m, k) out among the series: D A' (A D A' + R)^-1."""
    solve = gap_solver(sums, variances, doubts)
    return lambda gaps: variances[:, None] * (sums.T @ solve(gaps))


def gap_solver(sums: Sums, variances: Floats, doubts: Floats) -> Callable[[Floats], Floats]:
    """Return the function that multiplies by (A D A' + R)^-1, with D and R diagonal."""
    covariance = sums @ scipy.sparse.diags_array(variances) @ sums.T
    size = covariance.diagonal() + doubts
    unit = 1 / np.sqrt(np.where(size > 0, size, 1.0))  # since groups may differ greatly in size
    scaling = scipy.sparse.diags_array(unit)
    scaled = scaling @ covariance @ scaling + scipy.sparse.diags_array(doubts * unit**2 + 1e-9)
    factors = scipy.sparse.linalg.splu(
        scaled.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}
    )
    return lambda gaps: unit[:, None] * factors.solve(unit[:, None] * gaps)


def _taming(rows: Floats) -> Callable[[Floats, Floats | float], Floats]:
    """Return the function that tames values as these rows' are, within a reach that may grow."""
    known = ~np.isnan(rows)
    counts = known.sum(axis=1, keepdims=True)

    def quantile(values: Floats, p: float) -> Floats:
        ordered = np.sort(np.column_stack([values, np.full(len(values), np.nan)]), axis=1)
        found: Floats = np.take_along_axis(ordered, (p * counts).astype(int), axis=1)
        return np.nan_to_num(found)

    centre = quantile(rows, 0.5)
    reach = _CLIP * quantile(np.abs(rows - centre), 0.9)
    drawn_in = np.clip(rows - centre, -reach, reach)
    mean = np.nansum(drawn_in, axis=1, keepdims=True) / np.maximum(counts, 1)
    return lambda values, growth: np.nan_to_num(
        np.clip(values - centre, -reach * growth, reach * growth) - mean
    )


def _regression(
    sums: Sums, usual: Floats, errors: Floats, rivals: list[Rival], growth: Floats, ridge: float
) -> tuple[Floats, Floats]:
    """Return the weights by which past errors predict held-out (T, T) and later ones (T, h)."""
    stacked, T = scipy.sparse.vstack([sums] * len(rivals)), errors.shape[1]
    gaps = np.vstack([rival.past_gaps for rival in rivals])
    ahead = np.vstack([rival.ahead - sums @ usual for rival in rivals])
    doubts = (tamed(np.vstack([rival.past_errors for rival in rivals])) ** 2).mean(axis=1)
    tame = _taming(gaps)
    gaps, ahead = tame(gaps, 1.0), tame(ahead, np.vstack([growth] * len(rivals)))
    solved = gap_solver(stacked, (errors**2).mean(axis=1), doubts)(gaps)
    kernel, held_out, folds = gaps.T @ solved, np.zeros((T, T)), np.arange(T) * _FOLDS // T

    def weights(known: Any, targets: Floats) -> Floats:
        among = kernel[np.ix_(known, known)]
        return np.linalg.solve(among + ridge * len(among) * np.eye(len(among)), targets[known])

    for fold in range(_FOLDS):
        held = folds == fold
        held_out[np.ix_(~held, held)] = weights(~held, kernel[:, held])
    return held_out, weights(folds >= 0, solved.T @ ahead)


def _shrinkage(errors: Floats) -> float:
    """Return the odds of Schaefer and Strimmer's intensity, without forming any correlation."""
    T = errors.shape[1]
    X = errors / _positive(np.sqrt((errors**2).mean(axis=1, keepdims=True)))
    squares = X**2
    correlations = ((X.T @ X) ** 2).sum() / T**2 - (squares.mean(axis=1) ** 2).sum()
    products = (squares.sum(axis=0) ** 2 - (squares**2).sum(axis=0)).mean()
    intensity = (products - correlations) / (T - 1) / max(correlations, 1e-12)
    intensity = min(max(float(intensity), 0.02), 0.99)
    return intensity / (1 - intensity)


def _blend(sums: Sums, errors: Floats, parts: list[Floats]) -> Floats:
    """Return the parts' weights: an average of the blends that would have done best."""
    losses = np.empty(len(_BLENDS))
    for i, weights in enumerate(_BLENDS):
        left = errors - _weighted(weights, parts)
        losses[i] = np.abs(left).sum() + np.abs(sums @ left).sum()
    losses[0] *= _HANDICAP
    merits = np.exp((losses.min() - losses) / max(_TOLERANCE * losses.min(), 1e-300))
    return np.asarray(merits @ _BLENDS / merits.sum())


def _weighted(weights: Floats, parts: list[Floats]) -> Floats:
    return np.asarray(sum(weight * part for weight, part in zip(weights, parts, strict=True)))


def _within_reason(shift: Floats, series: Outlook) -> Floats:
    return np.clip(shift, -_MOST_SHIFT * series.sd, _MOST_SHIFT * series.sd)


def _positive(sizes: Floats) -> Floats:
    return np.where(sizes > 0, sizes, np.inf)
