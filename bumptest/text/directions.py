"""A model's gain directions, in the terminal."""

from bumptest.console import print_table, say
from bumptest_common.durations import format_duration
from identification.model.model import PlantModel

_MOST_LISTED = 6
"""Longer directions would not fit a line. The model file has them."""


def print_directions(model: PlantModel) -> None:
    if not (directions := model.directions):
        return
    inputs, outputs, number = model.mvs, model.output_names, directions.condition_number
    condition = _ranged(number.value, number.low, number.high)
    if max(len(inputs), len(outputs)) > _MOST_LISTED:
        say(f"\n  condition number of the gains {condition}")
        return
    scaled = ", ".join(
        f"{name} per {size:g}" for name, size in directions.scale.items() if size != 1
    )
    say(f"""\nGain directions ({scaled or "in the signals' own units"})""")
    rows = [
        (
            _vector(entry.input_direction),
            _vector(entry.output_direction),
            _ranged(entry.value, entry.low, entry.high if entry.bounded else None),
            "none" if entry.r_squared is None else f"{entry.r_squared:.3f}",
            entry.verdict,
        )
        for entry in directions.singular_values
    ]
    header = (", ".join(inputs), ", ".join(outputs), "singular value (95 % CI)", "R²", "fit")
    print_table(header, rows, 2)
    say(f"  condition number {condition}")
    if model.rotation:
        lags = dict.fromkeys(format_duration(mode.time_constant_s) for mode in model.rotation.modes)
        say(f"  time constants of the modes: {', '.join(lags)}")
    array = directions.relative_gains
    # An element that is zero comes out of the inverse with a residue of rounding.
    ends = (
        [[round(x, 9) + 0.0 for x in row] for row in m]
        for m in (array.value, array.low, array.high)
    )
    each = zip(outputs, *ends, strict=True)
    say()
    print_table(
        ("relative gains (RGA)", *inputs), [(y, *map(_ranged, *row)) for y, *row in each], 2
    )


def _vector(values: list[float]) -> str:
    return " ".join(f"{value:+.3f}" for value in values)


def _ranged(value: float | None, low: float, high: float | None) -> str:
    shown, upper = ("no limit" if number is None else f"{number:.4g}" for number in (value, high))
    return f"{shown} ({low:.4g} to {upper})"
