"""What a value's status says about using it (OPC 10000-4, StatusCode; 10000-8, 7.3).

Only Good gives a value, since a server sends its last one with Bad or Uncertain. Even then it may
be *forced* (GoodLocalOverride, or the limit bits Constant), or *at a limit* of its source (High or
Low). What follows from that depends on the signal:

    signal                         forced                   at a limit
    a measurement                  bad                      bad, unless that proves a trip
    the enable switch, permissive  bad, unless it is off    good
    an input's position            bad                      good
    a command, a take-over step    good, and marked forced  good
"""

from asyncua import ua

from daq.driver import Reading
from daq.plant import Output, Plant
from daq.plant.nodes import Node
from daq.plant.registers import shortest_float32

_Type = ua.VariantType
WHOLE = {
    _Type.Boolean: (0, 1),
    _Type.SByte: (-(2**7), 2**7 - 1),
    _Type.Byte: (0, 2**8 - 1),
    **{getattr(_Type, f"Int{n}"): (-(2 ** (n - 1)), 2 ** (n - 1) - 1) for n in (16, 32, 64)},
    **{getattr(_Type, f"UInt{n}"): (0, 2**n - 1) for n in (16, 32, 64)},
}
NUMERIC = (*WHOLE, _Type.Float, _Type.Double)
_CODE_BITS = 0xFFFF0000
_LIMITS = (None, "Low", "High", "Constant")
_ADVICE = {
    "BadNodeIdUnknown": "; check the node id with `bumptest browse`",
    "BadNotWritable": "; the server has it read-only",
    "BadUserAccessDenied": "; log in as a user who may",
}


def status_name(code: int) -> str:
    """asyncua knows a code only without its flags, and calls any other just Good or Bad."""
    return str(ua.StatusCode(ua.UInt32(code & _CODE_BITS)).name)


def advised(status: str) -> str:
    return status + _ADVICE.get(status, "")


def number_in(value: ua.DataValue, place: str) -> Reading:
    """Give the raw number of a value whose status is Good, forced or not."""
    status, variant = value.StatusCode or ua.StatusCode(), value.Value
    if not status.is_good():
        return Reading(problem=f"{place} has the status {advised(status_name(status.value))}")
    if variant is None or variant.VariantType not in NUMERIC or variant.is_array:
        return Reading(problem=f"{place} holds no single number")
    number = float(variant.Value)
    return Reading(shortest_float32(number) if variant.VariantType == _Type.Float else number)


def reading_of(value: ua.DataValue, point: Node, plant: Plant, name: str) -> Reading:
    """Judge the value of the signal `name`, by the table above."""
    raw = number_in(value, point.place)
    if not (reading := raw if raw.problem else point.reading(raw.value)).good:
        return reading
    code = (value.StatusCode or ua.StatusCode()).value
    limit = None if point.ignore_limit_bits else _LIMITS[code >> 8 & 3]
    overridden = status_name(code) == "GoodLocalOverride"
    is_switch = name in (plant.safety.enable, plant.safety.permissive)
    if overridden or limit == "Constant":
        if is_switch and reading.value == 0:
            return reading
        if any(point is target for target in plant.targets.values()):
            return Reading(reading.value, forced=True)
        sign = "GoodLocalOverride" if overridden else "the limit bits Constant"
        return Reading(problem=f"{point.place} is forced to {reading.value:.7g} ({sign})")
    if limit is None or is_switch or name not in plant.outputs:
        return reading
    if _proves_trip(plant.outputs[name], reading.value, (limit == "High") == (point.scale > 0)):
        return reading
    return Reading(
        problem=f"{point.place} is out of range at {reading.value:.7g} (the limit bit {limit})"
    )


def _proves_trip(output: Output, bound: float, truth_is_above: bool) -> bool:
    if truth_is_above:
        return output.trip_high is not None and not bound <= output.trip_high
    return output.trip_low is not None and not bound >= output.trip_low
