"""Finding a plant by name, connecting to it, and checking that it can be read."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from bumptest_common.errors import InputError, NotFoundError
from bumptest_common.home import home_folder
from bumptest_common.words import unknown
from daq.clock import Clock
from daq.connect import make_clock, make_driver
from daq.diagnosis import absurd, hints
from daq.driver import DeviceError, Driver
from daq.plant import Plant, load_plant, parse_plant
from experiments.specification import bindings
from experiments.specification.limits import why_bad
from experiments.specification.survey import survey
from sim_plant.in_process import in_process, twin_plant
from sim_plant.twin import Twin
from sim_plant.twins import TWINS


class Plants:
    """The plant files in a folder, and the built-in twins."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def _files(self) -> dict[str, Path]:
        # A name is looked up here and never joined to a path, so it cannot lead elsewhere.
        return {path.stem: path for path in sorted(self.folder.glob("*.toml"))}

    def names(self) -> list[str]:
        return list(dict.fromkeys([*self._files(), *TWINS]))

    def get(self, name: str) -> Plant:
        files = self._files()
        if name in files and name in TWINS:
            raise InputError(
                f"{files[name]} has the name of a built-in twin, so a test meant for one "
                "could move the other; rename the file"
            )
        if name in files:
            return load_plant(files[name])
        if name in TWINS:
            return twin_plant(TWINS[name])
        problem = unknown("plant", name, self.names())
        raise NotFoundError(f"{problem}\nPlant files go in {self.folder}")

    def document(self, name: str, text_in_test: str | None) -> dict[str, Any]:
        """Describe a plant. While it is tested its limits are the run's, and not its file's."""
        if text_in_test is None:
            return plant_document(self.get(name)) | {"edited": False}
        edited = True
        with suppress(InputError):
            edited = self.get(name).text != text_in_test
        return plant_document(parse_plant(text_in_test, name)) | {"edited": edited}


def restarts_on_connect(plant: Plant) -> bool:
    """Such a board drops its outputs when its port is opened, so a mere look is not harmless."""
    return any(getattr(each, "startup_wait_s", 0) for each in plant.connections.values())


def is_built_in(plant: Plant) -> bool:
    return plant.name in TWINS and plant.text == twin_plant(TWINS[plant.name]).text


def driver_of(plant: Plant, home: Path | None) -> Driver:
    driver = make_driver(plant, home)
    bindings.bind(driver, plant, home_folder(home))
    return driver


@contextmanager
def connected(
    plant: Plant, twin: Twin | None = None, speed: float | None = None, home: Path | None = None
) -> Iterator[tuple[Driver, Clock]]:
    """Give an open driver and its clock, for the plant's devices or else for `twin`."""
    if twin is not None:
        yield in_process(twin, speed)
        return
    driver = driver_of(plant, home)
    try:
        driver.open()
        yield driver, make_clock(plant, driver)
    finally:
        driver.close()


def plant_document(plant: Plant) -> dict[str, Any]:
    """Describe a plant's signals and limits. Addresses and ports stay in its file."""
    return {
        "name": plant.name,
        "description": plant.description,
        "kind": "twin" if is_built_in(plant) else "device",
        "restarts_on_connect": restarts_on_connect(plant),
        "inputs": [{"name": name, **spec.model_dump()} for name, spec in plant.inputs.items()],
        "outputs": [{"name": name, **spec.model_dump()} for name, spec in plant.outputs.items()],
        "safety": plant.safety.model_dump(),
        "take_over": [
            {"name": name, "inputs": list(step.inputs)} for name, step in plant.take_over.items()
        ],
    }


def check_plant(plant: Plant, home: Path | None = None, *, advise: bool = False) -> dict[str, Any]:
    """Read every signal once and write nothing, not even a twin's clock.

    To `advise` it also reads the neighbours of any address that seems wrong.
    """
    built_in = is_built_in(plant)
    driver = in_process(TWINS[plant.name]())[0] if built_in else driver_of(plant, home)
    try:
        try:
            driver.open()
        except DeviceError:
            # With several connections, it helps to see which signals do answer.
            if len(plant.connections) == 1:
                raise
        found = survey(plant, driver)
    finally:
        driver.close()
    readings = {name: found.readings[name] for name in (*plant.inputs, *plant.outputs)}
    problems = dict(found.objections(plant.inputs))
    advice = hints(plant, readings, home) if advise and not built_in else {}
    doubts = {
        name: absurd(plant, name, each, explained=name in advice) if each.good else why_bad(each)
        for name, each in readings.items()
    }
    signals = [
        {
            "name": name,
            "role": "input" if name in plant.inputs else "output",
            "unit": (plant.inputs.get(name) or plant.outputs[name]).unit,
            "value": reading.value if reading.good else None,
            "problem": doubts[name] or problems.get(name),
            "doubtful": doubts[name] is not None,
            "hints": advice.get(name, []),
            **({"command": found.commands.get(name)} if name in plant.inputs else {}),
        }
        for name, reading in readings.items()
    ]
    ok = not any(signal["problem"] for signal in signals)
    return {"plant": plant.name, "ok": ok, "signals": signals}
