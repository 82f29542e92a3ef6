"""From a model and its edits to a new model, in which all that depends on a channel follows it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bumptest_common.errors import InputError
from bumptest_common.words import unknown
from identification.diagnostics.advice import sparing
from identification.diagnostics.directions import directions_of
from identification.editing import channels as stating
from identification.editing.edits import Edits
from identification.editing.reconciling import named, reconciled
from identification.model.details import Scores
from identification.model.findings import about, finding
from identification.model.matrix import gain_covariance
from identification.model.model import GradedChannel, PlantModel
from identification.model.schema import Curves, ModelEdit, ModelOutput, ModelPolynomials

_ON_DIRECTIONS = "direction-poor", "directions-unchecked", "scaling"
_DOUBTS = {
    stating.GAIN_CONTRADICTED: "the stated gain is outside the confidence interval from the data.",
    stating.DYNAMICS_CONTRADICTED: "the data contradict the stated dead time or lags.",
    "sources-disagree": "the two models' confidence intervals of this gain do not overlap.",
}


def edited(
    model: PlantModel, edits: Edits, source: str, load: Callable[[str], PlantModel]
) -> PlantModel:
    """`source` names the model, and `load` gives those that channels are taken from."""
    if edits == Edits():
        raise InputError("there is no edit to make")
    original, log = model, list(model.edits)

    def note(what: str, text: str, origin: str = source) -> None:
        log.append(ModelEdit(edit=what, of=text, source=origin))

    def put(new: GradedChannel, what: str, origin: str = source, reshaped: bool = False) -> None:
        nonlocal model
        old = model.channel(new.input, new.output)
        change = f"gain {old.gain:.4g} to {new.gain:.4g}"
        if old.dead_time_s != new.dead_time_s:
            change += f", dead time {old.dead_time_s:.4g} s to {new.dead_time_s:.4g} s"
        note(what, f"{new.name}: {change}", origin)
        model = with_channel(model, old, new, reshaped)

    if edits.drop or edits.disturbances:
        model = _with_signals(model, edits.drop, edits.disturbances)
        for what, names in (("drop", edits.drop), ("disturbance", edits.disturbances)):
            for name in names:
                note(what, name)
    for name, origin in edits.take.items():
        channel = named(model, name)
        theirs = _counterpart(model, channel, load(origin), origin)
        put(stating.taken(channel, theirs), "take", origin, reshaped=True)
    for name, given in edits.set.items():
        put(stating.typed(named(model, name), given), "set", reshaped=True)
    for name, gain in edits.gain.items():
        put(stating.with_gain(named(model, name), gain), "gain")
    for name, seconds in edits.dead_time.items():
        put(stating.with_dead_time(named(model, name), seconds), "dead-time", reshaped=True)
    for name in edits.absent:
        put(stating.with_gain(named(model, name), 0.0), "absent")
    # Only a channel that keeps its source keeps its share in the joint covariance.
    replaced = [*edits.take, *edits.set]
    model = with_directions(model, original, replaced)
    for channel, gain in list(reconciled(model, edits)):
        put(stating.with_gain(channel, gain), "reconcile")
    for text in (*edits.collinear, *(f"{k}={v:g}" for k, v in edits.rga.items()), *edits.balance):
        note("condition", text)
    return with_directions(model, original, replaced).model_copy(update={"edits": log})


def _counterpart(
    model: PlantModel, channel: GradedChannel, other: PlantModel, origin: str
) -> GradedChannel:
    for name in (channel.input, channel.output):
        if name not in other.units:
            raise InputError(f"{origin} has no signal {name!r}")
        kinds = [(m.units[name], m.transforms.get(name, ("",))[0]) for m in (model, other)]
        if kinds[0] != kinds[1]:
            raise InputError(f"{name} has another unit or transform in {origin}; fit both alike")
    return other.channel(channel.input, channel.output)


def _with_signals(model: PlantModel, drop: Sequence[str], dvs: Sequence[str]) -> PlantModel:
    for kind, names, known in (("signal", drop, [*model.units]), ("input", dvs, model.input_names)):
        for name in sorted({*names} - {*known}):
            raise InputError(unknown(kind, name, known))
    kept = [u for u in model.inputs if u.name not in drop]
    inputs = [u.model_copy(update={"role": "DV"}) if u.name in dvs else u for u in kept]
    outputs = [y for y in model.outputs if y.name not in drop]
    if not (inputs and outputs):
        raise InputError("a model needs an input and an output; drop fewer signals")
    if len(inputs) < len(model.inputs):
        for name in (y.name for y in outputs if y.curves):
            raise InputError(f"the curves of {name} need all its inputs; make the channel absent")
        outputs = [_unfitted(y, None) for y in outputs]
    findings = (f for f in model.findings if f.input not in drop and f.output not in drop)
    changes: dict[str, Any] = {
        "inputs": inputs,
        "outputs": outputs,
        "channels": [c for c in model.channels if c.input not in drop and c.output not in drop],
        "findings": list(sparing(dvs, findings)),
    }
    shared = {"state_space": None, "rotation": None} if drop else {}
    return model.model_copy(update=changes | shared)


def with_channel(
    model: PlantModel, old: GradedChannel, new: GradedChannel, reshaped: bool
) -> PlantModel:
    output = model.outputs[model.output_names.index(new.output)]
    channels = [new if channel is old else channel for channel in model.channels]
    pair, curves = (new.input, new.output), output.curves
    findings = [
        item
        for item in model.findings
        if (item.input, item.output) != pair or item.code in {*new.faults} - {*_DOUBTS}
    ]
    for code in (code for code in _DOUBTS if code in new.faults):
        remedy = "Check the edit, or test the channel again."
        findings += about([finding(code, new.grade, _DOUBTS[code], remedy)], *pair)
    if curves and reshaped:
        text = "its curves were fitted with the channel that was edited, so it is now linear."
        findings += about([finding("curves-dropped", "A", text)], None, new.output)
        channels = [replace(c, gain_curve=None) if c.output == new.output else c for c in channels]
        curves = None
    elif curves:
        curves = _scaled(curves, model.input_names.index(new.input), new.gain / (old.gain or 1.0))
    outputs = [_unfitted(y, curves) if y is output else y for y in model.outputs]
    changes = {"channels": channels, "outputs": outputs, "findings": findings}
    return model.model_copy(update=changes | {"state_space": None, "rotation": None})


def _scaled(curves: Curves, index: int, factor: float) -> Curves:
    paths, lags = list(curves.paths), curves.paths[index].lags
    if lags:
        lags = lags.model_copy(update={"weights": (factor * np.array(lags.weights)).tolist()})
    top = [factor * value for value in paths[index].numerator]
    paths[index] = paths[index].model_copy(update={"numerator": top, "lags": lags})
    return curves.model_copy(update={"paths": paths})


def _unfitted(output: ModelOutput, curves: Curves | None) -> ModelOutput:
    """Keep the noise model, and drop the scores and coefficients of the model as it was fitted."""
    a, c, d = output.noise_polynomials()
    noise = ModelPolynomials(C=c, D=np.convolve(a, d).tolist())
    stale: dict[str, Any] = {
        "polynomials": None,
        "standard_errors": None,
        "fit": Scores(),
        "validation": [],
    }
    return output.model_copy(update={**stale, "noise_model": noise, "curves": curves})


def with_directions(model: PlantModel, original: PlantModel, replaced: list[str]) -> PlantModel:
    """An edited gain's variance is that of its interval. What it adds is independent."""
    model = model.model_copy(update={"directions": None})
    findings = [item for item in model.findings if item.code not in _ON_DIRECTIONS]
    rows = model.matrix(model.mvs, model.output_names)
    channels = [channel for row in rows for channel in row]
    was = [original.channel(c.input, c.output) for c in channels]
    kept = [
        now is old or (old.grade != "D" and f"{old.input}:{old.output}" not in replaced)
        for now, old in zip(channels, was, strict=True)
    ]
    directions = None
    if 0 < len(channels) <= 400:
        joint = gain_covariance(original, was) * np.outer(kept, kept)
        np.fill_diagonal(joint, np.maximum(joint, gain_covariance(model, channels)).diagonal())
        directions, remarks = directions_of(rows, joint, model.settings.get("scale", {}))
        findings += remarks
    return model.model_copy(update={"directions": directions, "findings": findings})
