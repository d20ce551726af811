"""How a group's series behave apart from what they share: their noise, and how levels move."""

from typing import NamedTuple, cast

import numpy as np

from priorcast.core.arrays import Floats, Ints
from priorcast.core.auto.learn import posterior_of
from priorcast.core.auto.likelihoods import Counts, Normal
from priorcast.core.auto.prior import Prior
from priorcast.core.auto.survey import Design, survey_of
from priorcast.core.auto.terms.calendar import Patterns
from priorcast.core.groups.index import Index, Panel
from priorcast.core.groups.pooling import Pooled, pooled_logs

PILOTS, PILOT_SHARE = 6, 0.25  # the most series whose habits are learned, and their share
LEAST_SALES = 10  # that such a series has
STEPS = 160  # the latest of a series, from which its habits are learned
SHARED = ("level", "slope", "slope_life", "drift", "memory", "memory_life", "transform", "fade")
_USUAL_SD = 0.7  # of the log of the noise's variance, between series


class Habits(NamedTuple):
    hyperparameters: dict[str, Pooled]  # in the standard normal space of the prior
    unit: Pooled | None  # the log of the relative variance of a step's change, for amounts
    dispersion: Pooled | None  # and the log of 1 / size, for counts


def habits_of(panel: Panel, index: Index, shared: Floats, prior: Prior) -> Habits:
    """Learn from a few of the series, given the logs (n, T) that the group explains of each."""
    points: dict[str, list[tuple[float, float]]] = {}
    units, dispersions = [], []
    for i in _pilots(panel, index):
        steps, counts = np.flatnonzero(index.weights[i])[-STEPS:], panel.counts[i]
        recent = slice(steps[0], steps[-1] + 1)
        y = np.where(index.weights[i] > 0, panel.y[i], np.nan)[recent]
        logs = (shared[i] + panel.deviations[i] @ index.effects)[recent]
        law = Counts(y) if counts else Normal(y)
        design = Design(np.arange(len(y)), patterns=[Patterns("related", (0,), law.factors)])
        x = (logs - logs[~np.isnan(y)].mean())[:, None]
        survey = survey_of(x, design, law, prior)
        if counts:
            dispersions.append(cast(Counts, survey.found.likelihood).dispersions[0])
        else:
            units.append((survey.changes.unit / survey.found.sizes**2)[0])
        for name, moments in posterior_of(survey, x).items():
            points.setdefault(name, []).append(moments)
    return Habits(
        {name: _pooled(*np.array(points[name]).T) for name in SHARED if name in points},
        *(pooled_logs(np.log(each), _USUAL_SD) if each else None for each in (units, dispersions)),
    )


def _pilots(panel: Panel, index: Index) -> Ints:
    """Choose them at even steps in the order of their sizes."""
    able = np.flatnonzero(((index.weights > 0) & (panel.y > 0)).sum(axis=1) >= LEAST_SALES)
    able = able[index.sizes[able].mean(axis=1).argsort(kind="stable")]
    count = min(len(able), PILOTS, max(round(PILOT_SHARE * len(panel.y)), 1))
    return np.asarray(able[(2 * np.arange(count) + 1) * len(able) // max(2 * count, 1)])


def _pooled(means: Floats, variances: Floats) -> Pooled:
    """Mix the series' posteriors with the prior, which counts as one more of them."""
    mean = float(means.sum() / (len(means) + 1))
    squares = ((means - mean) ** 2 + variances).sum() + 1 + mean**2
    return Pooled(mean, float(squares / (len(means) + 1)))
