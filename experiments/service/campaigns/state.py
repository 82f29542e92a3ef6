"""A campaign, its rounds and its steps, as every front end gets them."""

from collections.abc import Sequence
from typing import Literal

from pydantic import Field

from bumptest_common.schema import Document
from bumptest_common.structs import OptionalTimestamp, Struct, Timestamp
from experiments.service.campaigns.campaign import PlannedStep
from experiments.service.campaigns.drift import Channel, ChannelFigures
from storage.sql.schema import CampaignRow


class Step(Struct):
    step: int
    run: int | None
    status: str
    reason: str | None
    models: list[Channel]
    started_at: Timestamp
    ended_at: OptionalTimestamp


class SweptChannel(ChannelFigures):
    step: int
    at: dict[str, float] = Field(description="The levels of the inputs that the sweep changes.")


class Round(Struct):
    round: int
    status: Literal["running", "completed", "failed", "missed", "skipped", "cancelled"]
    reason: str | None
    due_at: Timestamp
    ended_at: OptionalTimestamp
    steps: list[Step]
    sweep: list[SweptChannel] = Field(description="Each channel against the operating point.")


class ComingCampaign(Struct):
    id: int
    name: str
    status: Literal["scheduled", "running", "paused"]
    next_start_at: str | None


class CampaignSummary(Struct):
    id: int = Field(examples=[1])
    name: str
    status: Literal["scheduled", "running", "paused", "completed", "failed", "missed", "cancelled"]
    reason: str | None
    actor: str
    offline: bool
    rules: Document = Field(description="The campaign as sent, without its steps.")
    rounds: int
    alert: str | None = Field(description="An error that no operator has answered yet.")
    drift: bool = Field(description="Whether any round has raised the drift flag.")
    compared_round: int | None = Field(description="The last round that could have raised it.")
    created_at: Timestamp
    next_start_at: OptionalTimestamp
    ended_at: OptionalTimestamp


class CampaignState(CampaignSummary):
    steps: list[PlannedStep] = Field(description="Each step's experiment and duration.")
    last_round: Round | None


def summary_of(row: CampaignRow) -> CampaignSummary:
    return CampaignSummary.of(row, name=row.rules.get("name", ""), drift=row.drifted_at is not None)


def planned_steps(row: CampaignRow) -> list[PlannedStep]:
    return list(map(PlannedStep.model_validate, row.steps))


def against_operating_point(
    planned: Sequence[PlannedStep], done: Sequence[Step]
) -> list[SweptChannel]:
    """Return a round's models, channel by channel, each `at` the levels that the sweep changes.

    `planned` are the campaign's steps, and `done` those of the round. Without a sweep it is empty.
    """
    points = [step.operating_point for step in planned]
    names = dict.fromkeys(name for point in points for name in point)
    swept = [name for name in names if len({point.get(name) for point in points}) > 1]
    rows = []
    for step in done:
        point = points[step.step - 1]
        if at := {name: point[name] for name in swept if name in point}:
            rows += [SweptChannel.of(model, step=step.step, at=at) for model in step.models]
    channels = list(dict.fromkeys(row.signals for row in rows))
    return sorted(rows, key=lambda row: (channels.index(row.signals), *row.at.values()))
