"""From the forecasts and past errors of series and groups, to their joint distribution."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.totals.dependence import calibration, completed, loadings, size_of
from priorcast.core.totals.draws import Joint, Margin, Widths
from priorcast.core.totals.margins import Outlook
from priorcast.core.totals.reconciliation import LEAST_STEPS, Rival, Sums, reconcile, tamed


class Members(NamedTuple):
    """The series. Their past steps are the same ones, with NaN where a series has no value."""

    margins: Sequence[Margin]
    outlook: Outlook
    errors: Floats  # (n, T)
    scores: Floats  # (n, T)
    given: Floats  # (n,) 1 where the caller has stated the model, whose widths then stand


class OwnForecasts(NamedTuple):
    """The groups whose own histories have been forecast."""

    sums: Sums
    outlook: Outlook
    scores: Floats  # (m, T)
    own: Rival
    naive: Rival | None


def join(
    members: Members, sums: Sums, groups: OwnForecasts | None, *, count: int, seed: int
) -> tuple[Joint, Widths | None]:
    """Return the joint distribution, for `count` draws, and the widths that groups should have."""
    scores = completed(members.scores, sums, np.random.default_rng([seed, 1]))
    scale = np.where(members.given, 1.0, calibration(members.scores))
    mean, widths = members.outlook.mean, None
    if groups is not None:
        known, errors = ~np.isnan(members.scores), tamed(members.errors)
        # The size of an error for each unit of score, by which a missing one is made up.
        unit = size_of(errors) / size_of(np.where(known, tamed(members.scores), 0))
        unit = np.where(known.sum(axis=1) > 2, unit, members.outlook.sd[:, 0] + 1e-150)
        errors = np.where(known, errors, unit[:, None] * scores)
        shift, left = reconcile(
            groups.sums, members.outlook, errors, groups.outlook, groups.own, groups.naive
        )
        mean = mean + shift
        if scores.shape[1] >= LEAST_STEPS:
            moving = errors.any(axis=1, keepdims=True)
            after = scores + np.where(moving, (left - errors) / unit[:, None], 0)
            scale, scores = scale * np.clip(size_of(after) / size_of(scores), 0.3, 1.5), after
            widths = _widths(groups, errors - left, members.outlook)
    common, own = loadings(scores)
    return Joint(members.margins, mean, common * scale[:, None], own * scale, count, seed), widths


def _widths(groups: OwnForecasts, explained: Floats, series: Outlook) -> Widths:
    """Take each group's own widths, scaled by how the joint forecast's errors compare with its own.

    One-step errors miss what a group's own model sees: a common drift that is small at each step,
    or series that move together although each is mostly zeros.
    """
    joint = tamed(groups.own.past_errors + groups.own.past_gaps - groups.sums @ explained)
    gain = size_of(joint) / size_of(tamed(groups.own.past_errors))
    ratio = np.clip(gain, 0.2, 1.5) * calibration(groups.scores)
    return Widths(groups.sums.tocsc(), groups.outlook.sd * ratio[:, None], series.sd**2)
