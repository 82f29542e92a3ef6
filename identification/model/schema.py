"""The model file of format 1, as types.

Only what a model needs to simulate is required, so that a file of any release opens. Times are in
seconds, and intervals are 95 %.
"""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from identification.model import details
from identification.model.entry import Entry, Grade, Omitted, OmittedIfEmpty, Pair

FORMAT = 1
EXTENDED = 1.1
"""The format of a model with transforms, DVs or edits, which release 0.2 would misread."""

Domain = Literal["z", "s"]
_Polynomial = Annotated[list[float], Field(min_length=1, max_length=11_000)]
_Denominator = Annotated[_Polynomial, Field(max_length=100)]
_Positive = Annotated[float, Field(gt=0)]
_DeadTime = Annotated[float, Field(ge=0)]
_Roots = Annotated[list[Pair], Field(description="Each as [real, imaginary].")]


class SuggestedSetting(Entry):
    """A front end words this as its own flag or field."""

    purpose: str = Field(description='What it is for, as "If no controller moved it".')
    setting: str = Field(description="A key of an identification's entry.")
    value: bool | int | str


class Finding(Entry):
    """Something to know about a test or a model. Programs decide on `code` and `values`."""

    code: str
    input: str | None = None
    output: str | None = None
    grade_limit: Grade = Field("A", description="The best grade that it leaves a channel.")
    values: dict[str, float | str | list[str] | None] = {}
    message: str
    remedy: str = Field("", description="What to do at the plant.")
    settings: list[SuggestedSetting] = []


class ModelTransform(Entry):
    kind: Literal["log", "logit", "sqrt"]
    unit: str = Field("", description="Of the signal as it is logged.")
    full_scale: _Positive = Field(1.0, description="For logit: 1 or 100.")


class ModelSignal(Entry):
    name: str
    unit: str
    transform: Omitted[ModelTransform] = Field(
        None, description="If present, all other keys describe the transformed signal."
    )


class ModelInput(ModelSignal):
    role: Omitted[Literal["DV"]] = Field(None, description="Without it, the input is an MV.")


class ModelSlice(Entry):
    """A stretch that the fit did not take as it was logged. Both ends are in it."""

    signal: str | None = Field(description="Null for all signals.")
    reason: str = Field(description="excluded, where, transform, glitch, frozen or limit.")
    by: OmittedIfEmpty[str] = Field("", description="For `where`, the tag that was out of range.")
    source: str = ""
    start_s: float
    end_s: float
    start: str | None = Field(None, description="The clock time, if the source has dates.")
    end: str | None = None


class ModelEdit(Entry):
    edit: str = Field(examples=["take"])
    of: str = Field(examples=["steam → T: gain 1.1 to 1.2"])
    source: str = Field(description="The model that was edited, or that a channel was taken from.")


class ModelPolynomials(Entry):
    """Of A y = Σ (B/F) u + (C/D) e, from the power 0 of q⁻¹. B and F go by input."""

    A: Omitted[_Polynomial] = None
    B: OmittedIfEmpty[dict[str, list[float]]] = {}
    F: OmittedIfEmpty[dict[str, list[float]]] = {}
    C: Omitted[_Polynomial] = None
    D: Omitted[_Polynomial] = None


class TransferFunction(Entry):
    domain: Domain
    dead_time_s: _DeadTime
    numerator: _Polynomial
    denominator: _Denominator

    @model_validator(mode="after")
    def _proper(self) -> Self:
        _check_proper(self.domain, self.numerator, self.denominator)
        return self


class StaticCurve(Entry):
    """It equals its argument at the first of `at`, and its slope is a broken line."""

    at: Annotated[list[float], Field(min_length=2, max_length=1000)]
    slopes: list[float]

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if len(self.slopes) != len(self.at) or sorted(set(self.at)) != self.at:
            raise ValueError("a curve should have one slope for each of its rising levels")
        return self


