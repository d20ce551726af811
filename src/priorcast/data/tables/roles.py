"""Which columns hold the time, the series' names, the values and the regressors."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from itertools import pairwise
from typing import NoReturn

import numpy as np

from priorcast.core.arrays import Ints
from priorcast.data.tables import names
from priorcast.data.tables.cells import Column, key_of, listed, number_distinct, shape_of
from priorcast.data.tables.date_forms import is_time_of_day
from priorcast.data.tables.kinds import Kind, usual_kind
from priorcast.data.tables.label_columns import (
    are_days_in_digits,
    count_parts,
    in_digits,
    is_code,
    is_label,
    year_and_part,
)
from priorcast.data.tables.numbers import has_unit
from priorcast.data.tables.options import TableOptions
from priorcast.data.tables.stock import Marks, are_flags, marks_of
from priorcast.errors import Caveat, InvalidInput, remedies


@dataclass
class Roles:
    """Hands out each column once: to the option that names it, or by heading and content."""

    columns: list[Column]
    options: TableOptions
    warnings: list[Caveat]
    tag_names: Mapping[str, str]  # each with the option that names it
    tags: dict[str, Column] = field(init=False)
    free: dict[Column, Kind] = field(init=False)
    given: dict[str, list[Column] | None] = field(init=False)
    marks: list[Marks] = field(init=False, default_factory=list)

    def __post_init__(self) -> None:
        self.free = {column: usual_kind(column.cells) for column in self.columns}
        if sizes := [c for c in self._of_kind(Kind.NUMBER) if _is_size(c)]:
            others = set(self._of_kind(Kind.NUMBER)) - set(sizes)
            if any(not _is_counter(column) for column in others):
                self.free |= dict.fromkeys(sizes, Kind.TEXT)
        rivalled = any(names.is_time(column.key) for column in self._of_kind(Kind.DATE))
        codes = [
            column for column in self._of_kind(Kind.DATE) if is_code(column, rivalled=rivalled)
        ]
        self.free |= dict.fromkeys(codes, Kind.TEXT)
        self.tags = {name: self._tag(name) for name in self.tag_names}
        self.given = {
            option: self._named(option, getattr(self.options, option))
            for option in ("time_col", "id_col", "target_col", "x_cols", "censored_col")
        }
        self._take([column for column in self.free if column.aside])

    def time(self, *, scattered: bool = False) -> list[Column]:
        """Return no column, one, or the parts of a date from the largest."""
        if (given := self.given["time_col"]) is not None:
            return given
        if exact := self._headed({"ds"}):
            return self._take(self._only(exact, "time_col", "the time"))
        dates = self._of_kind(Kind.DATE)
        parts = year_and_part(list(self.free), scattered=scattered)
        if len(parts) > 1 and dates == parts[:1]:  # years such as FY2024
            dates = []
        if len(dates) > 1:
            dates = [column for column in dates if (column.cells != "").all()] or dates
            # A date beside its own month or quarter is no rival to them.
            counts = [len(set(column.cells[:1000].tolist())) for column in dates]
            dates = [column for column, n in zip(dates, counts, strict=True) if n == max(counts)]
            dates = [column for column in dates if names.is_time(column.key)] or dates
            dates = [column for column in dates if names.START.search(column.key)] or dates
        if dates:
            clocks = [c for c in self._of_kind(Kind.TEXT) if is_time_of_day(shape_of(c.cells[0]))]
            clocks = clocks or [c for c in self._headed(names.HOURS) if c not in dates]
            date = self._only(dates, "time_col", "the time")
            return self._take(date + clocks[:1] * (":" not in date[0].cells[-1] + date[0].cells[0]))
        heading = names.period_heading(parts[-1].key) if parts else None
        if heading and heading.letter == "P" and (day := self._headed(names.DAYS)[:1]):
            return self._take(parts + day + self._headed(names.HOURS)[:1])
        if len(self.columns) == 1:  # of values, unless it is headed as labels
            return self._take(
                parts or [c for c in self.labels() if names.is_time(c.key) and in_digits(c)]
            )
        labels = [
            column
            for column in self._of_kind(Kind.NUMBER)
            if in_digits(column, scattered=scattered)
        ]
        if parts or labels:  # a year alone is the last resort
            choices = [parts] * (len(parts) > 1) + [[column] for column in labels]
            return self._take(max(choices or [parts], key=_count_times))
        timed = [c for c in self._headed(names.TIMES) if c.key != "data" or c is self.columns[0]]
        timed = timed or self.labels() or list(filter(are_days_in_digits, self.free))
        timed = timed or [
            a for a, b in pairwise(self.columns[:8]) if a in self.free and count_parts(a, b)
        ]
        first = self.columns[0]
        years = first in self.free and first.key not in names.TARGETS and 1700 <= _run(first) < 2100
        return self._take((timed or self._headed(names.STEPS) or [first] * years)[:1])

    def stock(self, regressors: Collection[str]) -> list[Marks]:
        """Return the columns that say where stock ran out, but none that is among `regressors`."""
        if (given := self.given["censored_col"]) is not None:
            self.marks = list(map(marks_of, given))
            return self.marks
        headed = self._headed((names.CENSORED | names.IN_STOCK) - set(map(key_of, regressors)))
        tags = self.tags.values()
        found = [m for column in headed if column not in tags and are_flags(m := marks_of(column))]
        others = set(self._of_kind(Kind.NUMBER)) - {*tags, *(marks.column for marks in found)}
        valued = self.given["target_col"] or self._headed(names.TARGETS | names.LIKELY_TARGETS)
        if found and (valued or not all(map(_is_counter, others))):  # or else they are the values
            self.marks = found
            self._take([marks.column for marks in found])
        return self.marks

    def give_back(self, column: Column) -> None:
        """Make a column free again, in its own place among the others."""
        kinds = self.free | {column: usual_kind(column.cells)}
        self.free = {each: kinds[each] for each in self.columns if each in kinds}

    def ids(self, position: Ints | None, *, expected: bool) -> list[Column]:
        """Return the columns that tell series apart, given each row's place in time."""
        if (given := self.given["id_col"]) is not None:
            return given
        tags = [column for column in self.tags.values() if column in self.free]
        self.free |= dict.fromkeys(tags, Kind.TEXT)
        if exact := [c for c in self._headed({"uniqueid"}) if (c.cells != "").any()]:
            return self._take(self._only(exact, "id_col", "the series' names"))
        headed = [c for c in self._headed(names.IDS) if (c.cells != "").any()]
        if expected and len(headed) == 1:
            return self._take(headed)
        if tags and set(headed) <= set(tags):
            keys = [number_distinct(column.cells.tolist())[1] for column in tags]
            if position is None or _count_distinct([position, *keys]) == len(position):
                return self._take(tags)
        labels = list(dict.fromkeys(headed + self._of_kind(Kind.TEXT)))[:12]
        codes = {column: number_distinct(column.cells.tolist())[1] for column in labels}
        n = len(self.columns[0])
        varied = [column for column in labels if 0 < codes[column].max() < n - 1]
        if position is None or (distinct := _count_distinct([position])) == n:
            repeating = [column for column in headed if column in varied or not codes[column].any()]
            if position is not None:
                repeating = [c for c in repeating if c.key in names.SURE_IDS or c not in varied]
            return self._take(repeating[:1])

        def separates(columns: list[Column]) -> bool:
            found = _count_distinct([position, *(codes[column] for column in columns)])
            return n - found <= (n - distinct) / 10

        if enough := [column for column in varied if separates([column])]:
            if len({int(codes[column].max()) for column in enough}) == 1:
                enough = enough[:1]  # a code and its description
            enough = [column for column in enough if column in headed] or enough
            return self._take(self._only(enough, "id_col", "the series' names"))
        if varied and separates(varied):
            for column in reversed(varied.copy()):
                if separates(fewer := [other for other in varied if other is not column]):
                    varied = fewer
            message = f"Each combination of {listed(c.name for c in varied)} was read as a series."
            self.warnings.append(Caveat(code="columns_assumed", message=message))
            return self._take(varied)
        if named := [column for column in headed if column in varied]:
            return self._take(named[:1])
        if 3 * distinct <= 2 * n:
            self._refuse_numbered_series(position, distinct)
        return []

    def _refuse_numbered_series(self, position: Ints, distinct: int) -> None:
        """A column of store numbers, say, would otherwise pass for values or a regressor."""
        numeric = self._of_kind(Kind.NUMBER)
        for column in numeric[:12] if len(numeric) > (not self.given["target_col"]) else ():
            firsts, codes = number_distinct(column.cells.tolist())
            few = len(firsts) * distinct <= 2 * len(column) and column.key not in names.TARGETS
            if few and _count_distinct([position, codes]) == len(column):
                taken = [c for c in self.columns if c not in self.free]
                pairs = [pair for c in taken for pair in ([c, column], [column, c])]
                pairs = [p for p in pairs if count_parts(*p) and _count_times(p) > distinct]
                both = [f"{year.name},{part.name}" for year, part in pairs[:1]]
                detail = f"Times repeat, and column {column.name!r} tells their rows apart. Give "
                detail += "".join(
                    f"time_col={each} if it counts a year's periods, " for each in both
                )
                detail += f"id_col={column.name} if it names series, or else id_col=none."
                choices = remedies("time_col", *both) + remedies("id_col", column.name, "none")
                raise InvalidInput("ambiguous_columns", detail, ("id_col",), choices)

    def targets(self, *, long_form: bool) -> list[Column]:
        """Return the columns to forecast."""
        self._take([column for column in self.tags.values() if column in self.free])
        if given := self.given["target_col"]:
            return given
        if exact := self._headed({"y"}):
            return self._take(self._only(exact, "target_col", "the values"))
        numeric = [column for column in self._of_kind(Kind.NUMBER) if not _is_counter(column)]
        numeric = [column for column in numeric if not is_label(column)]
        numeric = [c for c in numeric if c.named] or numeric or self._of_kind(Kind.NUMBER)
        if not numeric:
            if rest := self._headed(names.TARGETS | names.LIKELY_TARGETS) or list(self.free)[-1:]:
                return self._take(rest[:1])  # its reader names the first cell that is no number
            self._refuse("no_values", "target_col", "The table has no column of numbers.")
        if len(numeric) == 1:
            return self._take(numeric)
        flagged = bool(self.marks) or any(map(_is_flag, numeric))
        regressed = long_form or flagged or _one_stops_early(numeric)
        likely = names.TARGETS | names.LIKELY_TARGETS if regressed else names.TARGETS
        chosen = [column for column in numeric if column.key in likely]
        if len(chosen) == 1:
            message = f"Column {chosen[0].name!r} was taken as the values to forecast."
        elif long_form or not any(column.named for column in numeric):
            return self._only(chosen or numeric, "target_col", "the values")
        else:
            chosen = numeric
            message = (
                f"Each of the columns {listed(c.name for c in numeric)} was read as a series. To "
                f"forecast one with the others as regressors, give target_col={numeric[0].name}."
            )
        others = [column.name for column in numeric[:8] if [column] != chosen]
        choices = remedies("target_col", *others)
        self.warnings.append(Caveat(code="columns_assumed", message=message, remedies=choices))
        return self._take(chosen)

    def targets_or_empty(self, *, long_form: bool) -> list[Column]:
        """Do as `targets` does, where a series may be new. Empty columns come last."""
        likely, tags = names.TARGETS | names.LIKELY_TARGETS, self.tags.values()
        empty = [c for c in self._of_kind(Kind.EMPTY) if c.named and c not in tags]
        headed = self._headed(likely)
        if len(headed) == 1 and headed[0] in empty and not self.given["target_col"]:
            self.given["target_col"] = self._take(headed)  # so the numbers beside it are regressors
        chosen = self.targets(long_form=long_form)
        if long_form or self.given["target_col"] or (len(chosen) == 1 and chosen[0].key in likely):
            return chosen
        return chosen + self._take([c for c in empty if c in self.free and not _is_counter(c)])

    def labels(self) -> list[Column]:
        """Return the free columns of numbers that name periods, as Fiscal Week beside Date does."""
        return [c for c in self._of_kind(Kind.NUMBER) if is_label(c) and not _is_counter(c)]

    def spare(self, wanted: Collection[str] = ()) -> tuple[list[Column], list[Column]]:
        """Return the columns of numbers, and those of text, that could still be regressors.

        Labels could only if they are `wanted`.
        """
        labels = {c for c in self.labels() if c.key not in map(key_of, wanted)}
        could = [c for c in self.free if c.named and not _is_counter(c) and c not in labels]
        numeric = [column for column in could if self.free[column] is Kind.NUMBER]
        wordy = [c for c in could if self.free[c] in (Kind.TEXT, Kind.EMPTY)]
        return numeric, [column for column in wordy if column.key not in names.WEEKDAYS]

    def _tag(self, name: str) -> Column:
        if not (found := self._matching(name)):
            cause = f"{self.tag_names[name]} names {name[:40]!r}, but no column has that heading."
            self._refuse("unknown_column", self.tag_names[name], cause)
        return found[0]

    def _of_kind(self, kind: Kind) -> list[Column]:
        return [column for column, found in self.free.items() if found is kind]

    def _headed(self, keys: set[str]) -> list[Column]:
        return [column for column in self.free if column.key in keys]

    def _take(self, columns: list[Column]) -> list[Column]:
        for column in columns:
            del self.free[column]
        return columns

    def _only(self, columns: list[Column], option: str, what: str) -> list[Column]:
        if len(columns) > 1:
            rivals = listed(column.name for column in columns)
            same = columns[0].name == columns[1].name
            remedy = "Rename all but one" if same else f"Choose, as in {option}={columns[0].name}"
            detail = f"Any of the columns {rivals} could hold {what}. {remedy}."
            choices = [] if same else remedies(option, *(column.name for column in columns[:8]))
            raise InvalidInput("ambiguous_columns", detail, (option,), choices)
        return columns

    def _named(self, option: str, text: str | None) -> list[Column] | None:
        if text is None:
            return None
        if not self._matching(text) and text.strip().lower() in ("", "none"):
            return []
        chosen = []
        for name in [text] if self._matching(text) else text.split(","):
            if not (found := self._matching(name)):
                near = get_close_matches(name[:80], [column.name[:80] for column in self.free], 1)
                hint = f" Did you mean {option}={near[0]}?" if near else ""
                cause = f"{option} names {name[:40]!r}, but no column free for it has that heading."
                self._refuse("unknown_column", option, cause + hint, near)
            chosen += self._take(self._only(found, option, f"{name[:40]!r}"))
        return chosen

    def _matching(self, name: str) -> list[Column]:
        exact, key = [column for column in self.free if column.name == name.strip()], key_of(name)
        return exact or [column for column in self.free if key and key_of(column.name) == key]

    def _refuse(self, code: str, option: str, cause: str, near: Sequence[str] = ()) -> NoReturn:
        headings = listed((column.name for column in self.columns), most=20)
        choices = remedies(option, *near or [column.name for column in self.free][:8])
        raise InvalidInput(code, f"{cause} The columns are {headings}.", (option,), choices)


