"""The result of every estimator, as types. Serialised, it is the model file of format 1.

Only what a model needs to simulate is required, so that a file of any release opens. Keys that a
method or a later release adds pass through unread. Times are in seconds, intervals are 95 %.
"""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, model_validator

FORMAT = 1
WITH_TRANSFORMS = 1.1
"""The format of a model that a release without transforms must refuse, and would else misread."""

Grade = Literal["A", "B", "C", "D"]
_Polynomial = Annotated[list[float], Field(min_length=1, max_length=11_000)]
_Seconds = Annotated[float, Field(gt=0)]
_Roots = Annotated[list[list[float]], Field(description="Each as [real, imaginary].")]
_Pairs = Annotated[
    list[Annotated[list[float], Field(min_length=2, max_length=2)]],
    Field(min_length=1, max_length=20),
]


class _Entry(BaseModel):
    model_config = ConfigDict(extra="allow", allow_inf_nan=False, strict=True, defer_build=True)


class SuggestedSetting(_Entry):
    """A front end words this as its own flag or field."""

    purpose: str = Field(description='What it is for, as "If no controller moved it".')
    setting: str = Field(description="A key of an identification's entry.")
    value: bool | int | str


class Finding(_Entry):
    """Something to know about a test or a model. Programs decide on `code` and `values`."""

    code: str
    input: str | None = None
    output: str | None = None
    grade_limit: Grade = Field("A", description="The best grade that it leaves a channel.")
    values: dict[str, float | str | list[str] | None] = {}
    message: str
    remedy: str = Field("", description="What to do at the plant.")
    settings: list[SuggestedSetting] = []


class ModelTransform(_Entry):
    kind: Literal["log", "logit", "sqrt"]
    unit: str = Field("", description="Of the signal as it is logged.")
    full_scale: Annotated[float, Field(gt=0)] = Field(1.0, description="For logit: 1 or 100.")


class ModelSignal(_Entry):
    name: str
    unit: str
    transform: ModelTransform | None = Field(
        None, description="If present, all other keys describe the transformed signal."
    )


class ModelSlice(_Entry):
    """A stretch that the fit did not take as it was logged. Both ends are in it."""

    signal: str | None = Field(description="Null for all signals.")
    reason: str = Field(description="excluded, where, transform, glitch, frozen or limit.")
    by: str = Field("", description="For `where`, the tag that was out of its range.")
    source: str = ""
    start_s: float
    end_s: float
    start: str | None = Field(None, description="The clock time, if the source has dates.")
    end: str | None = None


class ModelPolynomials(_Entry):
    A: _Polynomial = [1.0]
    C: _Polynomial = [1.0]
    D: _Polynomial = [1.0]


class TransferFunction(_Entry):
    domain: Literal["z", "s"]
    dead_time_s: Annotated[float, Field(ge=0)]
    numerator: _Polynomial
    denominator: Annotated[_Polynomial, Field(max_length=100)]

    @model_validator(mode="after")
    def _proper(self) -> "TransferFunction":
        _check_proper(self.domain, self.numerator, self.denominator)
        return self


class StaticCurve(_Entry):
    """It equals its argument at the first of `at`, and its slope is a broken line."""

    at: Annotated[list[float], Field(min_length=2, max_length=1000)]
    slopes: list[float]

    @model_validator(mode="after")
    def _rising(self) -> "StaticCurve":
        if len(self.slopes) != len(self.at) or sorted(set(self.at)) != self.at:
            raise ValueError("a curve should have one slope for each of its rising levels")
        return self


class ChangingLags(_Entry):
    """Unit lags in series, each divided by exp(per_input · (u − base) + per_state · last state)."""

    poles: _Pairs
    weights: _Pairs = Field(description="The path's response is the sum of these times the states.")
    dead_time_s: float
    per_input: float
    per_state: float
    floor: float = Field(-1e100, description="Where the states stop.")
    ceiling: float = 1e100

    @model_validator(mode="after")
    def _stable(self) -> "ChangingLags":
        if len(self.poles) != len(self.weights) or any(real >= 0 for real, _ in self.poles):
            raise ValueError("the poles should be stable, and have one weight each")
        return self


class CurvedPath(TransferFunction):
    """It answers to curve(u) − base."""

    base: float
    curve: StaticCurve | None = None
    lags: ChangingLags | None = None


class Curves(_Entry):
    """A Hammerstein-Wiener model: the output's curve of the sum of one path for each input."""

    paths: list[CurvedPath]
    output: StaticCurve | None = None


