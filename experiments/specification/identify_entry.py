"""An `[[identify]]` entry: which signals to fit, and how."""

from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import Field, model_validator

from bumptest_common.schema import Integer
from identification.data.settings import MOST_INPUTS, MOST_OUTPUTS, Settings


def check_each_once(names: Sequence[str]) -> None:
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"{twice[0]!r} is chosen twice; name each signal once")


class IdentifyEntry(Settings):
    """Which signals to fit, and how."""

    inputs: Annotated[tuple[str, ...], Field(min_length=1, max_length=MOST_INPUTS)]
    outputs: Annotated[tuple[str, ...], Field(min_length=1, max_length=MOST_OUTPUTS)]
    runs: tuple[Annotated[Integer, Field(ge=1)], ...] = Field(
        (), max_length=100, description="Further runs to fit together with this one."
    )
    relaxed: tuple[Annotated[Integer, Field(ge=1)], ...] = Field(
        (), max_length=100, description="Further runs that end in a free return to rest, for poles."
    )

    @model_validator(mode="before")
    @classmethod
    def _relaxed_runs_last(cls, data: Any) -> Any:
        """Relaxed runs are checked, read and stored like any further run."""
        if not isinstance(data, dict) or not (relaxed := data.get("relaxed")):
            return data
        if data.get("method") != "zeros":
            raise ValueError("relaxed goes with the method zeros")
        runs = data.get("runs", ())
        if not isinstance(runs, list | tuple) or not isinstance(relaxed, list | tuple):
            return data
        return data | {"runs": [*(run for run in runs if run not in relaxed), *relaxed]}

    @model_validator(mode="before")
    @classmethod
    def _disturbances_are_inputs(cls, data: Any) -> Any:
        match data:
            case {"inputs": [*inputs], "disturbances": [*dvs]}:
                return data | {"inputs": [*inputs, *(dv for dv in dvs if dv not in inputs)]}
        return data

    @model_validator(mode="after")
    def _each_signal_once(self) -> "IdentifyEntry":
        check_each_once(self.inputs + self.outputs)
        return self

    @property
    def signals(self) -> dict[str, Any]:
        """What to ask of each source's `table`. A test may lack some of the outputs."""
        wanted = {"inputs": self.inputs, "outputs": self.outputs}
        return wanted | {"others": list(self.where), "optional": True}
