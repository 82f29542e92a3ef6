"""The plant's model, from the windows of a trend."""

import math
from typing import Any

import numpy as np
from scipy.signal import iirnotch, lfilter

from bumptest_common.arrays import Array, averaged
from bumptest_common.errors import InputError
from identification.control.loop.conditions import Conditions
from identification.control.loop.controller import RunningLaw
from identification.control.loop.quick_fit import LAGS, Fitter
from identification.control.loop.trend import Trend
from identification.control.loop.windows import CLEAR, Scan, Window, thinning
from identification.control.rules import Law
from identification.data.record import Record
from identification.data.settings import Settings
from identification.identifying import fit_model
from identification.model.model import PlantModel

_RESONANT = 2.0
"""A loop that amplifies a load this many times at a period rings at it."""
_NO_WORSE = 5.0
"""A log likelihood that chance may give to one shape over another."""


def rings(trend: Trend, scan: Scan, law: RunningLaw, period: float) -> bool | None:
    """Say whether the loop is resonant at a period in rows, or None if the windows cannot show it.

    The plant is fitted here with real lags, beside a load of that period. A freer model could
    take the load for a resonance of its own.
    """
    if not (windows := [each for each in scan.windows if each.kind != "unknown"]):
        return None
    window, factor = max(windows, key=lambda each: each.size), thinning(min(scan.rise, period / 2))
    pv, op = (
        averaged(signal[window.start : window.stop], factor) for signal in (trend.pv, trend.op)
    )
    fitter, sign = Fitter(pv, period / factor), int(np.sign(law.kc))
    _, shape, fit = fitter.best(op[None], sign, fitter.usual_noises())
    shape, fit = fitter.polished(op, shape, fit, sign)
    if not abs(fit.gain) > CLEAR * fit.deviation:
        return None
    # The fit's error shifts the resonance a little.
    shift = np.exp(-2j * np.pi * factor / period * np.geomspace(0.75, 1.33, 30))
    running = Law(law.kc, law.kc / (law.ti or math.inf), law.kc * law.td, law.td / 10)
    top, bottom = running.sampled(shift, factor)
    return bool(np.abs(1 + fit.gain * shape.response(shift) * top / bottom).min() < 1 / _RESONANT)


def model_of(
    trend: Trend, conditions: Conditions, scan: Scan, sign: int, load_period: float | None
) -> PlantModel | None:
    """Fit the windows together. `sign` is that of the controller's gain, or zero.

    A poor fit is tried once more with what a quick fit shows of the plant's kind, and the better
    grade stands.
    """
    if not scan.windows:
        return None
    records = [_record(trend, window, load_period) for window in scan.windows]
    by_hand = all(
        window.kind == "manual" and conditions.manual[window.start : window.stop].mean() > 0.95
        for window in scan.windows
    )
    try:
        model = fit_model(records, Settings(feedback=not by_hand)).plant
    except InputError:
        return None
    if model.channel().grade in "CD" and (known := _known(trend, scan, model, sign)):
        other = fit_model(records, Settings(feedback=not by_hand, **known)).plant
        model = other if other.channel().grade < model.channel().grade else model
    return None if "no-excitation" in model.channel().faults else model


def _record(trend: Trend, window: Window, load_period: float | None) -> Record:
    """Filter out a load's cycle. Since OP and PV pass the same filter, the plant stays.

    That holds once the filter has settled, so PV is not used before, unless the test begins sooner.
    """
    record = trend.record(window.start, window.stop)
    if not load_period or load_period <= 4:
        return record
    moved = trend.sp if window.kind == "set point" and trend.sp is not None else trend.op
    quiet = int(np.argmax(moved[window.start : window.stop] != moved[window.start]))
    for signals in (record.inputs, record.outputs):
        signals.update({name: _notched(values, load_period) for name, values in signals.items()})
    record.outputs[trend.names["pv"]][: min(round(2 * load_period), 3 * quiet // 4)] = np.nan
    return record


def _notched(values: Array, period: float) -> Array:
    """The cycle's steady part is taken off first, or the filter would start with a burst of it."""
    phase = math.tau / period * np.arange(len(values))
    waves = np.array([np.cos(phase), np.sin(phase), np.ones(len(values))])
    values = values - np.linalg.lstsq(waves.T, values)[0][:2] @ waves[:2]
    top, bottom = iirnotch(2 / period, Q=1.5)
    return np.asarray(values[0] + lfilter(top, bottom, values - values[0]))


def _known(trend: Trend, scan: Scan, model: PlantModel, sign: int) -> dict[str, Any]:
    """Return the settings that state an integrator, or a dead time, if the windows bear it out.

    In closed loop a lag that is too slow to be seen to end cannot be told from an integrator, and
    a controller need not tell them apart.
    """
    if scan.windows[0].kind == "unknown":
        return {}
    factor, lost, delays = thinning(scan.rise), 0.0, []
    for window in scan.windows:
        pv, op = (
            averaged(signal[window.start : window.stop], factor) for signal in (trend.pv, trend.op)
        )
        fitter = Fitter(pv)
        _, shape, fit = fitter.best(op[None], sign, fitter.usual_noises())
        _, ramp = fitter.polished(op, shape._replace(lag=math.inf), None, sign)
        shape, fit = fitter.polished(op, shape, fit, sign)
        if fitter.free_likelihood(op) > fit.likelihood:
            return {}
        lost += 0.0 if shape.lag >= LAGS[-2] else fit.likelihood - ramp.likelihood
        delays.append(shape.delay)
    if lost < _NO_WORSE * len(scan.windows):
        return {} if model.channel().integrating else {"integrating": [trend.names["pv"]]}
    # An answer within OP's own row can be the controller's. A dead time rules that out.
    at_once = "sampling-too-slow" in model.channel().faults and factor == 1 and min(delays) > 1
    return {"orders": f"nk={max(delays)}"} if at_once else {}
