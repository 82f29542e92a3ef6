"""Telling one unit in two spellings from two units, and converting between temperatures."""

import re
import unicodedata

from bumptest_common.arrays import Array

_TO_KELVIN = {"K": (1.0, 0.0), "°C": (1.0, 273.15), "°F": (5 / 9, 459.67), "°R": (5 / 9, 0.0)}
"""Kelvin are the first times the sum of a reading and the second."""


def _plain(unit: str) -> str:
    """Case is kept, since it parts mW from MW; but not in a litre or a degree."""
    unit = unicodedata.normalize("NFKC", unit.replace("º", "°")).replace(" ", "").replace("^", "")
    if degree := re.fullmatch(r"(?i)(?:°|deg(?:rees?)?\.?_?)([cfr])|(?-i:([CF]))", unit):
        return f"°{(degree[1] or degree[2]).upper()}"
    return re.sub(r"\b(m?)l\b", r"\1L", unit)


def converted(values: Array, unit: str, wanted: str) -> Array | None:
    """Return None if they may differ and there is no conversion. No unit passes for any."""
    unit, wanted = _plain(unit), _plain(wanted)
    if unit == wanted or not (unit and wanted):
        return values
    if not {unit, wanted} <= _TO_KELVIN.keys():
        return None
    (size, zero), (wanted_size, wanted_zero) = _TO_KELVIN[unit], _TO_KELVIN[wanted]
    return (values + zero) * size / wanted_size - wanted_zero
