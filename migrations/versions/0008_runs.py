"""A record of each run of a recurrence, pauses, and the keys of submissions. Stored recurrences keep their ids."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    for name in ("counts_from", "paused_until", "skip_told_at"):
        op.add_column("recurrences", sa.Column(name, sa.Double, nullable=False, server_default="0"))
    op.add_column("recurrences", sa.Column("last_done_at", sa.Double))
    for name in ("failing", "stale_told"):
        op.add_column("recurrences", sa.Column(name, sa.Boolean, nullable=False, server_default=sa.false()))
    # Nothing tells how the earlier ticks went, so the last is given the benefit of the doubt.
    op.execute("UPDATE recurrences SET counts_from = last_tick")
    op.create_table(
        "runs",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("tick", sa.Double, nullable=False),
        sa.Column("manual", sa.Boolean, nullable=False),
        sa.Column("campaign", sa.Text),
        sa.Column("left_out", sa.Text),
        sa.Column("closed", sa.Boolean, nullable=False, index=True),
        sa.Column("state", sa.Text, nullable=False),
        sa.Column("started_at", sa.Double),
        sa.Column("finished_at", sa.Double, index=True),
        *(sa.Column(name, sa.BigInteger, nullable=False, server_default="0") for name in ("jobs", "files", "bytes")),
        sa.Column("error", sa.Text),
        sa.Column("note", sa.Text),
        sa.Index("ix_runs_name", "name", "id"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "run_jobs",
        sa.Column("run", sa.BigInteger, sa.ForeignKey("runs.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("job", sa.BigInteger, sa.ForeignKey("jobs.key", ondelete="CASCADE"), primary_key=True, index=True),
        sa.Column("copy", sa.BigInteger),
    )
    op.create_table(
        "submissions",
        sa.Column("key", sa.Text, primary_key=True),
        sa.Column("digest", sa.Text, nullable=False),
        sa.Column("answer", sa.Text, nullable=False),
        sa.Column("made_at", sa.Double, nullable=False),
    )
    op.create_index("ix_slices_ended_at", "slices", ["ended_at"])
