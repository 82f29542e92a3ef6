"""One signal that moves several inputs in step, along a direction such as the low-gain one."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from bumptest_common.errors import InputError
from bumptest_common.schema import Number, Schema
from excitation.schedule import Schedule, generate
from excitation.signals import Signal
from excitation.timing import time_signal


class Along(Schema):
    """Adds weight × `move` to each input that `direction` gives a weight."""

    direction: dict[str, Number]
    move: Signal
    """Its keys may also be written beside `direction`."""

    @model_validator(mode="before")
    @classmethod
    def _gather_move(cls, data: Any) -> Any:
        if not isinstance(data, dict) or "move" in data:
            return data
        weights = {key: value for key, value in data.items() if key == "direction"}
        return weights | {"move": {key: value for key, value in data.items() if key not in weights}}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not any(self.direction.values()):
            raise ValueError("direction moves nothing; write it as { reflux = 1, boilup = 1 }")
        return self

    def describe(self, name: str) -> str:
        """Say in one line what it adds to the input `name`."""
        return f"plus {self.direction[name]:g} × {self.move.describe()}"


def generate_along(
    signals: Mapping[str, Signal],
    held: Mapping[str, float],
    along: Mapping[str, Along],
    interval_s: float,
) -> Schedule:
    """As `generate`, with each of `along` added to the inputs' own signals or `held` levels.

    Examples
    --------
    >>> from excitation import Staircase
    >>> both = Along(direction={"L": 1, "V": 2}, move=Staircase(levels=(0, 0.5)))
    >>> generate_along({}, {"L": 3, "V": 4}, {"low_gain": both}, 60).values["V"].tolist()
    [4.0, 5.0]
    """
    moves = {f"along.{label}": addition for label, addition in along.items()}
    for key, addition in moves.items():
        try:
            time_signal(addition.move, interval_s)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        if key in signals:
            raise InputError(f"{key} has the name of an input; rename it")
        for name in addition.direction:
            if name not in signals and name not in held:
                raise InputError(
                    f"{key}: {name} has no level to move about; "
                    "give it one under [hold], or a signal under [excite]"
                )
    plain = generate(
        {**signals, **{key: addition.move for key, addition in moves.items()}}, interval_s
    )
    values = {name: plain.values[name] for name in signals}
    base = {name: plain.base[name] for name in signals}
    for key, addition in moves.items():
        for name, weight in addition.direction.items():
            if name not in values:
                values[name], base[name] = np.full(plain.ticks, float(held[name])), held[name]
            values[name] = tidy(values[name] + weight * plain.values[key])
            base[name] = float(tidy(base[name] + weight * plain.base[key]))
            values[name].flags.writeable = False
    return Schedule(values, base, plain.warnings)


def tidy(levels: np.ndarray | float) -> np.ndarray:
    """Keep 13 digits, so that 0.1 + 0.2 does not pass a limit of 0.3."""
    levels = np.asarray(levels)
    largest = np.abs(levels).max()
    return levels.round(12 - int(np.log10(largest))) if 1e-200 < largest < 1e200 else levels
