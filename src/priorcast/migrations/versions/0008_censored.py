"""Which values are only lower bounds. The others have null, so no row has to be rewritten."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.add_column("observations", sa.Column("censored", sa.Boolean))
    op.add_column("corrections", sa.Column("censored", sa.Boolean))
