"""Listing stored series."""

from collections.abc import Sequence

from priorcast.service.series.results import SeriesPage
from priorcast.service.series.state.description import summary_of
from priorcast.service.series.state.series import bare
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.database import database


def list_series(*, cursor: str, limit: int, text: str, tags: Sequence[str]) -> SeriesPage:
    """Return a page of series. The cursor is the last id, in hexadecimal to suit a URL."""
    after = bytes.fromhex(cursor).decode(errors="replace").replace("\0", "")
    with database().read() as connection:
        found = series_rows.page(connection, after=after, limit=limit + 1, text=text, tagged=tags)
        labels = series_rows.tags_of(connection, [row.key for row in found])
    return {
        "series": [summary_of(bare(row), labels[row.key]) for row in found[:limit]],
        "next_cursor": found[limit - 1].id.encode().hex() if len(found) > limit else None,
    }
