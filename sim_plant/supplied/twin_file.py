"""A twin file: a plant file that has a `[simulator]` table in place of connections."""

import re
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
import tomli_w
from pydantic import Field, model_validator

from bumptest_common.errors import InputError
from bumptest_common.schema import Integer, Number, PositiveDuration, Schema
from bumptest_common.words import unknown
from sim_plant.supplied.code import CodeTwin, Program
from sim_plant.twin import Twin, TwinInput, TwinOutput

if TYPE_CHECKING:
    from identification.model.model import PlantModel

_KINDS = {"model", "python", "fmu"}
_REACH, _LOG_REACH = 100.0, 5.0
"""A model knows no limits. So its inputs may move by this many times their level, or by this much
if that is under 1; and a logarithm or a logit by the second."""


class Source(Schema):
    """The `[simulator]` table. Paths start from the twin file's folder."""

    model: str | None = None
    python: str | None = None
    fmu: str | None = None
    likely: Annotated[Integer, Field(ge=0)] | None = None
    step: Annotated[PositiveDuration, Field(ge=1e-6)] = 1.0
    parameters: dict[str, Any] = {}

    @model_validator(mode="before")
    @classmethod
    def _check(cls, table: Any) -> Any:
        if isinstance(table, dict):
            if len(kinds := table.keys() & _KINDS) != 1:
                raise ValueError(
                    'give one of model = "FILE.json", python = "FILE.py:Class" and fmu = "FILE.fmu"'
                )
            for key in table.keys() & ({"step", "parameters"} if "model" in kinds else {"likely"}):
                raise ValueError(f"{key} does not go with {kinds.pop()}; remove it")
            if not re.fullmatch(r".+\.py:\w+", str(table.get("python", "a.py:A"))):
                raise ValueError("write python as FILE.py:Class")
        return table


class Signal(Schema):
    variable: str | None = None
    """What the simulator calls it, if that is not its name here."""
    unit: str | None = None
    description: str = ""


class InputTable(Signal):
    min: Number | None = None
    max: Number | None = None
    start: Number | None = None
    safe: Number | None = None
    max_rate_per_s: Number | None = None

    def spec(self, name: str) -> TwinInput:
        if self.min is None or self.max is None or self.start is None:
            raise InputError(f"inputs.{name}: give min, max and start")
        if not self.min <= self.start <= self.max:
            limits = f"min {self.min:g} to max {self.max:g}"
            raise InputError(f"inputs.{name}: start {self.start:g} is outside {limits}")
        safe = self.start if self.safe is None else self.safe
        levels = self.min, self.max, safe, self.start
        return TwinInput(
            name, self.unit or "", self.description, *levels, max_rate_per_s=self.max_rate_per_s
        )


class OutputTable(Signal):
    trip_low: Number | None = None
    trip_high: Number | None = None
    noise: Annotated[Number, Field(ge=0)] = 0.0
    """The sensor's standard deviation."""

    def spec(self, name: str) -> TwinOutput:
        return TwinOutput(name, self.unit or "", self.description, self.trip_low, self.trip_high)


class TwinFile(Schema):
    description: str = ""
    simulator: Source
    inputs: dict[str, InputTable] = {}
    outputs: dict[str, OutputTable] = {}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.simulator.model and any(each.noise for each in self.outputs.values()):
            raise ValueError("a model has its own noise; scale it with noise in [twin] instead")
        return self

    def text_from(self, folder: Path) -> str:
        """Return the file with its path made absolute, so that it can be put anywhere."""
        content = self.model_dump(exclude_unset=True)
        for key in content["simulator"].keys() & _KINDS:
            content["simulator"][key] = str(folder.resolve() / content["simulator"][key])
        return tomli_w.dumps(content)

    def twin_class(self, name: str, folder: Path) -> type[Twin]:
        """No code of the user's runs until a twin of this class is read or advanced."""
        source = self.simulator
        given, _, class_name = source.python.rpartition(":") if source.python else ("", "", None)
        file = (folder / (source.model or source.fmu or given)).absolute()
        if not file.is_file():
            raise InputError(f"simulator: there is no file {file}")
        if source.model:
            return self.of_model(name, _loaded(file, file.stat().st_mtime_ns))
        inputs = {each.variable or key: each.spec(key).start for key, each in self.inputs.items()}
        outputs = [each.variable or key for key, each in self.outputs.items()]
        return self._subclass(
            CodeTwin,
            name,
            f"Simulated by {class_name or file.name}",
            program=Program(file, class_name, source.parameters, inputs, outputs, source.step),
            sensor_sds=[each.noise for each in self.outputs.values()],
            step_s=source.step,
            guard_interval_s=source.step,
        )

    def of_model(self, name: str, model: "PlantModel") -> type[Twin]:
        """The twin has all of the model's signals. The file's tables add to what that knows."""
        from sim_plant.supplied.model import ModelTwin, step_of

        inputs = {u: _model_input(model, u) for u in model.input_names}
        outputs = {y: OutputTable(unit=_logged_unit(model, y)) for y in model.output_names}
        tables = {
            "inputs": _overlaid("input", inputs, self.inputs),
            "outputs": _overlaid("output", outputs, self.outputs),
        }
        likely = self.simulator.likely
        return self.model_copy(update=tables)._subclass(
            ModelTwin,
            name,
            "A fitted model" if likely is None else f"Likely plant {likely} of a fitted model",
            model=model,
            likely=likely,
            step_s=step_of(model),
            guard_interval_s=model.record_dt,
        )

    def _subclass(self, base: type[Twin], name: str, described: str, **more: Any) -> type[Twin]:
        facts = {
            "name": name,
            "description": self.description or described,
            "inputs": tuple(table.spec(key) for key, table in self.inputs.items()),
            "outputs": tuple(table.spec(key) for key, table in self.outputs.items()),
        }
        return type(base.__name__, (base,), facts | more)


@lru_cache(16)
def _loaded(path: Path, _modified: int) -> "PlantModel":
    """The console lists the plants every few seconds."""
    from identification.model.stored import load

    return load(path)


def _logged_unit(model: "PlantModel", name: str) -> str:
    return transform.unit if (transform := model.transforms.get(name)) else model.units[name]


def _model_input(model: "PlantModel", name: str) -> InputTable:
    """It starts where a level is in balance, if there is one."""
    channel = max(model.select(input=name), key=lambda each: each.integrating)
    level, transform = channel.input_level, model.transforms.get(name)
    reach = _LOG_REACH if transform and transform.kind != "sqrt" else _REACH * max(abs(level), 1)
    low, start, high = model.as_logged(name, level + np.array([-reach, 0, reach])).tolist()
    return InputTable(unit=_logged_unit(model, name), min=low, max=high, start=start)


def _overlaid(kind: str, known: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """A tag that cannot name a plant's signal has its other characters turned into `_`."""
    names = {tag: re.sub(r"[^\w ./-]+", "_", tag).strip(" ./-")[:64] for tag in known}
    tables = dict(known)
    for key, table in given.items():
        tag = table.variable or next((tag for tag in known if names[tag] == key), key)
        if tag not in known:
            raise InputError(f"{kind}s.{key}: {unknown(kind, tag, known)}")
        names[tag] = key
        tables[tag] = known[tag].model_copy(update=table.model_dump(exclude_none=True))
    if len(set(names.values())) < len(names):
        raise InputError(f"two {kind}s would have one name; name them apart, each with variable")
    return {names[tag]: table for tag, table in tables.items()}
