"""What may be wrong with a signal's address, found by reading it in other ways."""

from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from daq.connect import make_driver
from daq.driver import Reading
from daq.plant import Plant
from daq.plant.connections import Wired
from daq.plant.registers import BIT_TABLES, BYTE_ORDERS, Register

# The exponent of a float whose bytes are mixed up is anywhere from -38 to 38.
_ABSURD_BEYOND = 1e-9, 1e12
_ODD_BEYOND = 1e-6, 1e9
"""Absurd too, if another way of reading it gives a usual size."""
_USUAL_WITHIN = 1e-3, 1e6
_TRIAL_PAUSE_S = 0.1


def absurd(plant: Plant, name: str, reading: Reading, *, explained: bool) -> str | None:
    """Say that a float's size is no measurement's, unless its own limits are of that size."""
    point = plant.sources[name]
    if not (isinstance(point, Register) and reading.good and not point.step):
        return None
    sizes = [abs((limit - point.offset) / point.scale) for limit in _limits(plant, name) if limit]
    size = abs((reading.value - point.offset) / point.scale)
    least, most = _ODD_BEYOND if explained else _ABSURD_BEYOND
    least = min([least, *(each * least for each in sizes if each < _USUAL_WITHIN[0])])
    if size == 0 or least <= size <= max([most, *sizes]):
        return None
    return f"{reading.value:.3g} is no plausible value; check byte_order and the address"


def _limits(plant: Plant, name: str) -> tuple[float | None, float | None]:
    if name in plant.inputs:
        return plant.inputs[name].min, plant.inputs[name].max
    return plant.outputs[name].trip_low, plant.outputs[name].trip_high


def _usual(point: Register, value: float) -> bool:
    size = abs((value - point.offset) / point.scale)
    return bool(point.step) or _USUAL_WITHIN[0] <= size <= _USUAL_WITHIN[1]


def _plausible(plant: Plant, name: str, point: Register, reading: Reading) -> bool:
    low, high = _limits(plant, name)
    within = (low is None or reading.value >= low) and (high is None or reading.value <= high)
    return reading.good and within and _usual(point, reading.value)


def hints(plant: Plant, readings: Mapping[str, Reading], home: Path | None) -> dict[str, list[str]]:
    """Suggest a change of the plant file for each signal that is bad or reads oddly."""
    bad = [name for name, reading in readings.items() if not reading.good]
    if bad and len(bad) < len(readings) and _answers_after_a_pause(plant, list(readings), home):
        pause = f'pause = "{1000 * _TRIAL_PAUSE_S:g}ms"'
        return {name: [f"with {pause} on its connection, every signal answers"] for name in bad}
    # A device that is silent throughout would be so for every trial too.
    answering = {
        plant.sources[n].connection
        for n, r in readings.items()
        if "no reply" not in (r.problem or "")
    }
    trials = {
        (name, change): trial
        for name, reading in readings.items()
        if isinstance(point := plant.sources[name], Register) and point.connection in answering
        if reading.value != 0 and not _plausible(plant, name, point, reading)
        for change, trial in _variants(point)
    }
    suggestions: dict[str, list[str]] = {}
    sources = {str(number): trial for number, trial in enumerate(trials.values())}
    with closing(make_driver(replace(plant, sources=sources, twin=None), home)) as driver:
        for key, ((name, change), trial) in zip(sources, trials.items(), strict=True):
            # One at a time, since a neighbour may be a hole that spoils a block.
            if _plausible(plant, name, trial, reading := driver.read([key])[key]):
                suggestions.setdefault(name, []).append(
                    f"with {change} it reads {reading.value:.7g}"
                )
    return suggestions


def _variants(point: Register) -> Iterator[tuple[str, Register]]:
    if point.table in BIT_TABLES or point.bit is not None:
        orders: tuple[str, ...] = (point.byte_order,)
    else:
        wide = point.count * point.register_words > 1
        orders = BYTE_ORDERS if wide else tuple(dict.fromkeys([point.byte_order, "ABCD", "BADC"]))
    for shift in (0, -1, 1):
        if not 0 <= (address := point.address + shift) <= 65536 - point.count:
            continue
        place = f"address = {address}"
        if point.reference is not None:
            place = f"reference = {int(point.reference) + shift:0{len(str(point.reference))}}"
        for order in orders:
            changes = [place] * bool(shift) + [f'byte_order = "{order}"'] * (
                order != point.byte_order
            )
            # Two changes at once fit an integer by chance far too often.
            if len(changes) == 1 or (changes and not point.step):
                update = {"address": address, "byte_order": order}
                yield " and ".join(changes), point.model_copy(update=update)


def _answers_after_a_pause(plant: Plant, names: list[str], home: Path | None) -> bool:
    hasty = {
        name: each.model_copy(update={"pause_s": _TRIAL_PAUSE_S})
        for name, each in plant.connections.items()
        if isinstance(each, Wired) and each.pause_s < _TRIAL_PAUSE_S
    }
    if not hasty:
        return False
    with closing(
        make_driver(replace(plant, connections={**plant.connections, **hasty}), home)
    ) as driver:
        # The first request may itself come too soon after the last of the check.
        return any(all(each.good for each in driver.read(names).values()) for _ in range(2))
