"""A model as a DMCplus ``.mdl`` file of step-response coefficients.

The layout is that of public sample files, and no vendor's program has read what this writes. Two
integers whose meaning is unknown are given values that the samples have.
"""

import math
import re

from bumptest_common.errors import InputError
from identification.model.exports import MOST_STEPS, grade_of, horizon_s
from identification.model.matrix import ramps
from identification.model.model import PlantModel

_COEFFICIENTS, _TAG, _UNIT = 120, 13, 11


def tags_of(model: PlantModel) -> dict[str, str]:
    """Return each signal's tag: at most 13 ASCII characters, with no space."""
    tags: dict[str, str] = {}
    for number, name in enumerate(model.units, 1):
        tag = re.sub(r"[^!-~]", "_", name)
        fits = len(tag) <= _TAG and (tag == name or tag not in (*model.units, *tags.values()))
        tags[name] = tag if fits else f"{tag[: _TAG - 4]}~{number}"
    return tags


def mdl_file(model: PlantModel, dt: float | None, steps: int | None) -> bytes:
    """By default it has 120 coefficients, at the least multiple of the model's interval that lets
    them settle. A ramp's gain is its slope for one interval."""
    if dt is None:
        dt = model.dt * math.ceil(horizon_s(model) / (steps or _COEFFICIENTS) / model.dt)
        steps = _COEFFICIENTS if steps is None else steps
    elif steps is None and dt > 0:
        steps = 30 * math.ceil(min(horizon_s(model) / dt, 1e12) / 30)
    if not (dt > 0 and steps and 2 <= steps <= MOST_STEPS // 100):
        raise InputError("a .mdl file takes 2 to 1,000 steps; choose a longer sample time")
    inputs, outputs, tags = [*model.mvs, *model.dvs], model.output_names, tags_of(model)
    rows = model.matrix(inputs, outputs)

    def labelled(name: str) -> str:
        unit = re.sub(r"[^!-~]", "", model.units[name].replace("°", "deg").replace("³", "3"))
        return f"{tags[name]:<{_TAG}} {unit[:_UNIT]:<{_UNIT}}"

    grades = "; ".join(f"{tags[row[0].output]} {','.join(map(grade_of, row))}" for row in rows)
    lines = [f"bumptest model. Grades by independent: {grades}"]
    lines += [f"{count:12d}" for count in (0, len(inputs), len(outputs), steps, 1800)]
    lines += [f"{steps * dt / 60:16.6f}", f"{9896:16.6f}"]
    lines += [f"{-999:16.6f}{'':20}{labelled(name)}" for name in inputs]
    each = list(zip(outputs, rows, ramps(rows).tolist(), strict=True))
    lines += [f"{0:16.6f}{'':20}{labelled(name)}{ramp:6d}{5:6d}" for name, _, ramp in each]
    for name, row, ramp in each:
        lines += [f"{tags[name]:<25}{ramp:5d}{0:14.6f}", *[f"{0:16.6f}"] * 10]
        for channel in row:
            if channel.grade != "D" and (channel.settling_time_s or 0.0) > steps * dt:
                raise InputError(f"{channel.name} has not settled by then; give more steps")
            values = channel.step_samples(dt, steps + 1)[1:]
            gain = values[-1] - ramp * values[-2]
            lines.append(f"{labelled(channel.input)}{gain:44.15e}")
            fives = (values[first : first + 5] for first in range(0, steps, 5))
            lines += ["".join(f"{value:15.6e}" for value in five) for five in fives]
    return "".join(f"{line}\r\n" for line in lines).encode("ascii")
