"""How each regressor acts on a series: by its value or by its log, and at once or over time."""

from collections.abc import Collection, Mapping, Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from priorcast.core.arrays import Floats, Ints
from priorcast.core.auto.curves import MOST_CAUSES, Signal, find_curves, lag_shapes
from priorcast.core.auto.terms.regressor import occasions_of, span_of
from priorcast.data.categories import source_of
from priorcast.data.grid import Grid
from priorcast.errors import InvalidInput
from priorcast.models.auto.kinds import looks_like_counts
from priorcast.models.calendar.columns import rounded
from priorcast.models.calendar.search import ZERO_SHIFT, background_of
from priorcast.models.regressors import Absence, Regressor, Response, offsets_of, run_lengths
from priorcast.schema import Strict

BENDING_VALUES = 200  # a regressor's response may bend once it has this many values,
BENDING_LEVELS = 20  # of which this many are distinct,
BENDING_REGRESSORS = 4  # and there are no more such regressors than this
BENDS = (0.2, 0.5, 0.8)  # the quantiles at which it may
MOST_LAGS, OWN_LAGS = 400, 8  # that a caller may give; up to the second, each is measured apart
MOST_SHAPES = 8
HAS_SHAPE = 1.0  # the prior odds that some regressor has a further shape of one kind
LEAST_VALUES, VALUES_A_LAG = 20, 6  # from which lags are looked for
CAMPAIGN_STEPS, LONGEST_CAMPAIGN = 10, 200  # that have a shape at each end; that count as one
# By the steps in a year, the lags that are tried: from a year of years to a day of hours.
_STEPS_A_YEAR, _LAGS = (1.0, 12.0, 52.0, 365.0, 8766.0), (1, 6, 13, 35, 24)
AT_REST = 0.25  # the least share of the steps that lie between campaigns
PIECES = 4  # of a shape over several lags, each of which gets a coefficient of its own
_NARROW = 2.0  # the log of the ratio of a regressor's extremes at which its log is no likelier
_SEARCHED = 3000  # the latest steps


class RegressorOptions(Strict):
    """What the caller knows of one regressor."""

    sign: Literal["positive", "negative"] | None = Field(
        None, description="Which way y moves, in the same step, when it rises."
    )
    lags: int | None = Field(
        None,
        ge=0,
        le=MOST_LAGS,
        description="For how many later steps it acts; 0 for none. By default found from the data.",
    )


Options = Mapping[str, RegressorOptions]
_UNKNOWN = RegressorOptions()


def option_for(column: str, options: Options) -> RegressorOptions:
    """What is said of a regressor of text holds for each of its categories."""
    return options.get(column) or options.get(source_of(column), _UNKNOWN)


def check_names(grid: Grid, options: Options) -> None:
    known = {*grid.x, *map(source_of, grid.x)}
    for name in options:
        if name not in known:
            has = f"has {', '.join(dict.fromkeys(map(source_of, grid.x)))}" if known else "is empty"
            detail = f"model.regressors names {name!r}, but x {has}. Correct the name, or send it."
            raise InvalidInput("missing_x", detail, ("model", "regressors", name))


def regressor_columns(
    grid: Grid,
    periods: Sequence[float],
    options: Options,
    holidays: Floats,
    steps_per_year: float,
    lent: Mapping[str, Sequence[Regressor | Response]],
) -> list[Regressor | Absence | Response]:
    """Return a column for each regressor, and then their bends, their absences and their lags.

    Related series may have `lent` some, by regressor, and the search begins from those.
    """
    forms = {name: [c for c in own if isinstance(c, Regressor)] for name, own in lent.items()}
    plain = [
        forms[name][0] if name in forms else centred(name, x, grid.y)
        for name, x in grid.regressors.items()
    ]
    if not (plain := [each for each in plain if each.seen or not each.filled]):  # or it is all null
        return []
    nulls = {each.name: np.isnan(grid.x[each.name]) for each in plain if each.filled}
    absences = [Absence(of=name) for name in {v.tobytes(): k for k, v in nulls.items()}.values()]
    known = np.column_stack([holidays, *(np.isnan(grid.x[each.of]) for each in absences)])
    plain = _with_logs(plain, grid, periods, known, forms)
    bends = [
        own
        for each in plain
        if not option_for(each.name, options).sign
        and (own := forms.get(each.name, [])[1:] or _bends(each, grid))
    ]
    columns = plain + [each for own in bends for each in own] * (len(bends) <= BENDING_REGRESSORS)
    x = np.column_stack([*(each.column(grid.x[each.name]) for each in columns), known])
    lags = [option_for(each.name, options).lags for each in plain]
    given = [
        each.model_copy(update={"source": j})
        for j, own in enumerate(plain)
        for each in lent.get(own.name, ())
        if isinstance(each, Response) and lags[j] is None
    ]
    responses = _responses(plain, lags, given, grid, periods, x, steps_per_year)
    return [*columns, *absences, *responses]


