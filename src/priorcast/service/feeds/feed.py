"""A feed as it is loaded: which samples it takes, and what it calls their series."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import orjson
from sqlalchemy import Connection

from priorcast.forecasting.schemas.requests import Modelling
from priorcast.service.feeds.schemas import FeedRequest
from priorcast.service.series.alerting import seconds_in
from priorcast.service.series.schemas import SeriesRequest
from priorcast.service.storage import feeds
from priorcast.service.storage.feeds import FeedRow
from priorcast.service.storage.receipts import digest_of

Labels = Mapping[str, str]

METRIC = "__name__"
MOST_LABELS = 99  # and the feed's own makes as many tags as a series may have
_LONGEST = 200  # characters, of an id or a tag
_LEAST_GRACE, _MOST_GRACE = 10, 30  # seconds. Prometheus holds a sample back for up to five.
# These come back from a Prometheus that scrapes us, with the labels of the series that they are of.
_OUR_METRICS = ("priorcast_forecast", "priorcast_incident")


class Feed(NamedTuple):
    row: FeedRow
    spec: FeedRequest
    step: int  # in milliseconds
    grace: float  # in seconds

    @property
    def tag(self) -> str:
        return f"feed={self.row.name}"

    def takes(self, labels: Labels) -> bool:
        match = self.spec.match
        if METRIC not in match and labels.get(METRIC, "").startswith(_OUR_METRICS):
            return False
        return all(labels.get(name, "") == value for name, value in match.items())

    def start_of(self, stamp: float) -> int:
        """Return the start of the step that a stamp falls in."""
        return int(stamp // self.step * self.step)

    def digest_of(self, labels: Labels) -> str:
        return digest_of(b"%d" % self.row.key, orjson.dumps(labels, option=orjson.OPT_SORT_KEYS))

    def id_of(self, labels: Labels) -> str:
        """Return the feed's name, and then the series as Prometheus writes it."""
        pairs = [
            f"{_bare(name)}={_quoted(labels[name])}" for name in sorted(labels) if name != METRIC
        ]
        inside = f"{{{','.join(pairs)}}}" if pairs else ""
        return _fitted(f"{self.row.name}:{_bare(labels.get(METRIC, ''))}{inside}")

    def tags_of(self, labels: Labels) -> list[str]:
        names = {name: "exported_feed" if name == "feed" else name for name in labels}
        tags = [f"{names[name]}={value}".replace("\0", "\ufffd") for name, value in labels.items()]
        return [self.tag, *map(_fitted, tags)]


def feed_of(row: FeedRow) -> Feed:
    spec = _read_spec(row.spec)
    seconds = seconds_in(spec.freq)
    grace = seconds_in(spec.grace) if spec.grace else min(max(seconds, _LEAST_GRACE), _MOST_GRACE)
    return Feed(row, spec, round(1000 * seconds), grace)


def every_feed(connection: Connection) -> list[Feed]:
    return list(map(feed_of, feeds.every_feed(connection)))


def empty_series(spec: FeedRequest, tags: list[str]) -> SeriesRequest:
    """Return the request that stores one of a feed's series."""
    names = [*Modelling.model_fields, "freq", "keep_steps", "alerting"]
    return SeriesRequest.model_construct(tags=tags, **{name: getattr(spec, name) for name in names})


@lru_cache(maxsize=1024)
def _read_spec(text: str) -> FeedRequest:
    return FeedRequest.model_validate(orjson.loads(text))


def _bare(name: str) -> str:
    return name if name.replace(":", "_").isidentifier() or not name else _quoted(name)


def _quoted(text: str) -> str:
    """Escape quotes, and all that an id may not hold."""
    escaped = text.replace("\\", "\\\\").replace('"', '\\"')
    if not escaped.isprintable():
        escaped = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in escaped)
    return f'"{escaped}"'


def _fitted(text: str) -> str:
    """Shorten a text that is too long, in a way that keeps different ones apart."""
    if len(text) <= _LONGEST:
        return text
    digest = digest_of(text.encode())[:16]
    return f"{text[: _LONGEST - len(digest) - 1]}~{digest}"
