"""Stored series, with their observations, interventions and alerts."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_SERIAL = sa.BigInteger().with_variant(sa.Integer, "sqlite")


def _owner() -> sa.Column[int]:
    owner = sa.ForeignKey("series.key", ondelete="CASCADE")
    return sa.Column("series", _SERIAL, owner, nullable=False, autoincrement=False)


def _required(**types: type[sa.types.TypeEngine]) -> list[sa.Column[object]]:  # type: ignore[type-arg]
    return [sa.Column(name, kind, nullable=False) for name, kind in types.items()]


def upgrade() -> None:
    _create_series()
    _create_record()
    _create_alerts()
    op.create_table(
        "receipts",
        *_required(key=sa.Text),
        sa.Column("series", _SERIAL, sa.ForeignKey("series.key", ondelete="CASCADE")),
        *_required(fingerprint=sa.Text, created_at=sa.Double, answer=sa.LargeBinary),
        sa.PrimaryKeyConstraint("key", name="pk_receipts"),
    )
    op.create_index("ix_receipts_created_at", "receipts", ["created_at"])
    op.create_index("ix_receipts_series", "receipts", ["series"])
    if op.get_bind().dialect.name == "postgresql":
        # States do not compress. Spare room in a page lets an update leave the indexes alone.
        op.execute("ALTER TABLE series ALTER state SET STORAGE EXTERNAL")
        op.execute("ALTER TABLE series SET (fillfactor = 50, toast_tuple_target = 4000)")


def _create_series() -> None:
    op.create_table(
        "series",
        sa.Column("key", _SERIAL, primary_key=True),
        sa.Column(
            "id", sa.Text().with_variant(sa.Text(collation="C"), "postgresql"), nullable=False
        ),
        *_required(version=sa.BigInteger, n=sa.Integer, epoch=sa.BigInteger, layout=sa.Text),
        sa.Column("model", sa.Text),
        *_required(learned_n=sa.Integer, intervened_until=sa.Integer),
        sa.Column("due_at", sa.Double),
        *_required(updated_at=sa.Double),
        sa.Column("state", sa.LargeBinary),
        sa.UniqueConstraint("id", name="uq_series_id"),
        sqlite_autoincrement=True,
    )
    due = sa.text("due_at IS NOT NULL")
    op.create_index(
        "ix_series_due_at", "series", ["due_at"], sqlite_where=due, postgresql_where=due
    )
    op.create_table(
        "setups",
        _owner(),
        *_required(fingerprint=sa.Text, created_at=sa.Double),
        sa.Column("job", sa.Text),
        *_required(spec=sa.Text),
        sa.Column("model", sa.LargeBinary),
        sa.PrimaryKeyConstraint("series", name="pk_setups"),
    )
    op.create_table(
        "tags",
        _owner(),
        *_required(tag=sa.Text),
        sa.PrimaryKeyConstraint("series", "tag", name="pk_tags"),
        sqlite_with_rowid=False,
    )
    op.create_index("ix_tags_tag", "tags", ["tag"])
    op.create_table(
        "checkpoints",
        _owner(),
        *_required(t=sa.Integer, state=sa.LargeBinary),
        sa.PrimaryKeyConstraint("series", "t", name="pk_checkpoints"),
    )


def _create_record() -> None:
    op.create_table(
        "observations",
        _owner(),
        *_required(t=sa.Integer),
        sa.Column("y", sa.Double),
        sa.Column("x", sa.LargeBinary),
        sa.PrimaryKeyConstraint("series", "t", name="pk_observations"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "corrections",
        sa.Column("key", _SERIAL, primary_key=True),
        _owner(),
        *_required(t=sa.Integer),
        sa.Column("y", sa.Double),
        sa.Column("x", sa.LargeBinary),
        *_required(replaced_at=sa.Double),
    )
    op.create_index("ix_corrections_series_t", "corrections", ["series", "t"])
    op.create_table(
        "interventions",
        sa.Column("id", _SERIAL, primary_key=True),
        _owner(),
        *_required(spec=sa.Text, created_at=sa.Double),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_interventions_series", "interventions", ["series"])


def _create_alerts() -> None:
    op.create_table(
        "alerts",
        sa.Column("id", _SERIAL, primary_key=True, autoincrement=False),
        *_required(position=sa.BigInteger),
        _owner(),
        *_required(t=sa.Integer, kind=sa.Text, body=sa.Text, raised_at=sa.Double),
        sa.Column("retracted_at", sa.Double),
        sa.UniqueConstraint("position", name="uq_alerts_position"),
    )
    op.create_index("ix_alerts_series_t", "alerts", ["series", "t"])
    op.create_table(
        "counters",
        *_required(name=sa.Text, value=sa.BigInteger),
        sa.PrimaryKeyConstraint("name", name="pk_counters"),
    )
    op.execute("INSERT INTO counters VALUES ('alerts', 0)")
