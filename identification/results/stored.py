"""Reading a model document that may come from a file, and checking it."""

from copy import deepcopy
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from bumptest_common.schema import Document, validate
from identification.methods.state_space import Matrices

FORMAT = 1

_Polynomial = Annotated[list[float], Field(min_length=1, max_length=11_000)]
_Interval = Annotated[float, Field(gt=0)]


class _Entry(BaseModel):
    """Keys that a later release adds to this format pass unread."""

    model_config = ConfigDict(extra="ignore", allow_inf_nan=False, strict=True, defer_build=True)


class _Input(_Entry):
    name: str
    unit: str


class _Polynomials(_Entry):
    A: _Polynomial = [1.0]
    C: _Polynomial = [1.0]
    D: _Polynomial = [1.0]


class _Output(_Input):
    structure: str
    offset: float
    drift_per_s: float | None
    polynomials: _Polynomials | None = None
    noise_model: _Polynomials | None = None


class _Gain(_Entry):
    value: float
    low: float
    high: float


class _Transfer(_Entry):
    domain: Literal["z", "s"]
    dead_time_s: Annotated[float, Field(ge=0)]
    numerator: _Polynomial
    denominator: Annotated[_Polynomial, Field(max_length=100)]

    @model_validator(mode="after")
    def _proper(self) -> "_Transfer":
        if self.domain == "z" and self.denominator[0] != 1:
            raise ValueError("the denominator should start with 1")
        proper = len(self.denominator) >= max(len(self.numerator), 2)
        if self.domain == "s" and not (self.denominator[0] and proper):
            raise ValueError("the denominator should be of no lower degree than the numerator")
        return self


class _Channel(_Transfer):
    input: str
    output: str
    grade: Literal["A", "B", "C", "D"]
    gain: _Gain
    input_level: float
    covariance: list[list[float]]
    rival: _Transfer | None = None

    @model_validator(mode="after")
    def _sized(self) -> "_Channel":
        size = len(self.numerator) + len(self.denominator) + 1
        if {len(self.covariance), *map(len, self.covariance)} != {size}:
            raise ValueError(f"the covariance should be {size} by {size}")
        return self


class _Document(_Entry):
    dt: _Interval
    record_dt: _Interval
    warnings: list[str]
    inputs: Annotated[list[_Input], Field(min_length=1)]
    outputs: Annotated[list[_Output], Field(min_length=1)]
    channels: list[_Channel]

    @model_validator(mode="after")
    def _complete(self) -> "_Document":
        pairs = [(u.name, y.name) for y in self.outputs for u in self.inputs]
        if [(channel.input, channel.output) for channel in self.channels] != pairs:
            raise ValueError("there should be one channel for each output and input, in order")
        return self


def check_document(document: Any) -> dict[str, Any]:
    """Return a copy of a sound model document. An identification's is taken from its `result`."""
    if isinstance(document, dict) and isinstance(document.get("result"), dict):
        document = document["result"]
    if not isinstance(document, dict) or not isinstance(document.get("format"), int | float):
        raise InputError("this is no bumptest model; make one with bumptest identify --save")
    if document["format"] > FORMAT:
        raise InputError(
            f"the model has format {document['format']}, and this release reads up to {FORMAT}; "
            "upgrade bumptest"
        )
    validate(_Document, document, "the model is damaged")
    return deepcopy(document)


def noise_polynomials(output: Document) -> tuple[Array, Array, Array]:
    """Return an output's A, C and D. One that the model lacks is 1."""
    polynomials = output.get("polynomials") or output.get("noise_model") or {}
    a, c, d = (np.array(polynomials.get(key, [1.0]), dtype=float) for key in "ACD")
    return a, c, d


def shared_states(document: Document) -> tuple[Matrices, tuple[int, ...]]:
    """Return a subspace model's matrices, and each input's delay in samples."""
    inputs, outputs = len(document["inputs"]), len(document["outputs"])
    try:
        stored = document["state_space"]
        matrices = Matrices(*(np.array(stored[key], dtype=float) for key in "ABCDK"))
        delays, n = tuple(map(int, stored["input_delays"])), len(matrices.a)
        shapes = [(n, n), (n, inputs), (outputs, n), (outputs, inputs), (n, outputs)]
        if [m.shape for m in matrices] == shapes and len(delays) == inputs and min(delays) >= 0:
            return matrices, delays
    except (KeyError, TypeError, ValueError):
        pass
    raise InputError("the model is damaged: its state-space matrices do not agree")
