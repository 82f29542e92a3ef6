"""The plant as it is found, and what in that forbids a start. Nothing here writes."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

from daq.driver import Driver, Reading
from daq.plant import Plant
from experiments.specification.limits import (
    beyond_trip,
    command_tolerance,
    guarded_outputs,
    near,
    outside_limits,
    why_bad,
)


@dataclass(frozen=True)
class Survey:
    plant: Plant
    readings: dict[str, Reading]

    def command_signal(self, name: str) -> str:
        """Name the signal that shows an input's command, or else its position.

        A device that gives the position and refuses the command has a write-only register.
        """
        signal = self.plant.command_of(name)
        return name if self.readings[name].good and not self.readings[signal].good else signal

    @property
    def commands(self) -> dict[str, float]:
        """Each input's command, where it can be had."""
        readings = {name: self.readings[self.command_signal(name)] for name in self.plant.inputs}
        return {name: reading.value for name, reading in readings.items() if reading.good}

    def astray(self, name: str) -> bool:
        """True if an input's position is not where its command says."""
        position, tolerance = self.readings[name], self.plant.inputs[name].tolerance
        return position.good and not near(position.value, self.commands[name], tolerance)

    def objections(
        self, tested: Collection[str], needed: Collection[str] = ()
    ) -> Iterator[tuple[str, str]]:
        """Yield each signal that forbids a start, and why. `needed` must be good too."""
        plant = self.plant
        switches = {plant.safety.permissive: "the permissive"}
        if tested:
            switches[plant.safety.enable] = "the enable switch"
        vital = {*guarded_outputs(plant), *switches, *tested, *needed}
        for name in (*plant.inputs, *plant.outputs):
            if not (reading := self.readings[name]).good:
                if name in vital:
                    yield name, f"{name} cannot be read: {why_bad(reading)}"
            elif name in tested:
                if problem := self._unfit_to_move(name):
                    yield name, problem
            elif name in plant.outputs:
                if problem := beyond_trip(name, plant.outputs[name], reading.value):
                    yield name, f"{problem}; bring the plant within its limits first"
                elif name in switches and reading.value == 0:
                    yield name, f"{switches[name]} {name} is off; have it switched on first"

    def _unfit_to_move(self, name: str) -> str | None:
        command = self.commands[name]
        for signal in (self.command_signal(name), *self.plant.steps_for([name])):
            if self.readings.get(signal, Reading()).forced:
                what = signal if signal in self.plant.take_over else name
                return f"{what} is forced on its server; have whoever forced it lift that first"
        if self.astray(name):
            return (
                f"{name} is commanded to {command:.7g} but reads {self.readings[name].value:.7g}; "
                "see to it, or set write_only = true if the device does not show its command"
            )
        slack = command_tolerance(self.plant, name, self.command_signal(name))
        if problem := outside_limits(name, self.plant.inputs[name], command, slack):
            return f"as found, {problem}; bring it within its limits first"
        for step in self.plant.take_over.values():
            mode = self.readings.get(step.name)
            if name in step.inputs and mode is not None and not mode.good:
                return f"{step.name}, which {name} needs, cannot be read: {why_bad(mode)}"
        return None


def survey(plant: Plant, driver: Driver) -> Survey:
    """Read every signal, take-over step and command."""
    signals = [*plant.inputs, *plant.outputs]
    readings = driver.read(signals)
    # Each on its own, since a device may answer a read of a write-only register with silence.
    for name in plant.sources:
        if name not in readings:
            readings |= driver.read([name])
    return Survey(plant, readings)
