"""Series data as users send it, to values on a regular grid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NoReturn, Self

import numpy as np
from numpy.typing import NDArray

from priorcast.core.arrays import NO_FLAGS, Flags, Floats, Ints
from priorcast.data.calendar import Calendar, stamps_to_utc
from priorcast.data.categories import is_usual
from priorcast.data.frequency import HOUR, SECOND, parse_frequency
from priorcast.data.inference import infer_calendar
from priorcast.data.labels import dated
from priorcast.data.stamps import parse_stamp, parse_stamps
from priorcast.data.zones import zone_name, zones_repeating
from priorcast.errors import Caveat, InvalidInput, Loc, remedies, remedy
from priorcast.schema import LARGEST_INPUT

Values = Sequence[float | None] | Floats
Duplicates = Literal["error", "sum", "mean", "last"]
Absent = Literal["missing", "zero"]
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


@dataclass(frozen=True)
class Grid:
    """One value a step, NaN where there is none. `freq` is the calendar's, or as given."""

    y: Floats
    x: dict[str, Floats] = field(default_factory=dict)
    calendar: Calendar | None = None
    warnings: list[Caveat] = field(default_factory=list)
    freq: str | None = None
    # The steps whose values are only lower bounds. It is empty, or as long as y.
    censored: Flags = field(default_factory=lambda: NO_FLAGS)

    @property
    def periods(self) -> tuple[float, ...]:
        """The natural seasonal periods in steps, shortest first; none if `freq` is unknown."""
        if self.calendar:
            return self.calendar.periods
        return periods_of(self.freq) if self.freq else ()

    @property
    def regressors(self) -> dict[str, Floats]:
        """The columns of x for a model to regress on: all but the usual one of each category."""
        return {name: values for name, values in self.x.items() if not is_usual(name)}

    def after(self, n: int) -> Self:
        """Return the series without its first n steps."""
        x = {name: values[n:] for name, values in self.x.items()}
        calendar = self.calendar and self.calendar.shifted(n)
        return replace(self, y=self.y[n:], x=x, calendar=calendar, censored=self.censored[n:])

    def head(self, n: int) -> Self:
        x = {name: values[:n] for name, values in self.x.items()}
        return replace(self, y=self.y[:n], x=x, censored=self.censored[:n])


def periods_of(freq: str) -> tuple[float, ...]:
    return parse_frequency(freq).periods


def to_grid(
    y: Values,
    *,
    ds: Sequence[str] | None = None,
    x: Mapping[str, Values] | None = None,
    freq: str | None = None,
    timezone: str | None = None,
    duplicates: Duplicates = "error",
    absent: Absent = "missing",
    censored: Sequence[bool | None] | Flags | None = None,
    max_steps: int,
) -> Grid:
    """Sort rows into steps, settle repeats and make a step with no row NaN or 0."""
    values = _column(y, ("y",), len(y))
    columns = {name: _column(v, ("x", name), len(y)) for name, v in (x or {}).items()}
    if censored is not None:
        _check_length(len(censored), ("censored",), len(y))
    bounds = np.array(censored, bool) if censored is not None and any(censored) else NO_FLAGS
    if ds is not None:
        _check_length(len(ds), ("ds",), len(y))
    if timezone is not None:
        timezone = zone_name(timezone)
    if ds is None or not len(ds):
        if freq is not None:
            parse_frequency(freq)
        if len(y) > max_steps:
            detail = f"y has {len(y):,} values, over the limit of {max_steps:,}. Send the latest."
            raise InvalidInput("too_many_steps", detail, ("y",))
        return Grid(values, columns, freq=freq, censored=bounds)

    ds = dated(ds, freq)
    stamps = parse_stamps(ds)
    calendar, warnings = infer_calendar(stamps, ds, freq, timezone)
    t, gathered = calendar.place(stamps, ds, snap=duplicates != "error")
    ordered = bool((t[1:] > t[:-1]).all())
    first, last = (int(t[0]), int(t[-1])) if ordered else (int(t.min()), int(t.max()))
    n = last - first + 1
    if n > max_steps:
        _refuse_span(ds, t, calendar, max_steps)
    if first != 1:
        calendar = calendar.shifted(first - 1)
    if gathered:
        message = (
            f"{gathered:,} stamps between the steps of freq {calendar.freq!r} were gathered into "
            f"them by {duplicates}. The first and last steps may be incomplete."
        )
        warnings.append(Caveat(code="stamps_gathered", message=message))
    if ordered and n == len(t):
        return Grid(values, columns, calendar, warnings, calendar.freq, bounds)

    # Within a step, rows run by time and then as given, which is what "last" means.
    order = np.lexsort((stamps_to_utc(stamps, None), t)) if gathered else t.argsort(kind="stable")
    clocks = calendar.step_seconds * SECOND <= HOUR and not calendar.utc
    rows = _Rows(order, t[order] - first, n, "ds", ds, clocks)
    bounds = rows.flags(bounds, values, duplicates)
    values, columns = rows.merge_all(values, columns, duplicates)
    grid = Grid(values, columns, calendar, warnings, calendar.freq, bounds)
    rowless = np.bincount(rows.index, minlength=n) == 0
    if absent == "zero":
        return with_zeros(grid, rowless)
    if rowless.any():
        warnings.append(_missing_steps(calendar, rowless))
    return grid


