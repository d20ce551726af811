"""Feeds with their series and recent samples, and the buckets of steps that are being merged."""

import sqlalchemy as sa
from alembic import op

revision = "0013"
down_revision = "0012"

_Serial = sa.BigInteger().with_variant(sa.Integer, "sqlite")


def upgrade() -> None:
    op.create_table(
        "buckets",
        _owner(),
        sa.Column("step", sa.BigInteger, primary_key=True),
        sa.Column("y", sa.Double),
        sa.Column("summary", sa.LargeBinary, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "feeds",
        sa.Column("key", _Serial, primary_key=True),
        sa.Column("name", sa.Text),
        sa.UniqueConstraint("name", name="uq_feeds_name"),
        sa.Column("spec", sa.Text, nullable=False),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("last_error", sa.Text),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "fed_series",
        _owner(),
        sa.Column("feed", _Serial, sa.ForeignKey("feeds.key"), nullable=False, index=True),
        sa.Column("digest", sa.Text, nullable=False),
        sa.UniqueConstraint("digest", name="uq_fed_series_digest"),
        sa.Column("heard_at", sa.Double, nullable=False),
        sa.Column("latest", sa.BigInteger, nullable=False),
        sa.Column("pending_from", sa.BigInteger),
        sa.Column("due_at", sa.Double),
    )
    op.create_table(
        "samples",
        _owner(),
        sa.Column("stamp", sa.BigInteger, primary_key=True),
        sa.Column("y", sa.Double, nullable=False),
        sqlite_with_rowid=False,
    )


def _owner() -> sa.Column[int]:
    owner = sa.ForeignKey("series.key", ondelete="CASCADE")
    return sa.Column("series", _Serial, owner, primary_key=True, autoincrement=False)
