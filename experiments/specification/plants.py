"""Finding a plant by name, describing it, and connecting to it."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Literal

from pydantic import ConfigDict, Field

from bumptest_common.errors import InputError, NotFoundError
from bumptest_common.home import home_folder
from bumptest_common.schema import Document, parse_toml, read_text, validate
from bumptest_common.structs import Struct
from bumptest_common.words import unknown
from daq.clock import Clock
from daq.connect import make_clock, make_driver
from daq.driver import Driver
from daq.plant import Plant, load_plant, parse_plant
from daq.plant.connections import InProcess
from experiments.specification import bindings
from sim_plant.in_process import in_process, twin_plant
from sim_plant.supplied.twin_file import Source, TwinFile
from sim_plant.twin import Twin
from sim_plant.twins import TWINS

PLANT_SUFFIXES = ".toml", ".json"
"""Of plant files and twin files; and of model files."""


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
    """The plant files and twin files in a folder, and the built-in twins."""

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
            return plant_in(files[name])
        if name in TWINS:
            return twin_plant(TWINS[name])
        problem = unknown("plant", name, self.names())
        raise NotFoundError(f"{problem}\nPlant files go in {self.folder}")

    def find(self, plant: str | Path, folder: Path = Path()) -> Plant:
        """Take what was typed on this machine: a name, or the path of a file from `folder`."""
        if isinstance(plant, Path):
            return plant_in(plant)
        if not plant.lower().endswith(PLANT_SUFFIXES):
            return self.get(plant)
        if not plant.isprintable():
            raise InputError(f"plant: {plant!r:.80} is not a file name")
        return plant_in(folder / plant)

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


def twin_file_in(path: Path) -> TwinFile | None:
    """Return None for a device's plant file. A model file stands for a twin file that names it."""
    if path.suffix.lower() == ".json":
        return TwinFile(simulator=Source(model=path.name))
    content = parse_toml(read_text(path), str(path))
    return validate(TwinFile, content, str(path)) if "simulator" in content else None


def plant_in(path: Path) -> Plant:
    """A model's twin keeps the `.json`, lest its runs pass for those of the plant so named."""
    if (twin_file := twin_file_in(path)) is None:
        return load_plant(path)
    name = path.name if path.suffix.lower() == ".json" else path.stem
    try:
        return twin_plant(twin_file.twin_class(name, path.parent))
    except InputError as error:
        named = str(path.absolute()) in str(error)
        raise InputError(str(error) if named else f"{path}: {error}") from None


def restarts_on_connect(plant: Plant) -> bool:
    """Such a board drops its outputs when its port is opened, so a mere look is not harmless."""
    return any(getattr(each, "startup_wait_s", 0) for each in plant.connections.values())


def is_twin(plant: Plant) -> bool:
    """True if it lives in this process. A twin that is served counts as a device."""
    return any(isinstance(each, InProcess) for each in plant.connections.values())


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
        kind="twin" if is_twin(plant) else "device",
        restarts_on_connect=restarts_on_connect(plant),
        inputs=[PlantSignal(name=name, **dict(spec)) for name, spec in plant.inputs.items()],
        outputs=[PlantSignal(name=name, **dict(spec)) for name, spec in plant.outputs.items()],
        safety=plant.safety.model_dump(),
        take_over=[{"name": step.name, "inputs": step.inputs} for step in plant.take_over.values()],
        edited=edited,
    )
