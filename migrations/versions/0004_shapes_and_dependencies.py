"""Each job's shape, retries and dependencies; processors that are away; learned durations; how each slice ended."""

import json

import sqlalchemy as sa
from alembic import op

from scheduler.domain.commands import uses_range

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    for column in (
        sa.Column("unit", sa.Text, nullable=False, server_default="slots"),
        sa.Column("pause", sa.Text, nullable=False, server_default="never"),
        sa.Column("shares", sa.Boolean, nullable=False, server_default=sa.false()),
        sa.Column("bundle", sa.Text),
        sa.Column("in_process", sa.Boolean, nullable=False, server_default=sa.false()),
        sa.Column("retries", sa.BigInteger),
        sa.Column("after", sa.Text),
        sa.Column("spent", sa.Double, nullable=False, server_default="0"),
        sa.Column("losses", sa.Integer, nullable=False, server_default="0"),
    ):
        op.add_column("jobs", column)
    for name in ("bundle", "after"):
        given = sa.text(f'"{name}" IS NOT NULL')
        op.create_index(
            f"ix_jobs_{name}", "jobs", [name if name == "bundle" else "key"], sqlite_where=given, postgresql_where=given
        )
    op.add_column("slices", sa.Column("exit_status", sa.Integer))
    op.add_column("slices", sa.Column("error", sa.Text))
    op.add_column("processors", sa.Column("away_since", sa.Double))
    op.add_column("processors", sa.Column("away_reason", sa.Text))
    op.create_table(
        "durations",
        sa.Column("recurrence", sa.Text, primary_key=True),
        sa.Column("job", sa.Text, primary_key=True),
        sa.Column("seconds", sa.Double, nullable=False),
    )
    _fill_shapes()


def _fill_shapes() -> None:
    op.execute("UPDATE jobs SET pause = 'range' WHERE splittable")
    op.execute("UPDATE jobs SET pause = 'checkpoint' WHERE splittable AND kind = 'transfer'")
    op.execute("UPDATE jobs SET unit = 'bytes', shares = (total <= 1048576) WHERE kind = 'transfer'")
    op.execute("UPDATE jobs SET in_process = TRUE WHERE kind = 'call'")
    # A command was run once for each slice if it was preemptible, or had the shell's own ${start} or ${end}.
    connection, mended = op.get_bind(), []
    for key, text in connection.execute(sa.text("SELECT key, spec FROM jobs WHERE splittable AND kind = 'command'")):
        spec = json.loads(text)
        if not uses_range(spec["command"]):
            suspends = bool(spec.get("preemptible"))
            mended.append({"key": key, "pause": "suspend" if suspends else "never", "splittable": suspends})
    if mended:
        connection.execute(sa.text("UPDATE jobs SET pause = :pause, splittable = :splittable WHERE key = :key"), mended)