def _count_times(parts: list[Column]) -> int:
    return len(set(zip(*(part.cells.tolist() for part in parts), strict=True)))


def _count_distinct(keys: list[Ints]) -> int:
    if (keys[0][1:] > keys[0][:-1]).all():
        return len(keys[0])
    order = np.lexsort(keys)
    return 1 + int(np.any([np.diff(key[order]) != 0 for key in keys], axis=0).sum())


def _run(column: Column) -> int:
    """Return the least of a column of consecutive whole numbers; -1 for any other column."""
    texts = column.cells[:200].tolist()
    if len(texts) < 3 or not all(t.isascii() and t.isdigit() and len(t) < 9 for t in texts):
        return -1
    numbers = [int(text) for text in texts]
    return min(numbers) if set(np.diff(numbers).tolist()) in ({1}, {-1}) else -1


def _is_flag(column: Column) -> bool:
    values = {text.lower() for text in column.cells[:1000].tolist()} - {""}
    return values in ({"0", "1"}, {"true", "false"}, {"yes", "no"})


def _is_size(column: Column) -> bool:
    """Say whether a column's numbers with units are names, as 500g and 1kg are of packs."""
    sample = column.cells[:: max(len(column) // 200, 1)].tolist()
    distinct = set(sample) - {""}
    few = len(distinct) <= len(sample) / 3 or column.key in names.IDS
    return few and all(has_unit(shape_of(text)) for text in distinct)


def _one_stops_early(columns: list[Column]) -> bool:
    return sum(not column.cells[-1] for column in columns) == 1


def _is_counter(column: Column) -> bool:
    """Say whether a column numbers the rows or repeats part of the date, and measures nothing."""
    if not column.named or column.key in names.STEPS:
        return _run(column) in (0, 1)
    return column.key != "data" and (column.key in names.IDS or column.key in names.TIMES)
