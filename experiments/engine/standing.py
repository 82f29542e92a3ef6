"""Where each input and mode stands when bumptest lets go of a plant, and what it wrote there."""

from collections.abc import Mapping
from contextlib import suppress

from bumptest_common.schema import Document
from daq.driver import Driver, Reading
from daq.plant import Plant
from experiments.engine.ownership import Ownership
from experiments.specification.limits import amount

_MOST_WORDED = 6


def last_look(driver: Driver, ownership: Ownership) -> dict[str, Reading]:
    """Read every command once more. Never raises."""
    with suppress(Exception):
        return driver.read([command.signal for command in ownership.commands.values()])
    return {}


def standing(plant: Plant, ownership: Ownership, readings: Mapping[str, Reading]) -> list[Document]:
    """List the inputs and take-over steps. A step that cannot be read may be a secret key."""
    signals = []
    for name, command in ownership.commands.items():
        reading, spec = readings.get(command.signal, Reading()), plant.inputs.get(name)
        as_found = command.tested and command.found is not None
        signals.append(
            {
                "name": name,
                "role": "input" if spec else "mode",
                "unit": spec.unit if spec else "",
                "value": reading.value if reading.good else None,
                "found": command.found if as_found else command.start,
                "written": command.sent,
                "taken": bool(ownership.taken(name) or command.moved),
            }
        )
    unread = {"role": "key", "unit": "", "value": None, "found": None, "written": None}
    return signals + [{"name": n, **unread, "taken": False} for n in sorted(ownership.unlocked)]


def standing_text(signals: list[Document]) -> str:
    """Word `standing`, leaving out what is as it was found if there is too much to read."""
    told = signals
    if len(signals) > _MOST_WORDED:
        told = [each for each in signals if not _is_as_found(each)]
    rest = ["the others are as they were found"] * (len(told) < len(signals))
    return "; ".join([*map(_worded, told), *rest])


def _is_as_found(signal: Document) -> bool:
    return signal["value"] is not None and signal["value"] == signal["found"]


def _worded(signal: Document) -> str:
    name, value, found, written = (signal[key] for key in ("name", "value", "found", "written"))
    if signal["role"] == "key":
        return f"{name} was sent, and not handed back"
    where = "was not read" if value is None else f"at {amount(value, signal['unit'])}"
    facts = [] if found is None else [f"found at {found:.7g}"]
    facts.append("not written" if written is None else f"last written {written:.7g}")
    return f"{name} {where} ({', '.join(facts)})"
