"""Regressors' future values. A series without a plan has no row."""

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"

_Serial = sa.BigInteger().with_variant(sa.Integer, "sqlite")


def upgrade() -> None:
    owner = sa.ForeignKey("series.key", ondelete="CASCADE")
    op.create_table(
        "plans",
        sa.Column("series", _Serial, owner, primary_key=True, nullable=False, autoincrement=False),
        sa.Column("entries", sa.Text, nullable=False),
    )
