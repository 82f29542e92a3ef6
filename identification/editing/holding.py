"""A fit that holds a stated gain or dead time.

The channel's coefficients θ are conditioned on the statement g(θ) = v through their covariance,
θ + Σ ∇g (v − g) / (∇gᵀ Σ ∇g), which is restricted least squares to first order. So a short test's
time constant follows the gain that is held. The other channels stay as they were fitted.
"""

from dataclasses import replace

import numpy as np

from identification.data.record import Record
from identification.data.settings import Settings
from identification.editing.editor import edited, with_channel, with_directions
from identification.editing.edits import Edits
from identification.model.comparison import compare
from identification.model.details import Scores
from identification.model.model import GradedChannel, PlantModel


def holding(model: PlantModel, settings: Settings, record: Record) -> PlantModel:
    """The statements are then judged as edits are, and the fits are scored anew."""
    names = [f"{channel.input}:{channel.output}" for channel in model.channels]
    gains, dead_times = (
        {name: value for name, value in stated.items() if name in names}
        for stated in (settings.gain, settings.dead_time)
    )
    if not (gains or dead_times):
        return model
    edits, fitted = Edits(gain=gains, dead_time=dead_times), model
    model = edited(fitted, edits, "held in the fit", lambda _: fitted)
    for old, stated in zip(fitted.channels, model.channels, strict=True):
        if stated is not old and stated.details.measured:
            model = with_channel(model, stated, _conditioned(old, stated, edits), False)
    model = with_directions(model, fitted, [])
    scores = {
        name: Scores(simulation=each.simulation_fit, prediction=each.prediction_fit)
        for name, each in compare(model, record).items()
    }
    outputs = [
        y if y.fit != Scores() else y.model_copy(update={"fit": scores[y.name]})
        for y in model.outputs
    ]
    return model.model_copy(update={"outputs": outputs})


def _conditioned(fitted: GradedChannel, stated: GradedChannel, edits: Edits) -> GradedChannel:
    """A gain N / D is v where N − v D = 0, which is linear in the coefficients."""
    name, count, rows, misses = f"{fitted.input}:{fitted.output}", len(fitted.numerator), [], []
    unit = np.eye(len(fitted.vector))
    if name in edits.gain:
        top, bottom = unit[count - 1], unit[-2 - fitted.integrating]
        if fitted.domain == "z":
            top, bottom = unit[:count].sum(axis=0), unit[count:-1].sum(axis=0)
        rows.append(top - stated.gain * bottom)
        misses.append(-rows[0] @ fitted.vector)
    if name in edits.dead_time:
        rows.append(unit[-1])
        misses.append(stated.dead_time_s - fitted.dead_time_s)
    along = fitted.covariance @ np.transpose(rows)
    moved = fitted.varied(along @ np.linalg.pinv(rows @ along) @ misses)
    # Far from the data, a linear step means nothing.
    if (
        stated.grade == "D"
        or stated.absent
        or stated.gain_curve
        or not (moved.stable and moved.gain)
    ):
        return stated
    gain = stated.gain if name in edits.gain else moved.gain
    ends = gain, *(stated.gain_range or ())
    return replace(
        stated,
        gain_range=(min(ends), max(ends)),
        numerator=moved.numerator * gain / moved.gain,
        denominator=moved.denominator,
        dead_time_s=stated.dead_time_s if name in edits.dead_time else max(moved.dead_time_s, 0.0),
    )