def with_zeros(grid: Grid, rowless: NDArray[np.bool_]) -> Grid:
    """Make these steps 0. There a flag is off, and any other regressor keeps its last value."""
    x = {}
    for name, values in grid.x.items():
        known = ~np.isnan(values)
        last = np.maximum.accumulate(np.where(known, np.arange(len(values)), 0))
        is_flag = np.isin(values[known], (0, 1)).all()
        x[name] = np.where(rowless, 0.0 if is_flag else values[last], values)
    return replace(grid, y=np.where(rowless, 0.0, grid.y), x=x)


def _missing_steps(calendar: Calendar, rowless: NDArray[np.bool_]) -> Caveat:
    message = (
        f"{rowless.sum():,} of the {len(rowless):,} steps at freq {calendar.freq!r} have no row "
        "and count as missing, not as zero. "
    )
    if calendar.step_seconds <= 86_400 and len(rowless) * calendar.step_seconds > 20 * 86_400:
        days = calendar.dates(np.flatnonzero(~rowless) + 1).astype(np.int64)
        seen = np.bincount((days + 3) % 7, minlength=7)
        if never := [name for name, count in zip(_WEEKDAYS, seen, strict=True) if not count]:
            message += f"No {' or '.join(never)} was ever seen, yet they are forecast. "
    message += 'If nothing was sold then, give "absent": "zero".'
    return Caveat(code="missing_steps", message=message, remedies=remedies("absent", "zero"))


def merge_steps(
    t: Ints,
    y: Floats,
    x: Mapping[str, Floats],
    duplicates: Duplicates,
    max_steps: int,
    absent: Absent = "missing",
    *,
    censored: Flags | None = None,
) -> Grid:
    """Do as `to_grid` does, for rows that are numbered by sorted steps `t` and have no dates."""
    n = int(t[-1] - t[0]) + 1
    if n > max_steps:
        raise InvalidInput(
            "too_many_steps",
            f"The steps run from {t[0]} at t[0] to {t[-1]} at t[{len(t) - 1}], over the limit of "
            f"{max_steps:,}. Correct a slip, or give time_col=none to take the rows as they come.",
            ("t",),
            remedies("time_col", "none"),
        )
    rows = _Rows(np.arange(len(t)), t - t[0], n, "t", t, False)
    bounds = censored if censored is not None and censored.any() else NO_FLAGS
    grid = Grid(*rows.merge_all(y, x, duplicates), censored=rows.flags(bounds, y, duplicates))
    return with_zeros(grid, np.bincount(rows.index) == 0) if absent == "zero" else grid


