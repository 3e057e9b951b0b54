"""Processors, jobs, slices, plans and the dispatcher's lease."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    key = sa.BigInteger().with_variant(sa.Integer, "sqlite")
    control = op.create_table(
        "control",
        sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("revision", sa.BigInteger, nullable=False),
        sa.Column("fence", sa.BigInteger, nullable=False),
        sa.Column("holder", sa.Text),
        sa.Column("expires_at", sa.Double, nullable=False),
    )
    op.bulk_insert(control, [{"id": 1, "revision": 0, "fence": 0, "holder": None, "expires_at": 0}])
    op.create_table(
        "processors",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("drained", sa.Boolean, nullable=False),
    )
    op.create_table(
        "jobs",
        sa.Column("key", key, primary_key=True),
        sa.Column("id", sa.Text, nullable=False, unique=True),
        sa.Column("a", sa.Text, sa.ForeignKey("processors.name"), nullable=False),
        sa.Column("b", sa.Text, sa.ForeignKey("processors.name"), nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("spec", sa.Text, nullable=False),
        sa.Column("duration", sa.Double, nullable=False),
        sa.Column("weight", sa.Double, nullable=False),
        sa.Column("splittable", sa.Boolean, nullable=False),
        sa.Column("timeout", sa.Double),
        sa.Column("slot", sa.Double, nullable=False),
        sa.Column("origin", sa.Text, index=True),
        sa.Column("added_at", sa.Double, nullable=False),
        sa.Column("release_at", sa.Double, nullable=False),
        sa.Column("revision", sa.BigInteger, nullable=False, index=True),
        sa.Column("state", sa.Text, nullable=False, index=True),
        sa.Column("progress", sa.BigInteger, nullable=False),
        sa.Column("total", sa.BigInteger, nullable=False),
        sa.Column("checkpoint", sa.Text),
        sa.Column("failures", sa.Integer, nullable=False),
        sa.Column("retry_at", sa.Double, nullable=False),
        sa.Column("error", sa.Text),
        sa.Column("result", sa.Text),
        sa.Column("finished_at", sa.Double),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "slices",
        sa.Column("token", sa.Text, primary_key=True),
        sa.Column("job", sa.BigInteger, sa.ForeignKey("jobs.key", ondelete="CASCADE"), primary_key=True, index=True),
        sa.Column("first", sa.BigInteger, nullable=False),
        sa.Column("last", sa.BigInteger, nullable=False),
        sa.Column("outcome", sa.Text, nullable=False),
        sa.Column("started_at", sa.Double, nullable=False),
        sa.Column("ended_at", sa.Double),
    )
    op.create_table(
        "plans",
        sa.Column("number", key, primary_key=True),
        sa.Column("cause", sa.Text, nullable=False),
        sa.Column("made_at", sa.Double, nullable=False),
        sa.Column("jobs", sa.BigInteger, nullable=False),
        sa.Column("cost", sa.Double, nullable=False),
        sa.Column("lower_bound", sa.Double, nullable=False),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("body", sa.LargeBinary),
        sqlite_autoincrement=True,
    )
