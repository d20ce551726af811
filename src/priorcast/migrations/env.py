"""Alembic's entry point. The caller brings a connection, already locked and in a transaction."""

from alembic import context

given = context.config.attributes
context.configure(
    connection=given["connection"],
    version_table=given.get("version_table", "alembic_version"),
    render_as_batch=True,
)
context.run_migrations()
