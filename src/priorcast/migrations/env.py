"""Alembic's entry point. The caller brings a connection, already locked and in a transaction."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], render_as_batch=True)
context.run_migrations()
