"""The campaign file, and its experiments laid out as checked steps."""

import math
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field, field_validator, model_validator

from bumptest_common.durations import format_duration
from bumptest_common.errors import InputError
from bumptest_common.messages import Message, located, without_source
from bumptest_common.schema import (
    Document,
    Duration,
    Integer,
    Schema,
    parse_toml,
    read_text,
    validate,
)
from bumptest_common.structs import Struct
from excitation.timing import MAX_TICKS
from experiments.service.campaigns.calendar import (
    MARGIN_S,
    Window,
    check_cron,
    check_zone,
    next_start,
)
from experiments.specification.experiment import Experiment, as_written
from experiments.specification.plan import Plan
from experiments.specification.plants import is_twin

MAX_STEPS = 100
_MONTH_S = 31 * 86400.0
_Text = Annotated[str, Field(max_length=200)]


class Rules(Schema):
    """A campaign without its experiments. With neither `start` nor `cron`, it starts at once."""

    name: _Text = ""
    start: datetime | None = None
    cron: Annotated[_Text, AfterValidator(check_cron)] | None = None
    timezone: Annotated[_Text, AfterValidator(check_zone)] | None = None
    rounds: Annotated[Integer, Field(ge=1, le=100_000)] | None = None
    """With `cron`, how many rounds to run before it ends."""
    window: Window | None = None
    settle: Annotated[Duration, Field(le=_MONTH_S)] | None = None
    """The `settle` of each experiment that has none of its own. A sweep has one by default."""
    rest: Annotated[Duration, Field(le=_MONTH_S)] = 0.0
    """How long the plant is left alone between two runs."""
    grace: Annotated[Duration, Field(ge=5, le=86400)] = 300.0
    """How late a round may start before it counts as missed."""
    on_failure: Literal["pause", "stop", "continue"] = "pause"

    @field_validator("start", mode="before")
    @classmethod
    def _is_a_time(cls, start: Any) -> Any:
        try:
            moment = datetime.fromisoformat(start) if isinstance(start, str) else start
        except ValueError:
            moment = start
        if not (moment is None or (isinstance(moment, datetime) and 2000 <= moment.year <= 2200)):
            raise ValueError(f"{start!r:.40} is not a date and time; write 2031-03-01T22:00")
        return moment

    @model_validator(mode="after")
    def _agree(self) -> Self:
        local_start = self.start is not None and self.start.tzinfo is None
        if self.timezone is None and (self.cron or self.window or local_start):
            raise ValueError('its times need a zone; add one, like timezone = "Europe/Berlin"')
        if self.rounds and not self.cron:
            raise ValueError("rounds goes with cron; add a cron line, or leave it out")
        return self

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone or "UTC")

    @property
    def start_at(self) -> float | None:
        if self.start is None:
            return None
        return self.start.replace(tzinfo=self.start.tzinfo or self.zone).timestamp()

    def first_start(self, now: float) -> float:
        start = self.start_at or now
        if self.cron:
            return next_start(self.cron, max(now, start - 1), self.zone)
        if start < now - self.grace:
            raise InputError(f"campaign: start: {self.start} has passed; give a later time or none")
        return start


class PlannedStep(Struct):
    """An experiment at one point of the sweep, checked against its plant."""

    experiment: Document
    duration_s: float
    samples: int
    twin: bool
    warnings: list[str]
    operating_point: dict[str, float] = {}

    @property
    def plant(self) -> str:
        return self.experiment["plant"]


class Campaign(Rules):
    """Experiments in a row. With a `sweep`, they are all run at each of its points."""

    experiments: Annotated[tuple[Experiment, ...], Field(min_length=1, max_length=MAX_STEPS)]
    sweep: Annotated[tuple[dict[str, Any], ...], Field(max_length=MAX_STEPS)] = ()
    """Each point holds the keys of an experiment that differ there."""

    def rules(self) -> Document:
        return {k: v for k, v in as_written(self).items() if k in Rules.model_fields}

    def steps(self, plan_of: Callable[[Experiment], Plan]) -> list[PlannedStep]:
        """Check every step against its plant now, and not in the night when its turn comes."""
        if (count := len(self.experiments) * max(len(self.sweep), 1)) > MAX_STEPS:
            raise InputError(f"campaign: {count} steps are over the limit of {MAX_STEPS}; split it")
        steps: list[PlannedStep] = []
        for point_number, point in enumerate(self.sweep or ({},), 1):
            for number, experiment in enumerate(self.experiments, 1):
                where = f"experiments[{number}]" + f" at sweep[{point_number}]" * bool(self.sweep)
                settle = {} if self.settle is None else {"settle": self.settle}
                data = _merged(settle | as_written(experiment), point)
                try:
                    plan = plan_of(validate(Experiment, data, "experiment"))
                    if self.sweep and {"settle", "steady"}.isdisjoint(data):
                        data.update(settle=self._usual_settle_s(plan))
                        plan = plan_of(validate(Experiment, data, "experiment"))
                    steps.append(self._step(plan))
                except InputError as error:
                    problem = Message("{}: {}", where, without_source(error))
                    raise InputError(located("campaign", problem)) from None
                if sum(step.samples for step in steps) > MAX_TICKS:
                    raise InputError(
                        f"campaign: a round is over the limit of {MAX_TICKS:,} samples; split it"
                    )
        return steps

    def _usual_settle_s(self, plan: Plan) -> float:
        """A test that can show a gain lasts several settling times, so half of it will do."""
        room_s = self.window.length_s - plan.duration_s - 2 * MARGIN_S if self.window else _MONTH_S
        return max(math.floor(min(plan.duration_s / 2, room_s, _MONTH_S)), 0)

    def _step(self, plan: Plan) -> PlannedStep:
        if self.window and not plan.duration_s + 2 * MARGIN_S <= self.window.length_s:
            raise InputError(
                f"it takes {format_duration(plan.duration_s)}, which with 2 min to spare does not "
                f"fit the window of {format_duration(self.window.length_s)}; widen the window"
            )
        return PlannedStep(
            experiment=as_written(plan.experiment),
            duration_s=plan.duration_s,
            samples=plan.ticks,
            twin=is_twin(plan.plant),
            warnings=list(plan.warnings),
            **({"operating_point": _middles(plan)} if self.sweep else {}),
        )


def _middles(plan: Plan) -> dict[str, float]:
    """Return the middle of each input's levels, unless they are changes from what is found."""
    fixed = {name: levels for name, levels in plan.levels.items() if name not in plan.relative}
    return {
        name: round(float(levels.min() + levels.max()) / 2, 10) for name, levels in fixed.items()
    }


def _merged(base: Document, changes: Document) -> Document:
    both = {k for k in changes if isinstance(base.get(k), dict) and isinstance(changes[k], dict)}
    return base | changes | {key: _merged(base[key], changes[key]) for key in both}


def load_campaign(path: Path) -> Campaign:
    """Read a campaign file, in which an experiment may be the name of a file beside it."""
    data = parse_toml(read_text(path), str(path))
    if isinstance(listed := data.get("experiments"), list) and len(listed) <= MAX_STEPS:
        for position, item in enumerate(listed):
            if isinstance(item, str) and item.isprintable():
                listed[position] = parse_toml(read_text(path.parent / item), item)
    return validate(Campaign, data, str(path))
