"""Job groups and deadlines. No stored job has either."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.add_column("jobs", sa.Column("job_group", sa.Text))
    op.add_column("jobs", sa.Column("group_since", sa.Double))
    op.add_column("jobs", sa.Column("deadline_at", sa.Double))
    given = sa.text('"job_group" IS NOT NULL')
    op.create_index("ix_jobs_job_group", "jobs", ["job_group"], sqlite_where=given, postgresql_where=given)
