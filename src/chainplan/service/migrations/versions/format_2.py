"""Ledger format 2 has events, and remembers which scenario a server last started with."""

import time

import sqlalchemy as sql
from alembic import op

revision = "2"
down_revision = "1"


def upgrade() -> None:
    # A replica of format 1 that is still running would write no events. Each of its transactions starts by reading
    # this column, so the new name stops it. This comes first, because it also waits for one that is under way.
    op.alter_column("chainplan_head", "horizon", new_column_name="forgotten")
    op.add_column(
        "chainplan_head", sql.Column("sequence", sql.BigInteger, nullable=False, server_default="0")
    )
    op.add_column("chainplan_head", sql.Column("started_with", sql.Text))
    op.create_table(
        "chainplan_events",
        # In SQLite only an INTEGER key is the row's own number, which saves an index. It has 64 bits.
        sql.Column(
            "sequence",
            sql.BigInteger().with_variant(sql.Integer, "sqlite"),
            primary_key=True,
            autoincrement=False,
        ),
        sql.Column("written_at", sql.Double, nullable=False),
        sql.Column("kind", sql.Text, nullable=False),
        sql.Column("id", sql.Text, nullable=False),
        sql.Column("reservation", sql.Text),
    )
    # A follower that starts from the first event must learn of what is already reserved.
    seed = sql.text(
        "INSERT INTO chainplan_events (sequence, written_at, kind, id, reservation)"
        " SELECT row_number() OVER (ORDER BY turn), :now, state, id, reservation"
        " FROM chainplan_reservations WHERE ended_at IS NULL"
    )
    op.execute(seed.bindparams(now=time.time()))
    op.execute(
        "UPDATE chainplan_head SET sequence = (SELECT count(*) FROM chainplan_events),"
        " started_with = (SELECT fingerprint FROM chainplan_networks ORDER BY revision LIMIT 1)"
    )
