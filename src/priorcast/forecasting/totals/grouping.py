"""Which series are in which group."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # which loads each of its parts, all slow to import, when that is first used

from priorcast.core.totals.reconciliation import Sums
from priorcast.data.calendar import Calendar
from priorcast.errors import InvalidInput


class Entry(NamedTuple):
    """What has to be known of every series before any is forecast."""

    id: str | int
    tags: Sequence[str]
    calendar: Calendar | None
    freq: str | None
    n: int


class Groups(NamedTuple):
    by: list[dict[str, str]]
    sums: Sums

    @property
    def ids(self) -> list[str]:
        return [",".join(f"{k}={v}" for k, v in each.items()) or "total" for each in self.by]

    @property
    def members(self) -> list[list[int]]:
        """Each group's series, by their places among the entries."""
        return [each.tolist() for each in np.split(self.sums.indices, self.sums.indptr[1:-1])]


def named(ids: Sequence[str | int]) -> str:
    """Return a few of the ids, for a message."""
    more = f" and {len(ids) - 5:,} more" if len(ids) > 5 else ""
    return ", ".join(repr(each) for each in ids[:5]) + more


def group(entries: Sequence[Entry], groupings: Sequence[Sequence[str]]) -> Groups:
    """Return the groups of each grouping in turn, in the order of their values."""
    values = {name: _values_of(entries, name) for names in groupings for name in names}
    by: list[dict[str, str]] = []
    rows: list[int] = []
    for names in groupings:
        keys = [tuple(values[name][i] for name in names) for i in range(len(entries))]
        places = {key: len(by) + i for i, key in enumerate(sorted(set(keys)))}
        by += [dict(zip(names, key, strict=True)) for key in places]
        rows += [places[key] for key in keys]
    columns = np.tile(np.arange(len(entries)), len(groupings))
    return Groups(
        by, scipy.sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(by), len(entries)))
    )


def _values_of(entries: Sequence[Entry], name: str) -> list[str]:
    prefix = f"{name}="
    found = [
        {t.removeprefix(prefix) for t in each.tags if t.startswith(prefix)} for each in entries
    ]
    if lacking := [each.id for each, values in zip(entries, found, strict=True) if not values]:
        raise InvalidInput(
            "missing_tag",
            f"aggregate groups by {name!r}, but that tag is missing from series {named(lacking)}. "
            f"Give each a tag such as {name}=other, or leave it out of the request.",
            ("aggregate",),
        )
    if several := [each.id for each, values in zip(entries, found, strict=True) if len(values) > 1]:
        raise InvalidInput(
            "ambiguous_tag",
            f"The tag {name!r} has several values in series {named(several)}, which would be "
            "counted twice. Keep one.",
            ("aggregate",),
        )
    return [values.pop() for values in found]
