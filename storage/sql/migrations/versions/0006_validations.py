"""Validations are kept, a campaign notes when it last compared, and a test's own name counts."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.create_table(
        "validations",
        sa.Column(
            "identification_id", sa.Integer, sa.ForeignKey("identifications.id"), primary_key=True
        ),
        sa.Column("checked", sa.Text, primary_key=True),
        sa.Column("result", sa.JSON, nullable=False),
        sa.Column("created_at", sa.Double, nullable=False),
    )
    op.add_column("campaigns", sa.Column("compared_round", sa.Integer))
    # A model's drift is null unless it was compared, and only then has the key "baseline".
    op.execute(
        "UPDATE campaigns SET compared_round = (SELECT max(round) FROM campaign_steps "
        """WHERE campaign_id = campaigns.id AND CAST(models AS TEXT) LIKE '%"baseline":%')"""
    )
    op.execute(
        "UPDATE runs SET named_at = created_at WHERE named_at IS NULL AND source = 'experiment' "
        "AND name <> '' AND name NOT LIKE 'Bump test of %' "
        "AND key NOT IN (SELECT run_key FROM campaign_steps)"
    )
