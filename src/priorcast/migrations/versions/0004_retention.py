"""Receipts that last as long as a job, and indexes that find old alerts and corrections."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("receipts", sa.Column("job", sa.Text))
    op.create_index("ix_alerts_raised_at", "alerts", ["raised_at"])
    op.create_index("ix_corrections_replaced_at", "corrections", ["replaced_at"])
