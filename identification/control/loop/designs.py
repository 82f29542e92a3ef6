"""What plants need beyond a lone PID: an averaging level, a feedforward, and a cascade.

The first two replay the trend. Its load is what the model leaves of PV, w = PV − G OP, and another
controller would have made of it the error w / (1 + G C).
"""

import math
from dataclasses import replace
from typing import TypeVar

import numpy as np
from numpy.polynomial import Polynomial
from scipy.signal import lfilter

from bumptest_common.arrays import Array
from bumptest_common.durations import format_duration
from bumptest_common.errors import InputError
from bumptest_common.words import figure, per
from identification.control.loop.diagnosis import Diagnosis
from identification.control.loop.modelling import model_of
from identification.control.loop.results import Averaging, Feedforward
from identification.control.loop.windows import pieces
from identification.control.reduction import reduced
from identification.control.results import Proposal, Reduced, Side, Standard
from identification.control.rules import Law, simc
from identification.data.settings import Settings
from identification.identifying import fit_model
from identification.model.channel import Channel
from identification.model.model import PlantModel

_Kind = TypeVar("_Kind", bound=Channel)
_USED = 2 / 3
"""The share of the allowed swing that the trend's own loads may take. The next may be larger."""
_MOST_LEAD = 10.0
"""Over the lag. More would pass the disturbance's noise to the valve."""
_MOST_ROWS = 6000


class NoDesignError(Exception):
    """The trend cannot give the design. The loop's other results stand."""


def _fraction(channel: Channel, dt: float) -> tuple[Polynomial, Polynomial]:
    """In q⁻¹. A controller reads before it writes, so it sees no answer within the sample."""
    nk, top, bottom = channel.sampled(dt)
    return Polynomial(np.append(np.zeros(max(nk, 1)), top)), Polynomial(bottom)


def _answer(channel: Channel, changes: Array, dt: float) -> Array:
    top, bottom = _fraction(channel, dt)
    return np.asarray(lfilter(top.coef, bottom.coef, changes))


def _changes(values: Array) -> Array:
    """A signal is taken to stand still in its gaps."""
    known = np.flatnonzero(np.isfinite(values))
    return np.diff(
        np.interp(np.arange(len(values)), known, values[known]), prepend=values[known[0]]
    )


def _load(diagnosis: Diagnosis, plant: Channel) -> Array:
    """Return the changes of w, less a level's steady imbalance."""
    trend, usable = diagnosis.trend, diagnosis.conditions.usable()[1]
    changes = _changes(trend.pv) - _answer(plant, _changes(trend.op), trend.dt)
    return np.where(usable, changes - changes[usable].mean(), 0.0)


def _replayed(plant: Channel, law: Law, load: Array, dt: float) -> tuple[Array, Array]:
    """Return PV's error and OP's moves, for the changes of a load."""
    (b, f), (top, bottom) = _fraction(plant, dt), law.sampled(Polynomial([0.0, 1.0]), dt)
    closed = (f * bottom + b * top).coef
    error = lfilter((f * bottom).coef, closed, np.cumsum(load))
    return error, lfilter((f * top).coef, closed, load)


def _law(pid: Standard) -> Law:
    return Law(pid.kc, pid.kc / (pid.ti_s or math.inf), pid.kc * pid.td_s, pid.td_s / 10)


def averaging_time(diagnosis: Diagnosis, model: PlantModel, swing: float) -> float:
    """Return the longest closed-loop time at which SIMC's level would have kept its swing."""
    channel, trend = model.channel(), diagnosis.trend
    if not channel.integrating:
        raise NoDesignError("an averaging tuning is for a level, and this PV settles by itself.")
    plant, load = reduced(channel, 1, trend.dt), _load(diagnosis, channel)
    # A loop that is slower than a quarter of the trend was not tried by it.
    for closed_loop_s in np.geomspace(len(trend) * trend.dt / 4, 2 * plant.dead_time_s, 120):
        kc, ti_s, _ = simc(plant, closed_loop_s, False)
        error, _ = _replayed(channel, Law(kc, kc / ti_s, 0.0, 0.0), load, trend.dt)
        if np.abs(error).max() <= _USED * swing:
            return float(closed_loop_s)
    raise NoDesignError(f"no tuning keeps PV within ±{swing:g} under the loads in this trend.")


def averaging(diagnosis: Diagnosis, model: PlantModel, new: Side, swing: float) -> Averaging:
    channel, trend = model.channel(), diagnosis.trend
    plant, load = reduced(channel, 1, trend.dt), _load(diagnosis, channel)
    kc, ti_s, _ = simc(plant, max(plant.dead_time_s, 2 * trend.dt), False)
    error, moves = _replayed(channel, _law(new.standard), load, trend.dt)
    _, tight = _replayed(channel, Law(kc, kc / ti_s, 0.0, 0.0), load, trend.dt)
    peak, share = float(np.abs(error).max()), float(moves.std() / tight.std())
    # A critically damped level peaks at 2 / e times the step over the gain.
    step = swing * abs(new.standard.kc) * math.e / 2
    pv_unit, op_unit = (trend.units.get(role) or "units" for role in ("pv", "op"))
    summary = (
        f"Averaging level: under the loads in this trend, the new settings keep PV within "
        f"±{figure(peak)} of the ±{swing:g} {pv_unit} allowed, and OP moves {100 * share:.2g} % as "
        f"much as under a tight tuning. A load step of over {figure(step)} {op_unit} of OP would "
        "pass the limit."
    )
    return Averaging(summary=summary, swing=swing, peak=peak, movement=share, load_step=step)


