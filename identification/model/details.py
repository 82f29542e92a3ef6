"""The parts of a model that say how it was chosen and checked, or that only some methods give."""

from typing import Annotated, Literal

from pydantic import Field

from identification.model.entry import Entry, Grade, Omitted, OmittedIfEmpty, Pair

Matrix = list[list[float]]


class Scores(Entry):
    """Each is 100 (1 − ‖y − ŷ‖ / ‖y − ȳ‖). `prediction` is one step ahead."""

    simulation: float | None = None
    prediction: float | None = None
    held_out: Omitted[float] = None


class Validation(Scores):
    source: str


class ResidualTests(Entry):
    autocovariance: Annotated[list[float], Field(min_length=2)]
    correlation_limit: float
    whiteness_p: float
    normality_p: float
    input_correlation: dict[str, list[float]]
    input_p: dict[str, float]


class Candidate(Entry):
    method: str
    input: str | None = None
    structure: str
    probability: float | None = None
    chosen: bool


class Minimum(Entry):
    loss: float
    noise_sd: float


class ScannedOrder(Minimum):
    order: int
    F: float | None
    p: float | None
    chosen: bool


class SeparateTest(Entry):
    name: str
    between: str
    baseline: float
    residual_sd: float


class Cancellation(Entry):
    zero: Pair
    pole: Pair


class OppositeTests(Entry):
    tests: list[str]
    steps: bool = False
    gains: Pair
    spread: float
    nonlinear: bool


class SimsSet(Entry):
    """One set of independent tests. The first sets have their solution at each time."""

    tests: list[str] = []
    used: bool
    numerator: list[float] = []
    predicted_error: float = 0.0
    reliable_times: int = 0
    times_s: OmittedIfEmpty[list[float]] = []
    coefficients: OmittedIfEmpty[Matrix] = []
    errors: OmittedIfEmpty[Matrix] = []
    reliable: OmittedIfEmpty[list[bool]] = []


class SimsEstimate(Entry):
    numerator: list[float] | None
    dependent: list[list[str]] = []
    gain: Omitted[float] = None
    zeros: Omitted[list[Pair]] = None
    sets: OmittedIfEmpty[list[SimsSet]] = []


class StepGain(Entry):
    test: str
    settled: bool = True
    gain: float | None
    sd: float | None


class SinePoints(Entry):
    test: str
    settled: bool = True
    rad_per_s: list[float]
    ratio: list[float]
    ratio_sd: list[float] = []
    phase_deg: list[float]


class PulsePoints(StepGain, SinePoints):
    reliable_to_rad_per_s: float


class BodePoints(Entry):
    steps: list[StepGain]
    sines: list[SinePoints]
    pulses: list[PulsePoints]


class Gain(Entry):
    value: float
    low: float
    high: float
    bounded: bool = Field(True, description="If false, an end only stands for no limit.")


class Measured(Entry):
    """What the data said of a channel before it was edited."""

    grade: Grade
    gain: Gain
    integrating: bool
    dead_time_s: Pair
    response_time_s: Pair


class ChannelDetails(Entry):
    measured: Omitted[Measured] = None
    operating_point: Omitted[float] = Field(
        None, description="With curves: the input's level that the linear keys are for."
    )
    input_range: Omitted[Pair] = Field(None, description="With curves: the levels tested.")
    probabilities: OmittedIfEmpty[dict[str, float]] = Field(
        {}, description="Of `absent` and of `integrating`."
    )
    pole_intervals: Omitted[list[Pair]] = None
    zero_intervals: Omitted[list[Pair]] = None
    cancellations: Omitted[list[Cancellation]] = None
    opposite_tests: Omitted[list[OppositeTests]] = None
    sims: Omitted[SimsEstimate] = None
    bode: Omitted[BodePoints] = None


class DirectionTrend(Entry):
    time_s: list[float]
    measured: list[float]
    simulated: list[float]


class SingularValue(Gain):
    grade: Grade
    input_direction: list[float]
    output_direction: list[float]
    r_squared: float | None
    verdict: Literal["good", "poor"]
    trend: DirectionTrend | None


class ConditionNumber(Entry):
    """Null stands for no limit."""

    value: float | None
    low: float
    high: float | None


class RelativeGains(Entry):
    value: Matrix
    low: Matrix
    high: Matrix


class Directions(Entry):
    scale: dict[str, float]
    gain: Matrix
    gain_covariance: Matrix
    singular_values: list[SingularValue] = Field(description="Largest first.")
    condition_number: ConditionNumber
    relative_gains: RelativeGains


class RotationMode(Entry):
    time_constant_s: float
    gain: float
    input_direction: list[float]
    output_direction: list[float]


class RotationModes(Entry):
    structure: str
    modes: list[RotationMode]


class InnovationForm(Entry):
    """x(k+1) = A x + B u + K e and y = C x + D u + e, with each input delayed by some samples."""

    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix
    K: Matrix
    input_delays: list[Annotated[int, Field(ge=0)]]
    singular_values: list[float] = []
