"""A run's ending can leave its plant in need of attention. A latch is the strongest case."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("runs", sa.Column("attention_at", sa.Double))
    op.add_column("runs", sa.Column("standing", sa.JSON))
    op.create_index("runs_attention", "runs", ["attention_at"])
    op.execute("UPDATE runs SET attention_at = latched_at")