class ChangingLags(Entry):
    """Unit lags in series, each divided by exp(per_input · (u − base) + per_state · last state)."""

    poles: Annotated[_Roots, Field(min_length=1, max_length=20)]
    weights: _Roots = Field(description="The path's response is the sum of these times the states.")
    dead_time_s: float
    per_input: float
    per_state: float
    floor: Omitted[float] = Field(None, description="Where the states stop.")
    ceiling: Omitted[float] = None

    @model_validator(mode="after")
    def _stable(self) -> Self:
        if len(self.poles) != len(self.weights) or any(real >= 0 for real, _ in self.poles):
            raise ValueError("the poles should be stable, and have one weight each")
        return self


class CurvedPath(TransferFunction):
    """It answers to curve(u) − base."""

    base: float
    curve: StaticCurve | None = None
    lags: ChangingLags | None = None


class Curves(Entry):
    """A Hammerstein-Wiener model: the output's curve of the sum of one path for each input."""

    paths: list[CurvedPath]
    output: StaticCurve | None = None


class SensorLimits(Entry):
    """The ends of its range that a sensor reached in the record."""

    low: float | None = None
    high: float | None = None


class ModelOutput(ModelSignal):
    method: str = ""
    structure: str
    order: int = 0
    orders: OmittedIfEmpty[dict[str, int | list[int]]] = {}
    loss: float = 0.0
    noise_sd: float = 0.0
    polynomials: Omitted[ModelPolynomials] = None
    standard_errors: Omitted[ModelPolynomials] = None
    noise_model: Omitted[ModelPolynomials] = None
    offset: float = Field(description="The output at rest, with each input at its `input_level`.")
    drift_per_s: float | None
    initial_state: Literal["rest", "estimated"] = "estimated"
    fit: details.Scores = details.Scores()
    validation: OmittedIfEmpty[list[details.Validation]] = []
    feedback: list[str] = Field([], description="The inputs that answer to this output.")
    outliers_s: list[float] = []
    upsets_s: list[float] = []
    curves: Omitted[Curves] = Field(None, description="If present, these simulate the output.")
    sensor_limits: Omitted[SensorLimits] = Field(None, description="Simulations stop at these.")
    reason: OmittedIfEmpty[str] = ""
    candidates: OmittedIfEmpty[list[details.Candidate]] = []
    order_scan: OmittedIfEmpty[list[details.ScannedOrder]] = []
    other_minima: OmittedIfEmpty[list[details.Minimum]] = []
    tests: OmittedIfEmpty[list[details.SeparateTest]] = []
    residuals: Omitted[details.ResidualTests] = None

    def noise_polynomials(self) -> tuple[list[float], list[float], list[float]]:
        """Return A, C and D. One that the model lacks is 1."""
        stored = self.polynomials or self.noise_model or ModelPolynomials()
        return stored.A or [1.0], stored.C or [1.0], stored.D or [1.0]


class GainPoint(Entry):
    """The steady-state gain at one level of the input."""

    at: float
    gain: float
    low: float
    high: float
    time_constant_s: _Positive | None = Field(None, description="The slowest, at that level.")


class Ensemble(Entry):
    """Equally likely models of a channel, in the order of their gains."""

    domains: Annotated[str, Field(pattern="^[sz]+$", max_length=1000)]
    numerators: list[_Polynomial]
    denominators: list[_Denominator]
    dead_times_s: list[_DeadTime]

    @model_validator(mode="after")
    def _alike(self) -> Self:
        lists = self.domains, self.numerators, self.denominators, self.dead_times_s
        if len(set(map(len, lists))) > 1:
            raise ValueError("the ensemble's lists should be of one length")
        for domain, top, bottom in zip(*lists[:3], strict=True):
            _check_proper(domain, top, bottom)
        return self


class Fopdt(Entry):
    """First order plus dead time, matched at 28 % and 63 % of the step response."""

    gain: float
    time_constant_s: float
    dead_time_s: float


class Oscillation(Entry):
    period_s: float
    damping: float


