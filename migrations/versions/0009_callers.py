"""The processes that wait in `exec`."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    job = sa.ForeignKey("jobs.key", ondelete="CASCADE")
    op.create_table(
        "callers",
        sa.Column("job", sa.BigInteger, job, primary_key=True, autoincrement=False),
        *(sa.Column(name, sa.Text, nullable=False) for name in ("process", "orders", "report")),
    )
