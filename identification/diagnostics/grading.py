"""Each channel's faults, and the grade that they and its gain's interval leave it."""

from collections.abc import Iterator
from dataclasses import fields, replace

from identification.data.outputs import Output
from identification.data.settings import Settings
from identification.diagnostics import advice
from identification.diagnostics.curvature import on_curve
from identification.diagnostics.intervals import Bounded, with_intervals
from identification.diagnostics.residuals import Residuals
from identification.diagnostics.single_step import on_single_step
from identification.model.channel import Channel
from identification.model.details import ChannelDetails
from identification.model.estimate import Estimate
from identification.model.findings import about
from identification.model.gain import ENDLESS
from identification.model.model import GradedChannel
from identification.model.schema import Finding


def unexcited_inputs(output: Output, estimate: Estimate) -> list[str]:
    """Return the inputs that only this output's controller moved.

    Where reading noise hides much of a law, the model settles it: a controller acts against its
    plant, so a gain with the law's own sign, or none, is the controller's inverse.
    """
    inputs = []
    for channel in estimate.channels:
        if law := output.laws.get(channel.input):
            inverse = channel.stable and law.sign * channel.gain >= 0
            if law.complete or (inverse and channel.input in output.feedback):
                inputs.append(channel.input)
    return inputs


def graded(
    estimate: Estimate,
    residuals: Residuals,
    settings: Settings,
    levels: list[float],
    general: list[Finding],
    unexcited: dict[str, str],
) -> Iterator[tuple[GradedChannel, list[Finding]]]:
    """Yield each channel of one output, with what to tell of it.

    `general` are the output's findings. `unexcited` has the output that each such input controls.
    """
    on_inputs, each = advice.on_inputs(estimate.series), list(with_intervals(estimate, residuals))
    # Rotation's tests move inputs together on purpose, and its intervals allow for that.
    spared = "inputs-correlated" if estimate.method == "rotation" else None
    for index, (bounded, note) in enumerate(zip(each, estimate.notes, strict=True)):
        channel, u, y = bounded.channel, bounded.channel.input, bounded.channel.output
        shared = about((item for item in on_inputs[u] if item.code != spared), u, None)
        hidden = [
            about([advice.no_excitation(controlled)], moved, None)[0]
            for moved, controlled in unexcited.items()
            if moved == u or controlled == y
        ]
        faults = about(_faults(bounded, index, estimate, residuals, settings, general), u, y)
        every = [*hidden, *general, *shared, *faults]
        # An absent channel beside others is a result. With no excitation, no advice helps.
        stated = f"{u}:{y}" in settings.absent
        expected = stated or not all(other.absent for other in each)
        told = [f for f in faults if not (channel.absent and expected and f.code == "no-effect")]
        if hidden:
            # The fit's spread is about the controller's inverse, and says nothing of the plant.
            most = ENDLESS * (max(abs(bounded.gain.low), abs(bounded.gain.high)) or 1.0)
            channel = replace(channel, gain_range=(-most, most), gain_bounded=False)
        judged = GradedChannel(
            **{field.name: getattr(channel, field.name) for field in fields(Channel)},
            grade=advice.grade(bounded.gain, every),
            input_level=levels[index],
            faults=(*dict.fromkeys(item.code for item in every), *["stated-absent"] * stated),
            rival=bounded.rival,
            details=ChannelDetails(probabilities=estimate.probabilities.get(u, {}), **note.entries),
        )
        yield judged, (hidden or shared + told) + about(note.remarks, u, y)


def _faults(
    bounded: Bounded,
    index: int,
    estimate: Estimate,
    residuals: Residuals,
    settings: Settings,
    general: list[Finding],
) -> list[Finding]:
    channel, note = bounded.channel, estimate.notes[index]
    faults, test = [advice.no_effect()] * bounded.absent, residuals.inputs[channel.input]
    if test.failed and f"{channel.input}:{channel.output}" in (*settings.absent, *settings.sign):
        return [advice.contradicted(), *faults]
    if not bounded.absent:
        if (curve := channel.gain_curve) and curve.established:
            faults.append(
                on_curve(channel, curve, bool(estimate.curved), settings.method == "auto")
            )
        faults += advice.on_channel(channel, bounded.gain, estimate, test, bool(note.gains))
        faults += on_single_step(channel, estimate.series, index, settings.initial == "rest")
    said = {item.code for item in (*faults, *general)}
    # A method's own word on a fault that is already named only caps the grade further.
    return faults + [f for f in note.faults if f.code not in said or f.grade_limit > "A"]
