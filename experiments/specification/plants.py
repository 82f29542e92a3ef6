"""Finding a plant by name, describing it, and connecting to it."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Literal

from pydantic import ConfigDict, Field

from bumptest_common.errors import InputError, NotFoundError
from bumptest_common.home import home_folder
from bumptest_common.schema import Document
from bumptest_common.structs import Struct
from bumptest_common.words import unknown
from daq.clock import Clock
from daq.connect import make_clock, make_driver
from daq.driver import Driver
from daq.plant import Plant, load_plant, parse_plant
from experiments.specification import bindings
from sim_plant.in_process import in_process, twin_plant
from sim_plant.twin import Twin
from sim_plant.twins import TWINS


class PlantSignal(Struct):
    """An input or an output, with all the settings that its table in the plant file can have."""

    model_config = ConfigDict(extra="allow")
    name: str
    min: float | None = None
    max: float | None = None
    safe: float | None = None
    trip_low: float | None = None
    trip_high: float | None = None


class PlantDescription(Struct):
    """Addresses and ports stay in the plant's file. If that is wrong, there is only `error`."""

    name: str = Field(examples=["six-plate"])
    description: str | None = None
    kind: Literal["twin", "device"] | None = None
    restarts_on_connect: bool = Field(False, description="Only `read` reads it between runs.")
    inputs: list[PlantSignal] = []
    outputs: list[PlantSignal] = []
    safety: Document = {}
    take_over: list[Document] = []
    edited: bool = Field(False, description="Its file has changed; the limits are its run's.")
    error: str | None = None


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

    def find(self, plant: str | Path) -> Plant:
        """Take a name, or the path of a plant file anywhere."""
        return load_plant(plant) if isinstance(plant, Path) else self.get(plant)

    def describe(self, name: str, text_in_test: str | None) -> PlantDescription:
        """While a plant is tested its limits are the run's, and not its file's."""
        if text_in_test is None:
            return describe_plant(self.get(name))
        edited = True
        with suppress(InputError):
            edited = self.get(name).text != text_in_test
        return describe_plant(parse_plant(text_in_test, name), edited=edited)

    def describe_or_fault(self, name: str, text_in_test: str | None) -> PlantDescription:
        try:
            return self.describe(name, text_in_test)
        except NotFoundError:
            raise
        except InputError as error:
            return PlantDescription(name=name, error=str(error))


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


def describe_plant(plant: Plant, *, edited: bool = False) -> PlantDescription:
    return PlantDescription(
        name=plant.name,
        description=plant.description,
        kind="twin" if is_built_in(plant) else "device",
        restarts_on_connect=restarts_on_connect(plant),
        inputs=[PlantSignal(name=name, **dict(spec)) for name, spec in plant.inputs.items()],
        outputs=[PlantSignal(name=name, **dict(spec)) for name, spec in plant.outputs.items()],
        safety=plant.safety.model_dump(),
        take_over=[{"name": step.name, "inputs": step.inputs} for step in plant.take_over.values()],
        edited=edited,
    )
