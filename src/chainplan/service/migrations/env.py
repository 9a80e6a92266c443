"""Alembic's entry point. It runs inside the transaction that `Database` has open."""

from alembic import context

_given = context.config.attributes
context.configure(connection=_given["connection"], version_table=_given["version_table"])
context.run_migrations()
