"""Incidents; and for alerts, their dates and whether they were found in a history."""

import json
from datetime import UTC, datetime

import sqlalchemy as sa
from alembic import op

revision = "0012"
down_revision = "0011"

_Serial = sa.BigInteger().with_variant(sa.Integer, "sqlite")


def upgrade() -> None:
    op.add_column("series", sa.Column("detector", sa.LargeBinary))
    op.add_column("webhooks", sa.Column("history", sa.Boolean))
    op.add_column("alerts", sa.Column("historical", sa.Boolean))
    op.add_column("alerts", sa.Column("dated", sa.Double))
    op.execute(
        "UPDATE alerts SET historical = true "
        "WHERE raised_at = (SELECT created_at FROM setups WHERE setups.series = alerts.series)"
    )
    _date_alerts()
    op.create_table(
        "incidents",
        sa.Column("id", _Serial, primary_key=True, autoincrement=False),
        sa.Column("position", sa.BigInteger, nullable=False),
        sa.UniqueConstraint("position", name="uq_incidents_position"),
        sa.Column("series", _Serial, _owner(), nullable=False, index=True),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("body", sa.Text, nullable=False),
        sa.Column("dated", sa.Double, nullable=False),
        sa.Column("opened_at", sa.Double, nullable=False),
        sa.Column("resolved_at", sa.Double, index=True),
    )
    op.create_table(
        "silence_limits",
        sa.Column("series", _Serial, _owner(), primary_key=True, autoincrement=False),
        sa.Column("seconds", sa.Double, nullable=False),
        sa.Column("since", sa.Double),
    )


def _owner() -> sa.ForeignKey:
    return sa.ForeignKey("series.key", ondelete="CASCADE")


def _date_alerts() -> None:
    connection, after = op.get_bind(), 0
    read = sa.text("SELECT id, body, raised_at FROM alerts WHERE id > :id ORDER BY id LIMIT 5000")
    write = sa.text("UPDATE alerts SET dated = :dated WHERE id = :id")
    while rows := connection.execute(read, {"id": after}).all():
        dates = [
            {"id": number, "dated": _seconds(ds) if (ds := json.loads(body)["ds"]) else raised_at}
            for number, body, raised_at in rows
        ]
        connection.execute(write, dates)
        after = rows[-1].id


def _seconds(ds: str) -> float:
    moment = datetime.fromisoformat(ds + "-01-01"[len(ds) - 4 :])
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