class Characteristics(Entry):
    """What follows from a transfer function. A file may leave any of it out."""

    integrating: bool = False
    time_constants_s: list[float] = Field([], description="Slowest first.")
    settling_time_s: float | None = None
    inverse_response: bool = False
    fopdt: Fopdt | None = None
    oscillations: list[Oscillation] = []
    poles: _Roots = []
    zeros: _Roots = []


class ModelChannel(details.ChannelDetails, Characteristics, TransferFunction):
    input: str
    output: str
    grade: Grade
    faults: list[str] = Field([], description="The codes of the findings that concern it.")
    gain: details.Gain = Field(description="For an integrator, the slope per second.")
    input_level: float
    gain_curve: Omitted[Annotated[list[GainPoint], Field(min_length=2, max_length=1000)]] = None
    absent: bool = Field(False, description="The input has no effect that the data show.")
    time_constant_intervals_s: list[list[float | None]] = []
    dead_time_interval_s: list[float] = []
    covariance: details.Matrix = Field(description="Of numerator, denominator and dead time.")
    ensemble: Omitted[Ensemble] = None
    rival: Omitted[TransferFunction] = Field(None, description="As likely, with more dead time.")

    @model_validator(mode="after")
    def _sized(self) -> Self:
        size = len(self.numerator) + len(self.denominator) + 1
        if {len(self.covariance), *map(len, self.covariance)} != {size}:
            raise ValueError(f"the covariance should be {size} by {size}")
        return self


class ModelFacts(Entry):
    """All of a model but its channels. These are the same objects in memory and in the file."""

    version: str = ""
    method: str = ""
    settings: dict[str, Any] = {}
    dt: _Positive
    record_dt: _Positive
    samples: int = 0
    segments: int = 1
    findings: list[Finding] = []
    slices: OmittedIfEmpty[list[ModelSlice]] = []
    edits: OmittedIfEmpty[list[ModelEdit]] = []
    ranges: OmittedIfEmpty[dict[str, Pair]] = Field({}, description="Each input's, as tested.")
    inputs: Annotated[list[ModelInput], Field(min_length=1)]
    outputs: Annotated[list[ModelOutput], Field(min_length=1)]
    directions: Omitted[details.Directions] = None
    rotation: Omitted[details.RotationModes] = None
    state_space: Omitted[details.InnovationForm] = None


class ModelResult(ModelFacts):
    """What `bumptest identify --json` prints."""

    format: float | int = FORMAT
    warnings: list[str] = Field(description="The findings, as the command line words them.")
    channels: list[ModelChannel] = Field(description="Output by output, in the inputs' order.")

    @model_validator(mode="before")
    @classmethod
    def _upgraded(cls, stored: Any) -> Any:
        """Release 0.1 had no findings, and only the text of each warning."""
        match stored:
            case {"warnings": [*texts]} if "findings" not in stored:
                return stored | {"findings": [{"code": "record", "message": t} for t in texts]}
        return stored

    @model_validator(mode="after")
    def _complete(self) -> Self:
        pairs = [(u.name, y.name) for y in self.outputs for u in self.inputs]
        if [(channel.input, channel.output) for channel in self.channels] != pairs:
            raise ValueError("there should be one channel for each output and input, in order")
        if joint := self.directions and self.directions.gain_covariance:
            size = len(self.outputs) * sum(not u.role for u in self.inputs)
            if {len(joint), *map(len, joint)} != {size}:
                raise ValueError("the directions should cover each output and MV; remove them")
        if any(y.curves and len(y.curves.paths) != len(self.inputs) for y in self.outputs):
            raise ValueError("an output's curves should have one path for each input")
        return self


def _check_proper(domain: str, numerator: list[float], denominator: list[float]) -> None:
    if domain == "z" and denominator[0] != 1:
        raise ValueError("the denominator should start with 1")
    if domain == "s" and not (denominator[0] and len(denominator) >= max(len(numerator), 2)):
        raise ValueError("the denominator should be of no lower degree than the numerator")