def centred(name: str, x: Floats, y: Floats) -> Regressor:
    """Centre it on its median, so that the trend is the usual level; a flag on 0, if it can."""
    filled = bool(np.isnan(x[~np.isnan(y)]).any())
    if not len(values := np.sort(x[~np.isnan(x + y)])):
        return Regressor(name=name, filled=filled)
    centre, seen = values[len(values) // 2], (values[0], values[-1])
    if np.isin(values, (0, 1)).all():
        centre = float(values.mean() > 1 - AT_REST)
    return Regressor(name=name, centre=centre, seen=seen, span=span_of(values), filled=filled)


def _bends(own: Regressor, grid: Grid) -> list[Regressor]:
    values = grid.x[own.name][~np.isnan(grid.x[own.name] + grid.y)]
    if len(values) < BENDING_VALUES or len(np.unique(values)) < BENDING_LEVELS:
        return []
    knots = np.unique(np.quantile(values, BENDS))
    inside = knots[(values.min() < knots) & (knots < values.max())].tolist()
    bends = []
    for knot in inside:  # less its straight part, which is the regressor's own column's to take
        bend = own.model_copy(update={"centre": knot, "above": True})
        slope = np.polyfit(
            (bend.scaled(values) - knot) / own.span, bend.column(values) / own.span, 1
        )[0]
        bend = bend.model_copy(update={"line": (0.0, slope)})
        bends.append(
            bend.model_copy(update={"line": (bend.column(np.array(own.centre)).item(), slope)})
        )
    return bends


def _with_logs(
    plain: list[Regressor],
    grid: Grid,
    periods: Sequence[float],
    known: Floats,
    settled: Collection[str],
) -> list[Regressor]:
    """Let each positive regressor act by an elasticity, unless its own value fits better."""
    ranges = np.array([each.seen or (0.0, 0.0) for each in plain])
    able = np.flatnonzero((ranges[:, 0] > 0) & [each.name not in settled for each in plain])
    if not len(able) or (grid.y < 0).any():
        return plain
    logs = [each.model_copy(update={"log": each.log or j in able}) for j, each in enumerate(plain)]
    odds = _NARROW - np.log(ranges[able, 1] / ranges[able, 0])
    y = np.where(grid.y > 0, grid.y, np.nan)
    if (y[-_SEARCHED:] > 0).sum() >= LEAST_VALUES and np.nanmin(y) < np.nanmax(y):
        x, other = (
            np.column_stack([c.column(grid.x[c.name]) for c in own]) for own in (logs, plain)
        )
        tried = able[:MOST_CAUSES]
        odds[:MOST_CAUSES] += _log_evidence(grid, periods, y, np.hstack([x, known]), other, tried)
    chosen = set(able[odds >= 0].tolist())
    return [logs[j] if j in chosen else each for j, each in enumerate(plain)]


def _log_evidence(
    grid: Grid, periods: Sequence[float], y: Floats, x: Floats, plain: Floats, able: Ints
) -> Floats:
    """Return how much better each of these columns of x fits than its plain form does.

    Each may have the scale of y that suits it: the log, or y's own.
    """
    recent, fits = slice(-_SEARCHED, None), []
    for z, slope in ((np.log(y), 1 / y), (y, y * 0 + 1)):
        background = background_of(grid.calendar, periods, z, x, recent)
        X, white = background.white(background.x), background.white(background.z[:, None])[:, 0]
        others = background.white(np.nan_to_num(plain[recent]))
        noises = [background.fit(X, white).noise]
        for j in able:
            own = X.copy()
            own[:, j] = others[:, j] / max(np.nanmax(np.abs(plain[recent, j]), initial=0), 1e-300)
            noises.append(background.fit(own, white).noise)
        scale = np.log(np.nanstd(z[recent]) + 1e-300) - np.nanmean(np.log(slope[recent]))
        fits.append(-background.count * (np.log(noises) / 2 + scale + background.level.gain))
    best = np.max(fits, axis=0)
    return np.asarray(best[0] - best[1:])


def _responses(
    plain: Sequence[Regressor],
    lags: Sequence[int | None],
    lent: Sequence[Response],
    grid: Grid,
    periods: Sequence[float],
    x: Floats,
    rate: float,
) -> list[Response]:
    """Return the lags that the caller has given, and the shapes that the series shows."""
    given, blanks, signals, recent = (
        [*lent],
        list[Response](),
        list[Signal](),
        slice(-_SEARCHED, None),
    )
    z = _logs(grid.y)
    values = int((~np.isnan(z[recent])).sum())
    usual = round(np.interp(np.log(rate), np.log(_STEPS_A_YEAR), _LAGS))
    for j, (regressor, asked) in enumerate(zip(plain, lags, strict=True)):
        own, blank = (
            np.nan_to_num(x[:, j]),
            Response(of=regressor.name, source=j, anchor="lag", weights=()),
        )
        given += [blank.model_copy(update={"weights": each}) for each in _hats(asked or 0)]
        if asked == 0 or j >= MOST_CAUSES or values < LEAST_VALUES or not own[recent].any():
            continue
        most = 0 if asked else min(usual, values // VALUES_A_LAG)
        occasions = occasions_of(own)[recent]
        lengths = _campaigns(own)
        edge = min(int(np.median(lengths)) * 3 // 5, CAMPAIGN_STEPS) if lengths else 0
        for anchor, count in (
            ("lag", most),
            ("after", most * bool(edge)),
            ("start", edge),
            ("end", edge),
        ):
            if count:
                columns = offsets_of(own, anchor, count)
                # What came before the series is unknown, and must not explain how it began.
                unknown = ~np.tri(len(own), count, -1, bool) & (anchor in ("lag", "after"))
                columns = np.where(unknown, columns.mean(axis=0), columns)
                columns = columns[recent] / np.abs(own).max()
                signals.append(Signal(columns, lag_shapes(count), occasions, j, 0.0))
                blanks.append(
                    blank.model_copy(
                        update={"anchor": anchor, "lengths": lengths * (anchor != "lag")}
                    )
                )
    if not signals or np.nanmin(z[recent]) == np.nanmax(z[recent]):
        return given
    lagged = [
        offsets_of(np.nan_to_num(x[:, each.source]), each.anchor, len(each.weights)) @ each.weights
        for each in given
    ]
    background = background_of(grid.calendar, periods, z, np.column_stack([x, *lagged]), recent)
    signals = [each._replace(cost=float(np.log(len(signals) / HAS_SHAPE))) for each in signals]
    for i, shape in find_curves(background, signals, MOST_SHAPES):
        weights = signals[i].shapes.weights[shape]
        for piece in _pieces(weights) if blanks[i].anchor == "lag" else [weights]:
            kept = rounded(np.trim_zeros(piece, "b"))
            given.append(blanks[i].model_copy(update={"weights": kept, "found": True}))
    return list(dict.fromkeys(given))


def _pieces(weights: Floats) -> list[Floats]:
    """Cut a shape into stretches of like weight, since it is itself known only roughly."""
    stretches = (PIECES * (weights.cumsum() - weights / 2) / weights.sum()).astype(int)
    pieces = [weights * (stretches == each) for each in np.unique(stretches[weights > 0])]
    return [each / each.max() for each in pieces]


def _logs(y: Floats) -> Floats:
    """Return the values on which effects are looked for. Zeros among amounts are closures."""
    if (y < 0).any() or not (y > 0).any():
        return y
    if looks_like_counts(y):
        return np.asarray(np.log(y + ZERO_SHIFT * np.nanmean(y) * (y == 0).any()))
    return np.log(np.where(y > 0, y, np.nan))


def _campaigns(own: Floats) -> tuple[int, ...]:
    """Return the lengths of the latest runs, if the regressor rests at its centre between them."""
    lengths = run_lengths(own)[:-1][(own[:-1] != 0) & (own[1:] == 0)]
    lengths = lengths[lengths <= LONGEST_CAMPAIGN][-50:]
    return tuple(lengths.tolist()) if len(lengths) > 1 and (own == 0).mean() >= AT_REST else ()


def _hats(lags: int) -> list[tuple[float, ...]]:
    """Return shapes whose sums are the broken lines over so many lags, finest at the first."""
    steps = np.arange(1, lags + 1)
    knots = np.linspace(1, np.sqrt(lags), OWN_LAGS) ** 2 if lags > OWN_LAGS else steps
    knots = np.unique(np.rint(knots))
    return [rounded(np.trim_zeros(np.interp(steps, knots, row), "b")) for row in np.eye(len(knots))]
