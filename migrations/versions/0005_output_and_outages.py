"""What slices print; the dispatcher's pulse and its count of commits; slices by their outcome."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("control", sa.Column("commits", sa.BigInteger, nullable=False, server_default="0"))
    op.create_index("ix_slices_outcome", "slices", ["outcome"])
    op.create_table(
        "pulse",
        sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("fence", sa.BigInteger, nullable=False),
        sa.Column("expires_at", sa.Double, nullable=False),
        sa.Column("locked", sa.Boolean, nullable=False),
    )
    op.create_table(
        "outputs",
        sa.Column("token", sa.Text, primary_key=True),
        sa.Column("position", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("job", sa.BigInteger, sa.ForeignKey("jobs.key", ondelete="CASCADE"), nullable=False, index=True),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )
