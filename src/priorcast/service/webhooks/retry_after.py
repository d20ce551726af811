"""The Retry-After header, which both the sender of webhooks and the client obey."""

import time
from datetime import UTC
from email.utils import parsedate_to_datetime


def seconds_asked(header: str | None) -> float | None:
    """Return the wait that the header gives in seconds or as a date; None if it gives neither."""
    text = (header or "").strip()
    if text.isdecimal():
        return float(text)
    try:
        date = parsedate_to_datetime(text)
        return max(date.replace(tzinfo=date.tzinfo or UTC).timestamp() - time.time(), 0.0)
    except (ValueError, OverflowError):
        return None
