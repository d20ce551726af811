"""The window of `keep_steps`, which no single update may move so that history is lost for good.

After a leap the window is held: nothing more is deleted until the series has gone on as far again.
A leap over a gap may be a mistyped date, so it also pauses the window, and the old steps stay in
sight and open to the feed. Cutting off the leap ends the hold, and puts the window back.
"""

from priorcast.service.series.state.series import Series

NOTABLE_GAP = 12  # steps


def is_leap(series: Series, last: int, skipped: int) -> bool:
    """Return whether an update that ends at `last` moves the window far, or over a gap."""
    keep = series.config.keep_steps
    if not keep or not series.last or last - keep < series.first:
        return False
    if series.is_held and series.config.paused and last < series.config.held_until:
        return False
    return _is_gap(keep, skipped) or last - series.last >= max(NOTABLE_GAP, keep / 2)


def first_spared(series: Series) -> int:
    """Return the first step that a leap from here has to spare."""
    return released(series).first


def held(series: Series, last: int, skipped: int) -> Series:
    """Return the series, trimmed to `first_spared`, with its window held for a leap to `last`."""
    keep = series.config.keep_steps or 0
    passed = last - keep + 1 - series.config.first
    return series.configured(held_until=last + min(passed, keep), paused=_is_gap(keep, skipped))


def first_after_cut(series: Series, last: int) -> int:
    """Return the first step that is to stay when the end is cut off after `last`."""
    if not series.is_held:
        return series.first
    return max(series.config.first, min(series.first, last - (series.config.keep_steps or 0) + 1))


def after_cut(series: Series, last: int) -> Series:
    """Return the series with any hold ended, if the cut after `last` is as long as a leap."""
    return (
        released(series) if _is_gap(series.config.keep_steps or 0, series.last - last) else series
    )


def released(series: Series) -> Series:
    return series.configured(held_until=0, paused=False) if series.config.held_until else series


def _is_gap(keep: int, skipped: int) -> bool:
    return skipped >= min(NOTABLE_GAP, keep / 2)
