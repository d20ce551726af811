"""The tables of stored series. Times are seconds since 1970, and JSON is kept as text.

The record is `setups`, `observations`, `corrections`, `interventions`, `plans` and `overrides`.
States, checkpoints and models are derived from it.
"""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    Table,
    Text,
    text,
)

from priorcast.service.storage.metadata import Serial, metadata

# Compared byte by byte, so that both databases list ids in one order.
_Id = Text().with_variant(Text(collation="C"), "postgresql")


def _owner(*, primary_key: bool = True) -> Column[int]:
    owner = ForeignKey("series.key", ondelete="CASCADE")
    return Column(
        "series", Serial, owner, primary_key=primary_key, nullable=False, autoincrement=False
    )


# The small row that each update rewrites. `series.SeriesRow` explains the columns.
series = Table(
    "series",
    metadata,
    Column("key", Serial, primary_key=True),
    Column("id", _Id, nullable=False, unique=True),
    Column("version", BigInteger, nullable=False),
    Column("n", Integer, nullable=False),
    Column("epoch", BigInteger, nullable=False),
    Column("layout", Text, nullable=False),
    Column("model", Text),
    Column("learned_n", Integer, nullable=False),
    Column("intervened_until", Integer, nullable=False),
    Column("due_at", Double),
    Column("updated_at", Double, nullable=False),
    Column("state", LargeBinary),  # where release 0.1.0 kept it, until it next changes
    Column("recent", LargeBinary),
    Column("detector", LargeBinary),
    Index(
        "ix_series_due_at",
        "due_at",
        sqlite_where=text("due_at IS NOT NULL"),
        postgresql_where=text("due_at IS NOT NULL"),
    ),
    sqlite_autoincrement=True,
)

