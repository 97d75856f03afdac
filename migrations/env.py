"""Alembic's entry point. lenspair supplies the connection and owns the transaction."""

from alembic import context

from lenspair.archive.schema import metadata

context.configure(
    connection=context.config.attributes["connection"],
    target_metadata=metadata,
    # SQLite can alter a table only by copying it.
    render_as_batch=True,
)
context.run_migrations()