@dataclass(frozen=True)
class _Rows:
    """The rows in order of time, and the place of each on a grid of `n` steps."""

    order: Ints
    index: Ints
    n: int
    field: str
    times: Sequence[str] | Ints
    follows_clocks: bool  # so that a repeat may be the hour by which they went back

    def merge_all(
        self, y: Floats, x: Mapping[str, Floats], duplicates: Duplicates
    ) -> tuple[Floats, dict[str, Floats]]:
        # A price or a flag does not add up as sales do.
        how: Duplicates = "mean" if duplicates == "sum" else duplicates
        merged = self.merge(y, duplicates, "y")
        return merged, {name: self.merge(v, how, f"x[{name!r}]") for name, v in x.items()}

    def flags(self, censored: Flags, y: Floats, duplicates: Duplicates) -> Flags:
        """A step is censored if any row that counts toward its value is."""
        if not len(censored):
            return censored
        counted = np.where(np.isnan(y), np.nan, censored)
        return self.merge(counted, "last" if duplicates == "last" else "mean", "") > 0

    def merge(self, column: Floats, how: Duplicates, name: str) -> Floats:
        values = column[self.order]
        known = ~np.isnan(values)
        values, index = values[known], self.index[known]
        merged = np.full(self.n, np.nan)
        if not len(values):
            return merged
        repeat = index[1:] == index[:-1]
        if how == "error" and (clash := repeat & (values[1:] != values[:-1])).any():
            at = int(clash.argmax())
            self._refuse_repeat(column, name, *self.order[known][at : at + 2].tolist())
        if how in ("sum", "mean"):
            counts = np.bincount(index)[index] if how == "mean" else 1
            merged[index] = np.bincount(index, values / counts)[index]
            if np.isinf(merged).any():
                detail = f"The sum of {name} within a step overflows. Rescale it."
                raise InvalidInput("not_finite", detail, ("y",))
            if how == "sum" and (np.abs(merged) > LARGEST_INPUT).any():
                detail = f"The sum of {name} within a step passes {LARGEST_INPUT:g}. Rescale it."
                raise InvalidInput("value_too_large", detail, ("y",))
        else:
            final = np.append(~repeat, True)
            merged[index[final]] = values[final]
        return merged

    def _refuse_repeat(self, column: Floats, name: str, first: int, second: int) -> NoReturn:
        time = str(self.times[second])
        zones = zones_repeating(parse_stamp(time)[0]) if self.follows_clocks else []
        raise InvalidInput(
            "duplicate_timestamps",
            f"{self.field}[{first}] and {self.field}[{second}] are both {self.times[second]}, but "
            f"{name} is {column[first]:.12g} in one and {column[second]:.12g} in the other. Remove "
            f"one, or combine them with duplicates=mean, duplicates=sum or duplicates=last."
            + " If the clocks went back then, give timezone."
            * bool(zones),
            (self.field, second),
            remedies("timezone", *zones) + remedies("duplicates", "mean", "sum", "last"),
        )


def _label(loc: Loc) -> str:
    return f"{loc[0]}" + "".join(f"[{part!r}]" for part in loc[1:])


def _check_length(length: int, loc: Loc, n: int) -> None:
    if length != n:
        future = " Values for the horizon go in x_future." if loc[0] == "x" and length > n else ""
        raise InvalidInput(
            "length_mismatch",
            f"{_label(loc)} has {length:,} values but y has {n:,}. Give one for each value of "
            f"y.{future}",
            loc,
        )


def _column(values: Values, loc: Loc, n: int) -> Floats:
    _check_length(len(values), loc, n)
    column = np.array(values, np.float64)
    if np.isinf(column).any():
        loc = (*loc, int(np.isinf(column).argmax()))
        detail = f"{_label(loc)} is infinite. Give a finite number, or null for a missing value."
        raise InvalidInput("not_finite", detail, loc)
    return column


def _refuse_span(ds: Sequence[str], t: Ints, calendar: Calendar, max_steps: int) -> NoReturn:
    row = int(np.abs(t - np.median(t)).argmax())
    span = float(np.ptp(t)) * calendar.step_seconds * SECOND
    coarser = [
        remedy(f"Average the rows of each {unit}", freq=freq, duplicates="mean")
        for freq, unit in (("min", "minute"), ("h", "hour"), ("D", "day"), ("MS", "month"))
        if span / parse_frequency(freq).length + 2 <= max_steps
    ]
    raise InvalidInput(
        "too_many_steps",
        f"ds spans {int(np.ptp(t)) + 1:,} steps at freq {calendar.freq!r}, over the limit of "
        f"{max_steps:,} (PRIORCAST_MAX_POINTS). The stamp farthest from the rest is ds[{row}], "
        f"{ds[row]!r}. Correct it "
        "if it is a slip, send less history, or give a coarser freq with duplicates=mean.",
        ("ds", row),
        coarser[:2],
    )
