"""Checking that a plant can be read."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from bumptest_common.structs import Struct
from daq.diagnosis import absurd, hints
from daq.driver import DeviceError
from daq.plant import Plant
from experiments.specification.limits import why_bad
from experiments.specification.plants import driver_of
from experiments.specification.survey import survey
from sim_plant.in_process import TwinPlant, in_process


class Reading(Struct):
    name: str = Field(examples=["T6"])
    role: Literal["input", "output"]
    unit: str = Field(examples=["°C"])
    value: float | None = Field(examples=[79.4])
    problem: str | None
    doubtful: bool = False
    """The problem may lie in the plant file, and not in the state of the plant."""
    hints: list[str] = []
    command: float | None = Field(None, description="An input's, where `value` is its position.")


class Check(Struct):
    plant: str
    ok: bool
    signals: list[Reading]


def check_plant(plant: Plant, home: Path | None = None, *, advise: bool = False) -> Check:
    """Read every signal once and write nothing, not even a twin's clock.

    To `advise` it also reads the neighbours of any address that seems wrong.
    """
    twin = plant.twin_class() if isinstance(plant, TwinPlant) else None
    driver = in_process(twin)[0] if twin else driver_of(plant, home)
    try:
        try:
            driver.open()
        except DeviceError:
            # With several connections, it helps to see which signals do answer.
            if len(plant.connections) == 1:
                raise
        as_found = survey(plant, driver)
    finally:
        driver.close()
    readings = {name: as_found.readings[name] for name in (*plant.inputs, *plant.outputs)}
    objections = dict(as_found.objections(plant.inputs))
    advice = hints(plant, readings, home) if advise and not twin else {}
    signals = []
    for name, reading in readings.items():
        explained = name in advice
        fault = (
            absurd(plant, name, reading, explained=explained) if reading.good else why_bad(reading)
        )
        signal = Reading(
            name=name,
            role="input" if name in plant.inputs else "output",
            unit=(plant.inputs.get(name) or plant.outputs[name]).unit,
            value=reading.value if reading.good else None,
            problem=fault or objections.get(name),
            doubtful=fault is not None,
            hints=advice.get(name, []),
        )
        if name in plant.inputs:
            signal.command = as_found.commands.get(name)
        signals.append(signal)
    return Check(plant=plant.name, ok=not any(each.problem for each in signals), signals=signals)
