"""What a survey gives, as types. Serialised, `Survey` is what ``loops --json`` prints."""

from typing import Literal

from pydantic import Field

from identification.control.loop.results import Performance, Tags
from identification.control.results import Result, Tuning
from identification.model.schema import Finding

Remedy = Literal["valve", "sensor", "tuning", "upstream", "operations", "data"]


class SurveyedLoop(Result):
    name: str
    remedy: Remedy | None = Field(None, description="Where the fault lies. Null for a sound loop.")
    action: str = Field("", description="What to do, and who should.")
    benefit: float = Field(0.0, description="What mending would gain, in whole loops' variances.")
    signals: Tags | None = None
    automatic_share: float | None = None
    performance: Performance | None = None
    stiction_probability: float | None = None
    findings: list[Finding]
    tuning: Tuning | None = Field(None, description="As `loop` gives it, but without curves.")


class SharedOscillation(Result):
    period_s: float
    loops: list[str] = Field(description="The source first, and then the most shaken.")
    source: str | None
    evidence: str


class Survey(Result):
    loops: list[SurveyedLoop] = Field(description="Worst first.")
    oscillations: list[SharedOscillation]
    warnings: list[str]