def feedforward(diagnosis: Diagnosis, feedback: Side) -> Feedforward:
    """F = −G_d / G, as a gain, a lead-lag and a dead time.

    Where the disturbance arrives before OP can, the lag is shortened instead (Guzmán and
    Hägglund, Journal of Process Control 21, 2011).
    """
    trend, dt = diagnosis.trend, diagnosis.trend.dt
    assert trend.disturbance is not None
    name, model = trend.names["disturbance"], _with_disturbance(diagnosis)
    plant, path = model.channel(trend.names["op"]), model.channel(name)
    for channel in (plant, path):
        if channel.absent or not channel.gain_interval.relative < 0.3:
            raise NoDesignError(f"the trend shows no clear effect of {channel.input} on PV.")
    if plant.integrating != path.integrating:
        raise NoDesignError(
            f"only one of OP and {name} makes PV ramp, so neither cancels the other."
        )
    (lead_s, plant_s), (lag_s, path_s) = (_lag_and_delay(c, dt) for c in (plant, path))
    gain, dead_time_s = -path.gain / plant.gain, max(path_s - plant_s, 0.0)
    lag_s = max(lag_s - max(plant_s - path_s, 0.0) / 1.7, lead_s / _MOST_LEAD, dt / 2)
    pole, rows = math.exp(-dt / lag_s), np.arange(len(trend))
    changes = np.interp(rows - dead_time_s / dt, rows, _changes(trend.disturbance), left=0.0)
    lagged = lfilter([0.0, 1 - pole], [1, -pole], changes)
    moves = gain * (lagged + lead_s / lag_s * (changes - lagged))
    load, law = _load(diagnosis, plant), _law(feedback.standard)
    added = np.where(load != 0, _answer(plant, moves, dt), 0.0)
    before, after = (
        float(_replayed(plant, law, w, dt)[0].std()) for w in (load, load + added - added.mean())
    )
    unit = per(trend.units.get("op") or "OP units", trend.units.get("disturbance") or "unit")
    times = (format_duration(time_s) for time_s in (lead_s, lag_s, dead_time_s))
    summary = (
        "Feedforward: add to OP the change of {} times {} {}, with a lead of {}, a lag of {} and "
        "a dead time of {}. Under the loads in this trend, that takes the error's standard "
        "deviation from {} to {}."
    ).format(name, figure(gain), unit, *times, figure(before), figure(after))
    return Feedforward(
        summary=summary,
        disturbance=name,
        gain=gain,
        lead_s=lead_s,
        lag_s=lag_s,
        dead_time_s=dead_time_s,
        error_without=before,
        error_with=after,
    )


def _lag_and_delay(channel: Channel, dt: float) -> tuple[float, float]:
    """An integrator cancels against the other's, which leaves its second lag."""
    plant = reduced(channel, 1 + channel.integrating, dt)
    return plant.second_lag_s if plant.lag_s is None else plant.lag_s, plant.dead_time_s


def _with_disturbance(diagnosis: Diagnosis) -> PlantModel:
    """Fit the windows, and the stretch beside them in which the disturbance moves most."""
    trend, disturbance = diagnosis.trend, diagnosis.trend.disturbance
    assert disturbance is not None
    spans = [window[:2] for window in diagnosis.scan.windows]
    free = diagnosis.conditions.usable()[1] & np.isfinite(disturbance)
    for span in spans:
        free[slice(*span)] = False
    beside = sorted(pieces(free, _MOST_ROWS), key=lambda span: disturbance[slice(*span)].std())
    records = [trend.record(*span, with_disturbance=True) for span in sorted(spans + beside[-1:])]
    try:
        return fit_model(records, Settings(feedback=True, curves=False)).plant
    except InputError as error:
        raise NoDesignError(f"{error}.") from None


def around_inner(outer: Diagnosis, inner: Diagnosis, plant: Reduced, new: Side) -> PlantModel:
    """Return the outer loop's plant as it will be once the inner loop has its new settings.

    That is the way from the inner PV to the outer, behind the inner loop as a dead time and a lag
    that delay a ramp of SP as long as it does (Skogestad's e^(−θs) / (τc s + 1)).
    """
    trend, pid = outer.trend, new.standard
    flow = np.interp(trend.clock_s, inner.trend.clock_s, inner.trend.pv) / outer.scale_to(inner)
    model = model_of(replace(trend, op=flow), outer.scan.windows, Settings(feedback=True))
    if not (model and plant.lag_s and pid.ti_s and isinstance(new, Proposal)):
        raise NoDesignError("the trend does not show how the inner PV moves the outer one.")
    lag_s = max(pid.ti_s / (pid.kc * plant.gain) - plant.dead_time_s, trend.dt / 10)

    def behind(channel: _Kind) -> _Kind:
        return replace(
            channel,
            denominator=np.convolve(channel.denominator, [lag_s, 1.0]),
            dead_time_s=channel.dead_time_s + plant.dead_time_s,
            covariance=np.zeros((len(channel.vector) + 1,) * 2),
            members=tuple(map(behind, channel.members)),
        )

    return model.model_copy(update={"channels": [behind(model.channel())]})
