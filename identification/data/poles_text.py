"""Poles as a user writes them."""

import cmath
from typing import Any

MOST_POLES = 8


def parse_poles(given: Any) -> list[tuple[float, float]]:
    """Read ``"-0.01,-0.02+0.05j"``, or a list of numbers, texts or [real, imaginary] pairs.

    A complex pole that is given without its conjugate gets it.
    """
    given = given.tolist() if hasattr(given, "tolist") else given
    items = given.split(",") if isinstance(given, str) else given
    items = items if isinstance(items, list | tuple) else [items]
    if len(items) > MOST_POLES:
        raise ValueError(f"give at most {MOST_POLES} poles")
    poles = [_pole(item) for item in items]
    for pole in set(poles):
        poles += [pole.conjugate()] * (poles.count(pole) - poles.count(pole.conjugate()))
    if poles.count(0) > 1:
        raise ValueError("at most one pole may be at zero")
    return [(pole.real, pole.imag) for pole in poles]


def _pole(item: Any) -> complex:
    try:
        if isinstance(item, str):
            pole = complex(item.replace(" ", "").replace("−", "-").replace("i", "j"))
        else:
            pole = complex(*item) if isinstance(item, list | tuple) else complex(item)
    except (TypeError, ValueError, OverflowError):
        pole = complex("nan")
    if not cmath.isfinite(pole) or isinstance(item, bool):
        raise ValueError(f"cannot read the pole {item!r:.30}; write it as -0.01 or -0.02+0.05j")
    if pole.real > 0 or (pole.real == 0 and pole.imag):
        raise ValueError(
            f"the pole {item!r:.30} does not decay; a time constant of 50 s is the pole -0.02"
        )
    return pole
