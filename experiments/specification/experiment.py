"""The experiment file: which plant, what to move, and what to fit afterwards."""

from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_validator

from bumptest_common.durations import YEAR_S
from bumptest_common.schema import Duration, Integer, Number, PositiveDuration, Schema
from excitation import Signal
from excitation.directions import Along
from experiments.specification.adapt import Adapt, Band
from experiments.specification.identify_entry import IdentifyEntry


class TwinSettings(Schema):
    """How a twin runs. Without `speed` it runs in lockstep, as fast as it can."""

    seed: Annotated[Integer, Field(ge=0, lt=2**63)] = 0
    noise: Annotated[Number, Field(ge=0)] = 1.0
    speed: Number | None = None
    options: dict[str, Any] = Field(default_factory=dict)
    """The twin's own settings. They may also be written beside `seed`."""

    @model_validator(mode="before")
    @classmethod
    def _gather_options(cls, data: Any) -> Any:
        if not isinstance(data, dict) or not isinstance(given := data.get("options", {}), dict):
            return data
        known = {key: value for key, value in data.items() if key in cls.model_fields}
        others = {key: value for key, value in data.items() if key not in known}
        return known | {"options": given | others} if others else data


class Steady(Schema):
    """A wait at the base levels until some signals have stopped drifting."""

    PARTS: ClassVar[int] = 4

    within: Annotated[dict[str, Annotated[Number, Field(gt=0)]], Field(min_length=1)]
    """For each signal, how far apart its means over the `PARTS` of the window may lie."""
    window: Annotated[PositiveDuration, Field(le=YEAR_S)]
    timeout: Annotated[PositiveDuration, Field(le=YEAR_S)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.timeout < self.window:
            raise ValueError("timeout includes the window; make it at least as long")
        return self


class Experiment(Schema):
    """A test, as its file or a request gives it. Durations are in seconds."""

    plant: str
    name: Annotated[str, Field(max_length=200)] | None = None
    interval: Annotated[PositiveDuration, Field(ge=0.001, le=YEAR_S)]
    settle: Annotated[Duration, Field(le=YEAR_S)] = 0.0
    """A guarded wait at the base levels before the first sample. It is not logged."""
    steady: Steady | None = None
    operating_point: dict[str, Band] = Field(default_factory=dict)
    """The run is skipped unless each of these signals is found within its band."""
    duration: Annotated[PositiveDuration, Field(le=YEAR_S)] | None = None
    """How long to log. The default is the length of the longest signal."""
    oversample: Annotated[Integer, Field(ge=1, le=1000)] = 1
    """How many readings of each output are averaged into a sample."""
    excite: dict[str, Signal] = Field(default_factory=dict)
    hold: dict[str, Number] = Field(default_factory=dict)
    along: dict[str, Along] = Field(default_factory=dict)
    """Signals that move several inputs in step, on top of `excite` or `hold`."""
    adapt: Adapt | None = None
    """A goal, with which the run chooses its own moves and its own end."""
    twin: TwinSettings | None = None
    identify: Annotated[tuple[IdentifyEntry, ...], Field(max_length=100)] = ()

    @property
    def title(self) -> str:
        """What its run is listed as."""
        unnamed = f"Bump test of {', '.join(self.adapt.inputs)}"[:200] if self.adapt else ""
        return self.name or unnamed


def as_written(model: Schema) -> dict[str, Any]:
    """Give back the keys that the user wrote, ready for JSON or TOML."""
    return model.model_dump(mode="json", by_alias=True, exclude_unset=True, exclude_none=True)
