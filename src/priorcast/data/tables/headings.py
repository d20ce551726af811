"""Headings that take several rows, as a spreadsheet's groups or pandas' levels do."""

from priorcast.data.tables import names
from priorcast.data.tables.cells import Texts, key_of, shape_of
from priorcast.data.tables.date_forms import match_date
from priorcast.data.tables.kinds import Kind, kind_of

_MOST_ROWS = 4


def joined_headings(cells: Texts, header: int, kinds: list[Kind]) -> tuple[list[str], range]:
    """Return the headings and the rows that they take.

    Rows beside the header join it only where it leaves columns of numbers without distinct names.
    """
    own, numeric = cells[header].tolist(), [at for at, k in enumerate(kinds) if k is Kind.NUMBER]
    if numeric and numeric[0] == 0 and not own[0]:
        numeric = numeric[1:]  # an index
    named = [own[at] for at in numeric]
    if len(numeric) < 2 or (all(named) and len(set(named)) == len(named)):
        return own, range(header, header + 1)
    stop = header + 1
    while stop < min(header + _MOST_ROWS, len(cells) - 1) and _is_wordy(cells[stop], kinds):
        stop += 1
    for start in range(header, max(header - _MOST_ROWS, -1), -1):
        rows = [cells[row].tolist() for row in range(start, stop)]
        levels = [_spread([row[at] for at in numeric]) for row in rows]
        levels = [level for level in levels if any(level)]
        joined = [_join(list(filter(None, parts))) for parts in zip(*levels, strict=True)]
        whole = any(all(row[at] for at in numeric[:-1]) for row in rows)
        if len(levels) > 1 and whole and len(set(joined)) == len(joined):
            # Beside the levels' names, the lowest row says what the first columns hold.
            headings = [next(filter(None, column[::-1]), "") for column in zip(*rows, strict=True)]
            for at, name in zip(numeric, joined, strict=True):
                timed = not at and key_of(headings[at]) in names.TIMES  # as serial numbers
                headings[at] = headings[at] if timed else name
            return headings, range(start, stop)
    return own, range(header, header + 1)


def _is_wordy(row: Texts, kinds: list[Kind]) -> bool:
    """Say whether a row is of headings. Such a row may have numbers, but no date or step."""
    found = [kind_of(shape_of(text)) for text in row.tolist()]
    valued = [f for f, kind in zip(found, kinds, strict=True) if kind in (Kind.NUMBER, Kind.DATE)]
    if kinds[0] is Kind.DATE:
        return found[0] is not Kind.DATE
    return Kind.NUMBER not in valued and Kind.TEXT in valued


def _spread(texts: list[str]) -> list[str]:
    """Carry each heading rightwards over the blanks, which were a merged cell."""
    spread, last = [], ""
    for text in texts:
        spread.append(last := text or last)
    return spread


def _join(parts: list[str]) -> str:
    """A year over a month or a quarter is a period, and anything else a name."""
    period = " ".join(parts[::-1])
    return period if len(parts) == 2 and match_date(shape_of(period)) else "/".join(parts)
