"""Ledger format 1."""

import sqlalchemy as sql
from alembic import op

revision = "1"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "chainplan_head",
        sql.Column("ledger", sql.Text, primary_key=True),
        sql.Column("revision", sql.BigInteger, nullable=False),
        sql.Column("horizon", sql.BigInteger, nullable=False),
    )
    op.create_table(
        "chainplan_networks",
        sql.Column("revision", sql.BigInteger, primary_key=True, autoincrement=False),
        sql.Column("fingerprint", sql.Text, nullable=False),
        sql.Column("network", sql.Text),
    )
    op.create_table(
        "chainplan_reservations",
        sql.Column("id", sql.Text().with_variant(sql.Text(collation="C"), "postgresql"), primary_key=True),
        sql.Column("revision", sql.BigInteger, nullable=False),
        sql.Column("turn", sql.BigInteger, nullable=False),
        sql.Column("state", sql.Text, nullable=False),
        sql.Column("reservation", sql.Text),
        sql.Column("ended_at", sql.Double),
    )
    op.create_index("chainplan_by_revision", "chainplan_reservations", ["revision"])
    ended = sql.text("ended_at IS NOT NULL")
    op.create_index(
        "chainplan_by_end", "chainplan_reservations", ["ended_at"], sqlite_where=ended, postgresql_where=ended
    )