class ModelOutput(ModelSignal):
    method: str = ""
    structure: str
    order: int = 0
    loss: float = 0.0
    noise_sd: float = 0.0
    polynomials: ModelPolynomials | None = None
    noise_model: ModelPolynomials | None = None
    offset: float = Field(description="The output at rest, with each input at its `input_level`.")
    drift_per_s: float | None
    initial_state: Literal["rest", "estimated"] = "estimated"
    fit: dict[str, float | None] = Field(
        {}, description="`simulation`, `prediction` and, from `auto`, `held_out`; in %."
    )
    feedback: list[str] = Field([], description="The inputs that answer to this output.")
    outliers_s: list[float] = []
    upsets_s: list[float] = []
    curves: Curves | None = Field(None, description="If present, these simulate the output.")


class Gain(_Entry):
    value: float
    low: float
    high: float
    bounded: bool = Field(True, description="If false, an end only stands for no limit.")


class GainPoint(_Entry):
    """The steady-state gain at one level of the input."""

    at: float
    gain: float
    low: float
    high: float
    time_constant_s: _Seconds | None = Field(None, description="The slowest, at that level.")


class Ensemble(_Entry):
    """Equally likely models of a channel, in the order of their gains."""

    domains: Annotated[str, Field(pattern="^[sz]+$", max_length=1000)]
    numerators: list[_Polynomial]
    denominators: list[Annotated[_Polynomial, Field(max_length=100)]]
    dead_times_s: list[Annotated[float, Field(ge=0)]]

    @model_validator(mode="after")
    def _alike(self) -> "Ensemble":
        lists = self.domains, self.numerators, self.denominators, self.dead_times_s
        if len(set(map(len, lists))) > 1:
            raise ValueError("the ensemble's lists should be of one length")
        for domain, top, bottom in zip(*lists[:3], strict=True):
            _check_proper(domain, top, bottom)
        return self


class Fopdt(_Entry):
    """First order plus dead time, matched at 28 % and 63 % of the step response."""

    gain: float
    time_constant_s: float
    dead_time_s: float


class ModelChannel(TransferFunction):
    input: str
    output: str
    grade: Grade
    faults: list[str] = Field([], description="The codes of the findings that concern it.")
    gain: Gain = Field(description="For an integrator, the slope per second.")
    input_level: float
    operating_point: float | None = Field(
        None,
        description="For an output with curves: the input's level that the linear keys are for.",
    )
    input_range: Annotated[list[float], Field(min_length=2, max_length=2)] | None = Field(
        None, description="For an output with curves: the lowest and the highest level tested."
    )
    gain_curve: Annotated[list[GainPoint], Field(min_length=2, max_length=1000)] | None = None
    absent: bool = Field(False, description="The input has no effect that the data show.")
    integrating: bool = False
    probabilities: dict[str, float] = Field({}, description="Of `absent` and of `integrating`.")
    time_constants_s: list[float] = Field([], description="Slowest first.")
    time_constant_intervals_s: list[list[float | None]] = []
    dead_time_interval_s: list[float] = []
    settling_time_s: float | None = None
    inverse_response: bool = False
    fopdt: Fopdt | None = None
    poles: _Roots = []
    zeros: _Roots = []
    covariance: list[list[float]] = Field(description="Of numerator, denominator and dead time.")
    ensemble: Ensemble | None = None
    rival: TransferFunction | None = Field(None, description="As likely, with a longer dead time.")

    @model_validator(mode="after")
    def _sized(self) -> "ModelChannel":
        size = len(self.numerator) + len(self.denominator) + 1
        if {len(self.covariance), *map(len, self.covariance)} != {size}:
            raise ValueError(f"the covariance should be {size} by {size}")
        return self


class ModelResult(_Entry):
    """What `bumptest identify --json` prints."""

    format: float | int = FORMAT
    version: str = ""
    method: str = ""
    settings: dict[str, Any] = {}
    dt: _Seconds
    record_dt: _Seconds
    samples: int = 0
    segments: int = 1
    warnings: list[str] = Field(description="The findings, as the command line words them.")
    findings: list[Finding] = []
    slices: list[ModelSlice] = []
    inputs: Annotated[list[ModelSignal], Field(min_length=1)]
    outputs: Annotated[list[ModelOutput], Field(min_length=1)]
    channels: list[ModelChannel] = Field(description="Output by output, in the inputs' order.")

    @model_validator(mode="after")
    def _complete(self) -> "ModelResult":
        pairs = [(u.name, y.name) for y in self.outputs for u in self.inputs]
        if [(channel.input, channel.output) for channel in self.channels] != pairs:
            raise ValueError("there should be one channel for each output and input, in order")
        if any(y.curves and len(y.curves.paths) != len(self.inputs) for y in self.outputs):
            raise ValueError("an output's curves should have one path for each input")
        return self


def _check_proper(domain: str, numerator: list[float], denominator: list[float]) -> None:
    if domain == "z" and denominator[0] != 1:
        raise ValueError("the denominator should start with 1")
    if domain == "s" and not (denominator[0] and len(denominator) >= max(len(numerator), 2)):
        raise ValueError("the denominator should be of no lower degree than the numerator")
