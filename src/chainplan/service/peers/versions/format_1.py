"""Format 1 of a provider's ledger."""

import sqlalchemy as sql
from alembic import op

revision = "1"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "chainplan_peer",
        sql.Column("provider", sql.Text, primary_key=True),
        sql.Column("process", sql.Text, nullable=False),
    )
    op.create_table(
        "chainplan_peer_chains",
        sql.Column("id", sql.Text, primary_key=True),
        sql.Column("request", sql.Text().with_variant(sql.Text(collation="C"), "postgresql"), nullable=False),
        sql.Column("state", sql.Text, nullable=False),
        sql.Column("record", sql.Text, nullable=False),
    )
    op.create_index("chainplan_peer_by_state", "chainplan_peer_chains", ["state", "request"])
    op.create_table(
        "chainplan_peer_shares",
        sql.Column("ingress", sql.Text, primary_key=True),
        sql.Column("id", sql.Text, primary_key=True),
        sql.Column("record", sql.Text, nullable=False),
    )
