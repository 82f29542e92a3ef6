"""A fit says how far it has come, and which settings its error mentions."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("identifications", sa.Column("progress", sa.JSON))
    op.add_column("identifications", sa.Column("error_parts", sa.JSON))
