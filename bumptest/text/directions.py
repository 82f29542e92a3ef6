"""A model's gain directions, in the terminal."""

from bumptest.console import print_table, say
from bumptest_common.durations import format_duration
from bumptest_common.schema import Document

_MOST_LISTED = 6
"""Longer directions would not fit a line. The model file has them."""


def print_directions(model: Document) -> None:
    """Print nothing for a model that has no `directions`."""
    if "directions" not in model:
        return
    directions = model["directions"]
    inputs, outputs = ([own["name"] for own in model[key]] for key in ("inputs", "outputs"))
    if max(len(inputs), len(outputs)) > _MOST_LISTED:
        say(f"\n  condition number of the gains {_ranged(**directions['condition_number'])}")
        return
    sizes = [f"{name} per {size:g}" for name, size in directions["scale"].items() if size != 1]
    scaled = ", ".join(sizes) or "in the signals' own units"
    say(f"\nGain directions ({scaled})")
    rows = [
        (
            _vector(entry["input_direction"]),
            _vector(entry["output_direction"]),
            _ranged(entry["value"], entry["low"], entry["high"] if entry["bounded"] else None),
            "none" if entry["r_squared"] is None else f"{entry['r_squared']:.3f}",
            entry["verdict"],
        )
        for entry in directions["singular_values"]
    ]
    header = (", ".join(inputs), ", ".join(outputs), "singular value (95 % CI)", "R²", "fit")
    print_table(header, rows, 2)
    say(f"  condition number {_ranged(**directions['condition_number'])}")
    if modes := model.get("rotation", {}).get("modes"):
        lags = dict.fromkeys(format_duration(mode["time_constant_s"]) for mode in modes)
        say(f"  time constants of the modes: {', '.join(lags)}")
    array = directions["relative_gains"]
    each = zip(outputs, array["value"], array["low"], array["high"], strict=True)
    say()
    print_table(
        ("relative gains (RGA)", *inputs), [(y, *map(_ranged, *own)) for y, *own in each], 2
    )


def _vector(values: list[float]) -> str:
    return " ".join(f"{value:+.3f}" for value in values)


def _ranged(value: float | None, low: float, high: float | None) -> str:
    shown, upper = ("no limit" if own is None else f"{own:.4g}" for own in (value, high))
    return f"{shown} ({low:.4g} to {upper})"
