"""An FMU for co-simulation, of FMI 2 or 3, behind the interface of a user's class."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bumptest_common.errors import BumptestError, InputError
from bumptest_common.words import unknown

try:
    import fmpy
    from fmpy import simulation
except ImportError:
    raise InputError(
        'an FMU needs an extra; in bumptest\'s folder, install it with: pip install ".[fmu]"'
    ) from None

_REALS = "Real", "Float32", "Float64"


class Fmu:
    """It is unpacked into `folder`, and initialised with the inputs at `starts`."""

    def __init__(
        self,
        file: Path,
        folder: str,
        parameters: Mapping[str, Any],
        starts: Mapping[str, float],
        outputs: Sequence[str],
    ) -> None:
        described = fmpy.read_model_description(file)
        if described.coSimulation is None or described.fmiVersion == "1.0":
            raise InputError(f"{file.name} is not for co-simulation by FMI 2 or 3; export it so")
        if fmpy.platform not in fmpy.supported_platforms(file):
            raise InputError(f"{file.name} has no binary for {fmpy.platform}; export it with one")
        variables = {each.name: each for each in described.modelVariables}
        inputs = [name for name, each in variables.items() if each.causality == "input"]
        for kind, names, known in (
            ("input", starts, inputs),
            ("output", outputs, variables),
            ("parameter", parameters, variables),
        ):
            for name in names:
                if name not in known:
                    raise InputError(f"{file.name}: {unknown(kind, name, known)}")
        self._inputs, self._outputs = ([variables[n] for n in each] for each in (starts, outputs))
        self._fmu = fmu = fmpy.instantiate_fmu(fmpy.extract(file, folder), described)
        self._time_s = 0.0
        if described.fmiVersion == "2.0":
            fmu.setupExperiment(startTime=0.0)
        left = simulation.apply_start_values(
            fmu, described, {**parameters, **starts}, simulation.settable_in_instantiated
        )
        fmu.enterInitializationMode()
        for name in simulation.apply_start_values(
            fmu, described, left, simulation.settable_in_initialization_mode
        ):
            raise InputError(f"{file.name}: {name} cannot be set; take it out of parameters")
        fmu.exitInitializationMode()

    def step(self, inputs: dict[str, float], seconds: float) -> None:
        for each in self._inputs:
            value = inputs[each.name] if each.type in _REALS else round(inputs[each.name])
            getattr(self._fmu, f"set{each.type}")([each.valueReference], [value])
        # FMI 3 answers with four values, of which the second asks to stop. FMI 2 raises.
        if (answer := self._fmu.doStep(self._time_s, seconds)) and answer[1]:
            raise BumptestError(f"the FMU ended its simulation at {self._time_s:g} s")
        self._time_s += seconds

    def outputs(self) -> dict[str, float]:
        return {
            each.name: getattr(self._fmu, f"get{each.type}")([each.valueReference])[0]
            for each in self._outputs
        }
