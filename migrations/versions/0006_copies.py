"""A record and a manifest for each run of a copy. The jobs of single files stay, and run as they are."""

import json

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.drop_index("ix_jobs_bundle", "jobs")
    op.execute("ALTER TABLE jobs RENAME COLUMN bundle TO parent")
    op.execute("ALTER TABLE jobs DROP COLUMN shares")
    given = sa.text('"parent" IS NOT NULL')
    op.create_index("ix_jobs_parent", "jobs", ["parent"], sqlite_where=given, postgresql_where=given)
    op.add_column("jobs", sa.Column("files", sa.BigInteger, nullable=False, server_default="0"))
    op.add_column("jobs", sa.Column("target", sa.Text))
    counts = "files", "files_done", "files_failed", "size", "size_done", "unchanged", "deleted"
    op.create_table(
        "copies",
        sa.Column("number", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
        sa.Column("job", sa.BigInteger, sa.ForeignKey("jobs.key", ondelete="CASCADE"), nullable=False, index=True),
        sa.Column("source", sa.Text, nullable=False),
        sa.Column("destination", sa.Text, nullable=False),
        sa.Column("added_at", sa.Double, nullable=False),
        sa.Column("started_at", sa.Double),
        *(sa.Column(name, sa.BigInteger, nullable=False, server_default="0") for name in counts),
        sa.Column("header", sa.Text),
        sa.Column("state", sa.Text),
        sa.Column("finished_at", sa.Double),
        sa.Column("error", sa.Text),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "manifests",
        sa.Column("copy", sa.BigInteger, sa.ForeignKey("copies.number", ondelete="CASCADE"), primary_key=True),
        sa.Column("page", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )
    _fill_transfers()


def _fill_transfers() -> None:
    """Their targets make them take turns with the copies that are added later."""
    connection = op.get_bind()
    renaming = sa.text("UPDATE jobs SET spec = REPLACE(spec, :old, :new) WHERE kind = 'transfer' AND total = 0")
    connection.execute(renaming, {"old": '"needless": true', "new": '"no_op": true'})
    undone = sa.text("SELECT key, spec FROM jobs WHERE kind = 'transfer' AND state <> 'done'")
    paths = ((key, json.loads(spec)["transfer"]["destination"]) for key, spec in connection.execute(undone))
    if rows := [{"key": key, "target": path.encode(errors="backslashreplace").decode()} for key, path in paths]:
        connection.execute(sa.text("UPDATE jobs SET target = :target, files = 1 WHERE key = :key"), rows)
