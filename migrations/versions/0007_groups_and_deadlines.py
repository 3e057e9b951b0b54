"""Job groups, deadlines, copies to many hosts and processors' roots. Nothing that is stored has any."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.add_column("jobs", sa.Column("job_group", sa.Text))
    op.add_column("jobs", sa.Column("group_since", sa.Double))
    op.add_column("jobs", sa.Column("deadline_at", sa.Double))
    op.add_column("jobs", sa.Column("broadcast", sa.Text))
    op.add_column("processors", sa.Column("root", sa.Text))
    for name in ("job_group", "broadcast"):
        given = sa.text(f'"{name}" IS NOT NULL')
        op.create_index(f"ix_jobs_{name}", "jobs", [name], sqlite_where=given, postgresql_where=given)
