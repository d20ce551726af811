"""Overrides, and runs with their saved forecasts."""

import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"

_Serial = sa.BigInteger().with_variant(sa.Integer, "sqlite")


def _part_of_key(name: str, target: str) -> sa.Column[int]:
    owner = sa.ForeignKey(target, ondelete="CASCADE")
    return sa.Column(name, _Serial, owner, primary_key=True, nullable=False, autoincrement=False)


def upgrade() -> None:
    op.create_table(
        "overrides",
        _part_of_key("series", "series.key"),
        sa.Column("id", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("entry", sa.Text, nullable=False),
        sa.Column("created_at", sa.Double, nullable=False),
    )
    op.create_index("ix_overrides_id", "overrides", ["id"])
    op.create_table(
        "runs",
        sa.Column("key", _Serial, primary_key=True),
        sa.Column("name", sa.Text),
        sa.UniqueConstraint("name", name="uq_runs_name"),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("summary", sa.Text, nullable=False),
        sa.Column("aggregates", sa.LargeBinary),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "saved_forecasts",
        _part_of_key("series", "series.key"),
        _part_of_key("run", "runs.key"),
        sa.Column("t", sa.Integer, nullable=False),
        sa.Column("calendar", sa.Text),
        sa.Column("band", sa.LargeBinary),
        sa.Column("baseline", sa.LargeBinary),
        sa.Column("rest", sa.LargeBinary, nullable=False),
    )
    op.create_index("ix_saved_forecasts_run", "saved_forecasts", ["run"])
