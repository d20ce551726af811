"""The ids that series have given up."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.create_table(
        "former_ids",
        sa.Column("digest", sa.Text, primary_key=True),
        sa.Column("identity", sa.BigInteger, nullable=False),
        sa.Column("version", sa.BigInteger, nullable=False),
        sa.Column("renamed", sa.Boolean, nullable=False),
        sqlite_with_rowid=False,
    )
