"""A channel as a user states it, judged against what the data said of it.

A statement is no measurement. Where the data had a grade, the interval holds both theirs and the
stated value, half of the ensemble stays theirs, and the grade can only fall: to D if they
contradict it. Where they had none, the statement is taken to be right within 30 %, at grade C.
"""

from dataclasses import replace

import numpy as np

from bumptest_common.errors import InputError
from identification.diagnostics.advice import grade
from identification.editing.edits import Typed
from identification.model.channel import Channel
from identification.model.details import ChannelDetails, Gain, Measured
from identification.model.ensemble import comparable_gain
from identification.model.gain import Interval
from identification.model.model import GradedChannel

GAIN_CONTRADICTED, DYNAMICS_CONTRADICTED = "gain-contradicted", "dynamics-contradicted"
_UNTESTED = 0.3
_OUTDATED = "no-effect", "no-excitation", "stated-absent", "stated", GAIN_CONTRADICTED


def _measured(channel: GradedChannel) -> Measured:
    """It is kept from the first edit on, so that no edit is judged against an earlier one."""
    if channel.details.measured:
        return channel.details.measured
    times = [c.response_time_s for c in (channel, *channel.members) if c.stable and not c.absent]
    return Measured(
        grade=channel.grade,
        gain=Gain(**channel.gain_interval._asdict()),
        integrating=channel.integrating,
        dead_time_s=list(channel.dead_time_interval_s),
        response_time_s=[min(times, default=0.0), max(times, default=0.0)],
    )


def with_gain(channel: GradedChannel, gain: float) -> GradedChannel:
    if channel.absent and gain:
        raise InputError(f"{channel.name} is absent, so it has no dynamics; type the channel in")
    if not abs(gain) < 1e30:
        raise InputError(f"the gain of {channel.name} is too large")
    factor = gain / (channel.gain or 1.0)
    curve = channel.gain_curve if gain else None
    if curve:
        low, high = np.sort([curve.low * factor, curve.high * factor], axis=0)
        curve = curve._replace(gain=curve.gain * factor, low=low, high=high)
    members = [member.scaled(factor) for member in channel.members]
    return _judged(channel, replace(channel.scaled(factor), gain_curve=curve), members)


def with_dead_time(channel: GradedChannel, dead_time_s: float) -> GradedChannel:
    if channel.absent:
        raise InputError(f"{channel.name} is absent, so it has no dead time; type the channel in")
    low, high = _measured(channel).dead_time_s
    members = [replace(member, dead_time_s=dead_time_s) for member in channel.members]
    agrees = low - channel.dt / 2 <= dead_time_s <= high + channel.dt / 2
    return _judged(channel, replace(channel, dead_time_s=dead_time_s), members, agrees)


def typed(channel: GradedChannel, given: Typed) -> GradedChannel:
    bottom = np.array([1.0, 0.0] if given.ramp else [1.0])
    for lag in filter(None, (given.lag, given.second_lag)):
        bottom = np.convolve(bottom, [lag, 1.0])
    if len(bottom) < 2:
        raise InputError(f"{channel.name} needs a lag, or to be a ramp")
    names, measured = (channel.input, channel.output), _measured(channel)
    exact = Channel.exact(*names, "s", channel.dt, [given.gain], bottom, given.dead_time)
    details = ChannelDetails()
    stated = GradedChannel(
        *names, "s", channel.dt, exact.numerator, bottom, given.dead_time, exact.covariance,
        grade=channel.grade, input_level=channel.input_level, details=details,
    )  # fmt: skip
    low, high = measured.response_time_s
    agrees = 0.8 * low - channel.dt <= exact.response_time_s <= 1.2 * high + channel.dt
    agrees &= exact.integrating == measured.integrating
    return _judged(channel, stated, [exact] * len(channel.members), agrees)


def _judged(
    old: GradedChannel, new: GradedChannel, moved: list[Channel], agrees: bool | None = None
) -> GradedChannel:
    """`moved` are the members as the statement has them. `agrees` judges stated dynamics."""
    measured, value = _measured(old), new.gain
    data = Interval(value, measured.gain.low, measured.gain.high, measured.gain.bounded)
    graded = measured.grade != "D"
    outdated = *_OUTDATED, *[DYNAMICS_CONTRADICTED] * (agrees is not None)
    faults = [fault for fault in old.faults if fault not in outdated]
    faults += ["stated-absent" if new.absent else "stated"]
    comparable = new.absent or new.integrating == measured.integrating
    # An end that only stands for no limit contradicts nothing beyond it.
    beyond = not data.bounded and value * measured.gain.value > measured.gain.value**2
    if comparable and not (data.low <= value <= data.high or beyond):
        faults.append(GAIN_CONTRADICTED)
    if graded and agrees is False:
        faults.append(DYNAMICS_CONTRADICTED)
    contradicted = not {GAIN_CONTRADICTED, DYNAMICS_CONTRADICTED}.isdisjoint(faults)
    if graded or contradicted:
        gain = data.including(Interval(value, value, value))
        mixed = [*old.members[::2], *moved[1::2]]
    else:
        low, high = sorted([value * (1 - _UNTESTED), value * (1 + _UNTESTED)])
        gain, mixed = Interval(value, low, high), []
    return replace(
        new,
        members=tuple(sorted(mixed, key=lambda member: comparable_gain(member, new.integrating))),
        covariance=new.covariance * bool(graded and not new.absent),
        gain_range=(gain.low, gain.high),
        gain_bounded=gain.bounded,
        grade="D" if contradicted else max(grade(gain, []), measured.grade if graded else "C"),
        faults=tuple(faults),
        rival=None,
        details=ChannelDetails(
            measured=measured,
            operating_point=new.details.operating_point,
            input_range=new.details.input_range,
        ),
    )


def taken(channel: GradedChannel, other: GradedChannel) -> GradedChannel:
    """Where two tests disagree, one is wrong or the plant has changed: the grade is C at best."""
    if other.dt != channel.dt and any(c.domain == "z" for c in (other, *other.members)):
        raise InputError(
            f"the other model's {channel.name} is discrete, at {other.dt:g} s and not "
            f"{channel.dt:g} s; fit both at one sample time"
        )
    ours, theirs = _measured(channel), other.gain_interval
    apart = theirs.low > ours.gain.high or theirs.high < ours.gain.low
    disagree = ours.grade != "D" and (apart or ours.integrating != other.integrating)
    return replace(
        other,
        dt=channel.dt,
        members=tuple(replace(member, dt=channel.dt) for member in other.members),
        input_level=channel.input_level,
        gain_curve=None,
        grade=max(other.grade, "C") if disagree else other.grade,
        faults=(*other.faults, *["sources-disagree"] * disagree),
        details=ChannelDetails(measured=other.details.measured),
    )
