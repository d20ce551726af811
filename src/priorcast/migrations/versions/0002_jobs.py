"""Jobs, their unfinished parts, and their payloads and results."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_SERIAL = sa.BigInteger().with_variant(sa.Integer, "sqlite")


def _part_of_job() -> list[sa.Column[int]]:
    job = sa.ForeignKey("jobs.key", ondelete="CASCADE")
    return [
        sa.Column("job", _SERIAL, job, primary_key=True, autoincrement=False),
        sa.Column("part", sa.Integer, primary_key=True, autoincrement=False),
    ]


def upgrade() -> None:
    op.create_table(
        "jobs",
        sa.Column("key", _SERIAL, primary_key=True),
        sa.Column("id", sa.Text, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("series_id", sa.Text),
        sa.Column("sole", sa.Text),
        sa.Column("reading", sa.Text, nullable=False),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("parts", sa.Integer, nullable=False),
        sa.Column("attempts", sa.Integer, nullable=False),
        sa.Column("progress", sa.Double),
        sa.Column("error", sa.Text),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("started_at", sa.Double),
        sa.Column("finished_at", sa.Double),
        sa.UniqueConstraint("id", name="uq_jobs_id"),
        sa.UniqueConstraint("sole", name="uq_jobs_sole"),
        sqlite_autoincrement=True,
    )
    for column in ("series_id", "status", "finished_at"):
        op.create_index(f"ix_jobs_{column}", "jobs", [column])
    op.create_table(
        "job_parts",
        *_part_of_job(),
        sa.Column("turn", sa.Double, nullable=False),
        sa.Column("attempts", sa.Integer, nullable=False),
        sa.Column("progress", sa.Double, nullable=False),
        sa.Column("holder", sa.Text),
        sa.Column("lease_until", sa.Double),
    )
    op.create_index("ix_job_parts_lease_until_turn", "job_parts", ["lease_until", "turn"])
    op.create_table(
        "job_bodies", *_part_of_job(), sa.Column("body", sa.LargeBinary, nullable=False)
    )
