"""What `control` takes and gives, and what `check-model` gives. It needs no SciPy."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from bumptest_common.schema import Number, PositiveDuration, Schema
from identification.data.notation import bounds_by_tag
from identification.model.details import Directions
from identification.model.entry import Entry

_Size = Annotated[Number, Field(ge=1e-30, le=1e30)]
_Limits = Annotated[
    dict[str, tuple[float, float]],
    BeforeValidator(bounds_by_tag, json_schema_input_type=dict[str, str]),
]


class ControlOptions(Schema):
    controller: Literal["mpc", "pid"] = "mpc"
    mvs: list[str] = Field([], description="By default, all.")
    cvs: list[str] = Field([], description="Those with a set point. By default, all with no limit.")
    pair: dict[str, str] = Field({}, description="For `pid`, a CV's MV.")
    limit: _Limits = Field({}, description="Of an MV or a CV, as LOW..HIGH in its logged unit.")
    max_move: dict[str, _Size] = Field({}, description="An MV's largest move in one interval.")
    scale: dict[str, _Size] = Field({}, description="A signal's typical change.")
    detune: Annotated[Number, Field(ge=0.01, le=1000)] = Field(
        1.0, description="Above 1 is slower."
    )
    interval: PositiveDuration | None = None
    plants: int = Field(100, ge=20, le=1000)
    plant: str = Field("PLANT", max_length=200, description="The name in the follow-up test.")


class Trend(Entry):
    """A signal's change on the model, and the central 95 % of the stable likely plants."""

    name: str
    unit: str
    value: list[float]
    low: list[float]
    high: list[float]


class Scenario(Entry):
    kind: Literal["setpoint", "disturbance", "load"]
    signal: str | None = Field(description="Null for the load, which is unmeasured, at every MV.")
    size: float = Field(description="Of the step. The load's is in typical moves.")
    settling_s: float | None = Field(description="The median. Null if longer than the simulation.")
    longest_settling_s: float | None = Field(description="For 95 % of the stable plants.")
    violations: dict[str, float] = Field(description="The share that take a CV past its limit.")
    saturations: dict[str, float] = Field(description="The share that hold an MV at its limit.")
    trends: list[Trend]


class PairedLoop(Entry):
    """u = kc (e + ∫e dt / ti_s), with e = SP − PV, in the model's units."""

    cv: str
    mv: str
    relative_gain: float
    kc: float
    ti_s: float


class Influence(Entry):
    input: str
    output: str
    grade: str
    risk: float = Field(description="At 1, this channel's error alone can make the loop unstable.")


class FollowUp(Entry):
    directions: list[dict[str, float]] = Field(description="Each MV's move, in its logged unit.")
    mean_hold_s: float
    duration_s: float
    text: str = Field(description="The experiment file.")


class ControlStudy(Entry):
    """What `bumptest control --json` prints."""

    controller: Literal["mpc", "pid"]
    mvs: list[str]
    cvs: list[str]
    interval_s: float
    horizon_s: float
    scale: dict[str, float]
    pairing: dict[str, str] | None
    loops: list[PairedLoop]
    directions: Directions | None = Field(description="Of these MVs and CVs.")
    plants: int
    nominal_stable: bool
    probability_stable: float = Field(description="With no limit active.")
    time_s: list[float]
    scenarios: list[Scenario]
    influences: list[Influence] = Field(description="The worst first.")
    follow_up: FollowUp | None
    warnings: list[str]


class CheckedChannel(Entry):
    input: str
    output: str
    verdict: Literal["same", "changed", "unknown"]
    reason: str
    model_gain: float
    gain: float | None = Field(None, description="In the new data, with its 95 % interval.")
    low: float | None = None
    high: float | None = None


class ModelCheck(Entry):
    """What `bumptest check-model --json` prints."""

    channels: list[CheckedChannel]
    warnings: list[str] = []
