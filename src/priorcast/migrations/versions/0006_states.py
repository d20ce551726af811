"""A state beside its model, out of the row that each update rewrites, and the values since."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.add_column("series", sa.Column("recent", sa.LargeBinary))
    op.add_column("setups", sa.Column("state", sa.LargeBinary))
    if op.get_bind().dialect.name == "postgresql":  # both are packed already
        op.execute("ALTER TABLE setups ALTER state SET STORAGE EXTERNAL")
        op.execute("ALTER TABLE setups ALTER model SET STORAGE EXTERNAL")