setups = Table(
    "setups",
    metadata,
    _owner(),
    Column("fingerprint", Text, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("job", Text),
    Column("spec", Text, nullable=False),
    Column("model", LargeBinary),
    Column("state", LargeBinary),
)

tags = Table(
    "tags",
    metadata,
    _owner(),
    Column("tag", Text, primary_key=True, index=True),
    sqlite_with_rowid=False,
)

observations = Table(
    "observations",
    metadata,
    _owner(),
    Column("t", Integer, primary_key=True),
    Column("y", Double),
    Column("x", LargeBinary),
    Column("censored", Boolean),  # true or null, here and in corrections
    sqlite_with_rowid=False,
)

corrections = Table(
    "corrections",
    metadata,
    Column("key", Serial, primary_key=True),
    _owner(primary_key=False),
    Column("t", Integer, nullable=False),
    Column("y", Double),
    Column("x", LargeBinary),
    Column("replaced_at", Double, nullable=False, index=True),
    Column("censored", Boolean),
    Index(None, "series", "t"),
)

checkpoints = Table(
    "checkpoints",
    metadata,
    _owner(),
    Column("t", Integer, primary_key=True),
    Column("state", LargeBinary, nullable=False),
)

interventions = Table(
    "interventions",
    metadata,
    Column("id", Serial, primary_key=True),
    _owner(primary_key=False),
    Column("spec", Text, nullable=False),
    Column("created_at", Double, nullable=False),
    Index(None, "series"),
    sqlite_autoincrement=True,
)

plans = Table(
    "plans",
    metadata,
    _owner(),
    Column("entries", Text, nullable=False),  # a list of [step or stamp, {regressor: value}]
)

# An override of several series has a row for each, and so goes with the last of them.
overrides = Table(
    "overrides",
    metadata,
    _owner(),
    Column("id", BigInteger, primary_key=True, autoincrement=False, index=True),
    Column("entry", Text, nullable=False),
    Column("created_at", Double, nullable=False),
)

# A run has no name while it is being written or deleted, and no caller sees it then.
runs = Table(
    "runs",
    metadata,
    Column("key", Serial, primary_key=True),
    Column("name", Text, unique=True),
    Column("created_at", Double, nullable=False),
    Column("summary", Text, nullable=False),
    Column("aggregates", LargeBinary),
    sqlite_autoincrement=True,
)

# `runs.SavedRow` explains the columns. These rows outlast the replacing of their series.
saved_forecasts = Table(
    "saved_forecasts",
    metadata,
    _owner(),
    Column(
        "run",
        Serial,
        ForeignKey("runs.key", ondelete="CASCADE"),
        primary_key=True,
        autoincrement=False,
        index=True,
    ),
    Column("t", Integer, nullable=False),
    Column("calendar", Text),
    Column("band", LargeBinary),
    Column("baseline", LargeBinary),
    Column("rest", LargeBinary, nullable=False),
)

alerts = Table(
    "alerts",
    metadata,
    Column("id", Serial, primary_key=True, autoincrement=False),
    Column("position", BigInteger, nullable=False, unique=True),
    _owner(primary_key=False),
    Column("t", Integer, nullable=False),
    Column("kind", Text, nullable=False),
    Column("body", Text, nullable=False),
    Column("raised_at", Double, nullable=False, index=True),
    Column("retracted_at", Double),
    Column("historical", Boolean),  # true or null
    Column("dated", Double),  # the time of its step, or without dates when it was raised
    Index(None, "series", "t"),
)

incidents = Table(
    "incidents",
    metadata,
    Column("id", Serial, primary_key=True, autoincrement=False),
    Column("position", BigInteger, nullable=False, unique=True),
    _owner(primary_key=False),
    Column("kind", Text, nullable=False),
    Column("body", Text, nullable=False),
    Column("dated", Double, nullable=False),  # when it started
    Column("opened_at", Double, nullable=False),
    Column("resolved_at", Double, index=True),
    Index(None, "series"),
)

silence_limits = Table(
    "silence_limits",
    metadata,
    _owner(),
    Column("seconds", Double, nullable=False),
    Column("since", Double),  # the earliest that a silence can begin; null while one is open
)

# What the recent steps of a series that is sent samples were merged from.
buckets = Table(
    "buckets",
    metadata,
    _owner(),
    Column("step", BigInteger, primary_key=True),  # its time, or without dates its number
    Column("y", Double),
    Column("summary", LargeBinary, nullable=False),
    sqlite_with_rowid=False,
)

feeds = Table(
    "feeds",
    metadata,
    Column("key", Serial, primary_key=True),
    Column("name", Text, unique=True),  # null while it is being deleted
    Column("spec", Text, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("last_error", Text),
    sqlite_autoincrement=True,
)

# `feeds.Fed` explains the columns. Those that each sample changes have no index.
fed_series = Table(
    "fed_series",
    metadata,
    _owner(),
    Column("feed", Serial, ForeignKey("feeds.key"), nullable=False, index=True),
    Column("digest", Text, nullable=False, unique=True),
    Column("heard_at", Double, nullable=False),
    Column("latest", BigInteger, nullable=False),
    Column("pending_from", BigInteger),
    Column("due_at", Double),
)

samples = Table(
    "samples",
    metadata,
    _owner(),
    Column("stamp", BigInteger, primary_key=True),
    Column("y", Double, nullable=False),
    sqlite_with_rowid=False,
)

counters = Table(
    "counters",
    metadata,
    Column("name", Text, primary_key=True),
    Column("value", BigInteger, nullable=False),
)

receipts = Table(
    "receipts",
    metadata,
    Column("key", Text, primary_key=True),
    Column("series", Serial, ForeignKey("series.key", ondelete="CASCADE"), index=True),
    Column("fingerprint", Text, nullable=False),
    Column("created_at", Double, nullable=False, index=True),
    Column("answer", LargeBinary, nullable=False),
    Column("job", Text),
)

former_ids = Table(
    "former_ids",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("identity", BigInteger, nullable=False),
    Column("version", BigInteger, nullable=False),
    Column("renamed", Boolean, nullable=False),
    sqlite_with_rowid=False,
)

# Whom series borrow from. It lasts as long as one does. `groups.KinshipRow` explains the columns.
kinships = Table(
    "kinships",
    metadata,
    Column("key", Serial, primary_key=True),
    Column("digest", Text, nullable=False, unique=True),
    Column("changes", BigInteger, nullable=False),
    Column("learned_changes", BigInteger, nullable=False),
    Column("due_since", Double),
    Column("due_at", Double, index=True),
    Column("job", Text),
    Column("slow", Boolean, nullable=False),
    Column("usual_steps", Text),
    Column("warnings", Text),
    Column("definition", Text, nullable=False),
    sqlite_autoincrement=True,
)


def _kinship(*, primary_key: bool = True) -> Column[int]:
    owner = ForeignKey("kinships.key", ondelete="CASCADE")
    return Column(
        "kinship",
        Serial,
        owner,
        primary_key=primary_key,
        index=not primary_key,
        nullable=False,
        autoincrement=False,
    )


# The tags and ids by which a series that changes finds the kinships that it may be a member of.
kinship_terms = Table(
    "kinship_terms",
    metadata,
    _kinship(),
    Column("term", Text, primary_key=True, index=True),
    sqlite_with_rowid=False,
)

# What a kinship's members with one kind of steps lend. It is derived from their records.
groups = Table(
    "series_groups",
    metadata,
    _kinship(),
    Column("steps", Text, primary_key=True),
    Column("version", Text),
    Column("ending", Text),
    Column("basis", Text, nullable=False),
    Column("packed", LargeBinary),
)

borrowers = Table(
    "borrowers",
    metadata,
    _owner(),
    _kinship(primary_key=False),
    Column("learned_with", Text),  # the version of its group that its model has
    Column("carried", Text),  # the loan that came with its export, until stored peers lend
)
