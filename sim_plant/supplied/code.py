"""A user's Python class or FMU as a twin.

It runs in a process of its own. A crash or a hang in it must not end a test of a real plant that
the same service is running, and FMPy changes the working folder while it loads a library.
"""

import runpy
import sys
import tempfile
import traceback
import weakref
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Protocol

from bumptest_common.arrays import Array
from bumptest_common.errors import BumptestError, InputError
from bumptest_common.processes import ChildDiedError, Processes
from bumptest_common.words import unknown
from sim_plant.supplied.twin import FixedStepTwin

LONGEST_CALL_S = 60.0


class Simulator(Protocol):
    """What a user's class offers. It is made with the twin file's `parameters` as keywords."""

    def step(self, inputs: dict[str, float], seconds: float) -> None:
        """Move on by `seconds`, with the inputs held."""

    def outputs(self) -> Mapping[str, float]:
        """Return the outputs now."""


class Program(NamedTuple):
    """Signals have the names that the simulator knows them by."""

    file: Path
    class_name: str | None
    """None for an FMU."""
    parameters: dict[str, Any]
    starts: dict[str, float]
    outputs: list[str]
    step_s: float


class CodeTwin(FixedStepTwin):
    program: ClassVar[Program]
    sensor_sds: ClassVar[list[float]]
    _processes: Processes | None = None

    def _simulated(self, rows: Array) -> Sequence[float]:
        folder = None
        if self._processes is None:
            self._processes, scratch = Processes(quiet=True), tempfile.TemporaryDirectory()
            weakref.finalize(self, _end, self._processes, scratch)
            folder = scratch.name
        task = partial(_in_child, self.program, rows.tolist(), folder)
        try:
            return self._processes.call(task, limit_s=LONGEST_CALL_S)
        except ChildDiedError as error:
            last_line = error.stderr.rpartition("\n")[2]
            raise BumptestError(f"{self.program.file.name} crashed. {last_line}".strip()) from None

    def measure(self) -> dict[str, float]:
        return self._sensed(self.true_outputs, self.sensor_sds)


def _end(processes: Processes, scratch: tempfile.TemporaryDirectory[str]) -> None:
    processes.close()
    scratch.cleanup()


_running: list[Simulator] = []
"""In a child: its one simulator."""


def _in_child(program: Program, rows: list[list[float]], folder: str | None) -> list[float]:
    """`folder` comes with the first call, which starts the simulator."""
    try:
        if folder:
            _running.append(_started(program, folder))
        if not _running:
            raise BumptestError(f"the process of {program.file.name} has ended")
        for row in rows:
            _running[0].step(dict(zip(program.starts, row, strict=True)), program.step_s)
        values = _running[0].outputs()
        for name in program.outputs:
            if name not in values:
                raise InputError(f"{program.file.name}: {unknown('output', name, values)}")
        return [float(values[name]) for name in program.outputs]
    except BumptestError:
        raise
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {each.lineno}" for each in frames if each.filename == str(program.file)]
        where = program.file.name + "".join(lines[-1:])
        raise BumptestError(f"{where}: {type(error).__name__}: {error}") from None


def _started(program: Program, folder: str) -> Simulator:
    if program.class_name is None:
        from sim_plant.supplied.fmu import Fmu

        return Fmu(program.file, folder, program.parameters, program.starts, program.outputs)
    sys.path.append(str(program.file.parent))
    names = runpy.run_path(str(program.file))
    if program.class_name not in names:
        classes = [name for name, each in names.items() if isinstance(each, type)]
        raise InputError(f"{program.file.name}: {unknown('class', program.class_name, classes)}")
    simulator: Simulator = names[program.class_name](**program.parameters)
    return simulator
