"""Groups of related series, and the series that borrow from them."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"

_Serial = sa.BigInteger().with_variant(sa.Integer, "sqlite")


def _belongs_to(name: str, target: str, *, primary_key: bool) -> sa.Column[int]:
    owner = sa.ForeignKey(target, ondelete="CASCADE")
    return sa.Column(
        name,
        _Serial,
        owner,
        primary_key=primary_key,
        index=not primary_key,
        nullable=False,
        autoincrement=False,
    )


def upgrade() -> None:
    op.create_table(
        "kinships",
        sa.Column("key", _Serial, primary_key=True),
        sa.Column("digest", sa.Text, nullable=False),
        sa.Column("changes", sa.BigInteger, nullable=False),
        sa.Column("learned_changes", sa.BigInteger, nullable=False),
        sa.Column("due_since", sa.Double),
        sa.Column("due_at", sa.Double, index=True),
        sa.Column("job", sa.Text),
        sa.Column("slow", sa.Boolean, nullable=False),
        sa.Column("usual_steps", sa.Text),
        sa.Column("warnings", sa.Text),
        sa.Column("definition", sa.Text, nullable=False),
        sa.UniqueConstraint("digest", name="uq_kinships_digest"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "kinship_terms",
        _belongs_to("kinship", "kinships.key", primary_key=True),
        sa.Column("term", sa.Text, primary_key=True, index=True),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "series_groups",
        _belongs_to("kinship", "kinships.key", primary_key=True),
        sa.Column("steps", sa.Text, primary_key=True),
        sa.Column("version", sa.Text),
        sa.Column("ending", sa.Text),
        sa.Column("basis", sa.Text, nullable=False),
        sa.Column("packed", sa.LargeBinary),
    )
    op.create_table(
        "borrowers",
        _belongs_to("series", "series.key", primary_key=True),
        _belongs_to("kinship", "kinships.key", primary_key=False),
        sa.Column("learned_with", sa.Text),
        sa.Column("carried", sa.Text),
    )
