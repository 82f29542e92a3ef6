"""Readings at a sensor's limit, by expectation-maximisation for the Tobit model.

Such a reading says only that the output was at least the limit c. With μ from the latest fit, and
σ the noise of a reading, it is replaced by

    E[y | y ≥ c] = μ + σ φ(α) / (1 − Φ(α)),   α = (c − μ) / σ

and the output is fitted again. Where the model is well beyond the limit already, the reading says
nothing more and stays a gap, so the intervals are not narrowed by values that the model made.
"""

import math
from collections.abc import Callable
from copy import copy

import numpy as np
from scipy.special import log_ndtr

from bumptest_common.arrays import Array
from identification.data.record import Record
from identification.model.comparison import overlay
from identification.model.model import LazyModel

_ROUNDS = 3
_WORSE = 1.1
"""A round that multiplies the error variance by more has bent the model to a flat top, as where
the plant itself stops at the limit. The values of the round before it are kept."""
_WELL_BEYOND = 1.0
"""In standard deviations of the noise."""
_NEIGHBOURS = 9
"""The load is taken from so many readings on either side."""


def uncensored(record: Record, fit: Callable[[Record], LazyModel]) -> Record:
    """Return the record with the values to expect where a limit hides them and they matter."""
    for name in dict.fromkeys(
        end.output for end in record.censored if end.output in record.outputs
    ):
        alone = record.of_output(name)
        kept, filled, first = alone, alone, None
        for _ in range(_ROUNDS):
            model = fit(filled).plant
            simulated = overlay(model, model.outputs[0], alone).simulated
            first = first or _misfit(alone, name, simulated)
            if not _misfit(alone, name, simulated) <= _WORSE * first:
                break
            kept, filled = filled, copy(alone)
            filled.outputs = {name: _expected(alone, name, simulated, kept.outputs[name])}
        record = copy(record)
        record.outputs = record.outputs | kept.outputs
    return record


def _misfit(record: Record, name: str, simulated: Array) -> float:
    errors = record.outputs[name] - simulated
    for output, rows, limit, side in record.censored:
        if output == name:
            errors[rows] = side * np.maximum(side * (limit - simulated[rows]), 0.0)
    return float(np.nanvar(errors))


def _expected(record: Record, name: str, simulated: Array, earlier: Array) -> Array:
    """`earlier` is the output as the round before has filled it."""
    y, mean = record.outputs[name].copy(), simulated + _load(record, earlier - simulated)
    limits = [end for end in record.censored if end.output == name]
    noise = _noise(y - simulated, np.min([end.side * (end.limit - mean) for end in limits], axis=0))
    for _, rows, limit, side in limits:
        # A reading that has counted once goes on counting, or the rounds would swing to and fro.
        short = side * (limit - mean[rows]) / noise
        telling = (short > -_WELL_BEYOND) | (np.isfinite(earlier[rows]) & np.isfinite(short))
        rows, short = rows[telling], short[telling].clip(-30, 1e4)
        hazard = np.exp(-(short**2) / 2 - log_ndtr(-short)) / math.sqrt(math.tau)
        y[rows] = side * np.maximum(side * mean[rows] + noise * hazard, side * limit)
    return y


def _load(record: Record, errors: Array) -> Array:
    """Return the errors' running mean, with a line across each gap."""
    load = np.zeros(len(errors))
    for part in record.parts:
        rows = np.arange(part.start, part.stop)
        if len(read := rows[np.isfinite(errors[rows])]) >= _NEIGHBOURS:
            means = np.convolve(errors[read], np.ones(_NEIGHBOURS) / _NEIGHBOURS, "same")
            load[rows] = np.interp(rows, read, means)
    return load


def _noise(errors: Array, room: Array) -> float:
    """Return σ from the readings with the most `room` to a limit, which cuts the others' noise."""
    changes = np.abs(np.diff(errors, prepend=np.nan))
    changes, room = changes[np.isfinite(changes)], room[np.isfinite(changes)]
    free = changes[room >= np.quantile(room, 0.7)]
    return max(float(np.median(free)) / 0.954, 1e-9 * float(np.ptp(room)), 1e-300)
