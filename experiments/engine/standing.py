"""Where each input and mode stands when bumptest lets go of a plant, and what it wrote there."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Literal

from pydantic import Field

from bumptest_common.structs import Struct
from daq.driver import Driver, Reading
from daq.plant import Plant
from experiments.engine.ownership import Ownership
from experiments.specification.limits import amount

_MOST_WORDED = 6


class LeftSignal(Struct):
    name: str = Field(examples=["valve"])
    role: Literal["input", "mode", "key"] = Field(description="A key cannot be read back.")
    unit: str
    value: float | None = Field(description="Its command as it was left; null if not read.")
    found: float | None
    written: float | None = Field(description="The last value that bumptest sent, if any.")
    taken: bool = Field(description="Someone or something else has moved it.")


class Standing(Struct):
    """Where a run, or its recovery, left the inputs and modes."""

    signals: list[LeftSignal]
    message: str | None = Field(description="What the last recovery wrote, if there was one.")


def last_look(driver: Driver, ownership: Ownership) -> dict[str, Reading]:
    """Read every command once more. Never raises."""
    with suppress(Exception):
        return driver.read([command.signal for command in ownership.commands.values()])
    return {}


def standing(
    plant: Plant, ownership: Ownership, readings: Mapping[str, Reading]
) -> list[LeftSignal]:
    """List the inputs and take-over steps. A step that cannot be read may be a secret key."""
    signals = []
    for name, command in ownership.commands.items():
        reading, spec = readings.get(command.signal, Reading()), plant.inputs.get(name)
        as_found = command.tested and command.found is not None
        signals.append(
            LeftSignal(
                name=name,
                role="input" if spec else "mode",
                unit=spec.unit if spec else "",
                value=reading.value if reading.good else None,
                found=command.found if as_found else command.start,
                written=command.sent,
                taken=bool(ownership.taken(name) or command.moved),
            )
        )
    return signals + [
        LeftSignal(name=n, role="key", unit="", value=None, found=None, written=None, taken=False)
        for n in sorted(ownership.unlocked)
    ]


def standing_text(signals: list[LeftSignal]) -> str:
    """Word `standing`, leaving out what is as it was found if there is too much to read."""
    told = signals
    if len(signals) > _MOST_WORDED:
        told = [each for each in signals if not _is_as_found(each)]
    rest = ["the others are as they were found"] * (len(told) < len(signals))
    return "; ".join([*map(_worded, told), *rest])


def _is_as_found(signal: LeftSignal) -> bool:
    return signal.value is not None and signal.value == signal.found


def _worded(signal: LeftSignal) -> str:
    name, value, written = signal.name, signal.value, signal.written
    if signal.role == "key":
        return f"{name} was sent, and not handed back"
    where = "was not read" if value is None else f"at {amount(value, signal.unit)}"
    facts = [] if signal.found is None else [f"found at {signal.found:.7g}"]
    facts.append("not written" if written is None else f"last written {written:.7g}")
    return f"{name} {where} ({', '.join(facts)})"
