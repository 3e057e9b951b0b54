"""Runs migrations inside the transaction that scheduler.store.schema opened, so that an upgrade is all or nothing."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], transactional_ddl=True)
with context.begin_transaction():
    context.run_migrations()
