"""A model as state-space matrices, with its dead times held exactly as delay states.

Each denominator of an output gets a block in observer canonical form, and each input one tapped
delay line. In continuous time a dead time is the Padé approximant e^(−θs) ≈ P(−s) / P(s), with
P(s) = Σ C(n, k) (θs)ᵏ (2n − k)! / (2n)! (Kailath, Linear Systems; Golub and Van Loan, Matrix
Computations).
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from identification.model.channel import Channel
from identification.model.continuous import realisation
from identification.model.model import PlantModel
from identification.model.predictor import Matrices
from identification.numerics.filters import multiply

MOST_STATES = 3000
MOST_PADE = 10


class StateSpace(NamedTuple):
    """x(k+1) = A x + B u, y = C x + D u, in changes from a steady state. `dt` 0 is continuous."""

    a: Array
    b: Array
    c: Array
    d: Array
    dt: float


def state_space(model: PlantModel, dt: float | None = None, pade: int | None = None) -> StateSpace:
    dt = model.dt if dt is None else dt
    if not 0 <= dt < math.inf:
        raise InputError(f"the sample time must be in seconds, not {dt}")
    rows = [model.select(output=name) for name in model.output_names]
    if dt == 0:
        return _continuous(rows, pade)
    if pade is not None:
        raise InputError("a sampled model keeps its dead time exactly; pade goes with dt=0")
    for channel in model.channels:
        # A discrete response at a finer interval takes a state for each new sample of it.
        span_s = (
            (len(channel.numerator) + 2) * channel.dt * (channel.domain == "z" and dt < model.dt)
        )
        _check_size((channel.dead_time_s + span_s) / dt, dt)
    if dt == model.dt and model.state_space:
        # A subspace model's outputs share their states, and stay so.
        (a, b, c, d, _), delays = shared_states(model)
        return _delayed(StateSpace(a, b, c, d, dt), list(enumerate(delays)), len(delays))
    return _sampled(rows, dt)


def shared_states(model: PlantModel) -> tuple[Matrices, tuple[int, ...]]:
    """Return a subspace model's matrices, and each input's delay in samples."""
    form = model.state_space
    assert form is not None
    matrices = Matrices(*map(np.array, (form.A, form.B, form.C, form.D, form.K)))
    return matrices, tuple(form.input_delays)


def check_shared_states(model: PlantModel) -> None:
    """Refuse a subspace model whose matrices do not give its channels."""
    if not model.state_space:
        return
    with suppress(ValueError):
        (a, b, c, d, k), delays = shared_states(model)
        pulses = [d, *(c @ np.linalg.matrix_power(a, power) @ b for power in range(len(a)))]
        rows = np.reshape(pulses, (len(pulses), len(model.channels))).T
        each = zip(model.channels, rows, delays * len(c), strict=True)
        if k.shape == c.T.shape and all(_realises(*channel) for channel in each):
            return
    raise InputError("the model is damaged: its state-space matrices do not give its channels")


def _realises(channel: Channel, pulses: Array, delay: int) -> bool:
    """The denominator times the Markov parameters is the numerator."""
    slack = 1e-6 * np.abs(channel.denominator).max() * np.abs(pulses).max()
    errors = np.abs(multiply(channel.denominator, pulses) - channel.numerator)
    return bool((errors <= slack).all()) and math.isclose(channel.dead_time_s, delay * channel.dt)


def _check_size(states: float, dt: float) -> None:
    if states > MOST_STATES:
        raise InputError(
            f"at {dt:g} s the model takes more than {MOST_STATES} states; "
            "choose a longer sample time, or a step-response table"
        )


def _sampled(rows: Sequence[Sequence[Channel]], dt: float) -> StateSpace:
    """Give one block to the channels of an output that share a denominator."""
    blocks: list[tuple[int, Array, list[Array]]] = []
    taps: list[tuple[int, int]] = []
    for output, channels in enumerate(rows):
        groups: dict[bytes, list[tuple[int, int, Array]]] = {}
        for index, channel in enumerate(channels):
            nk, b, f = channel.sampled(dt)
            # Delay that fits into the block's own states costs none.
            inside = min(nk, max(len(f) - len(b), 0))
            groups.setdefault(f.tobytes(), []).append((index, nk - inside, np.pad(b, (inside, 0))))
        for denominator, members in groups.items():
            blocks.append((output, np.frombuffer(denominator), [b for *_, b in members]))
            taps += [(index, delay) for index, delay, _ in members]
    _check_size(sum(max(map(len, [f, *tops])) for _, f, tops in blocks), dt)
    parts = [(output, *_observer_form(f, tops)) for output, f, tops in blocks]
    return _delayed(_side_by_side(parts, len(rows), dt), taps, len(rows[0]))


def _observer_form(f: Array, numerators: list[Array]) -> tuple[Array, Array, Array, Array]:
    order = max(map(len, [f, *numerators])) - 1
    f = np.pad(f, (0, order + 1 - len(f)))
    tops = np.array([np.pad(b, (0, order + 1 - len(b))) for b in numerators]).T
    a = np.eye(order, k=1)
    a[:, :1] = -f[1:, None]
    return a, tops[1:] - np.outer(f[1:], tops[0]), np.eye(1, order), tops[:1]


def _side_by_side(
    parts: Sequence[tuple[int, Array, Array, Array, Array]], outputs: int, dt: float
) -> StateSpace:
    """Join blocks that each have inputs of their own and add to one output."""
    owners, *matrices = zip(*parts, strict=True)
    a, b, c, d = (block_diag(*each) for each in matrices)
    adds = np.eye(outputs)[:, list(owners)]
    return StateSpace(a, b, adds @ c, adds @ d, dt)


def _delayed(plant: StateSpace, taps: Sequence[tuple[int, int]], inputs: int) -> StateSpace:
    """Feed each column of B from a tap (input, delay) on one delay line for each input."""
    lengths = [max(delay for tapped, delay in taps if tapped == index) for index in range(inputs)]
    order, starts, held = len(plant.a), np.cumsum([0, *lengths]), sum(lengths)
    _check_size(order + held, plant.dt)

    def picks(wanted: Sequence[tuple[int, int]]) -> Array:
        chosen = np.zeros((len(wanted), held + inputs))
        for row, (index, delay) in enumerate(wanted):
            chosen[row, starts[index] + delay - 1 if delay else held + index] = 1.0
        return chosen

    lines = picks([(index, delay) for index in range(inputs) for delay in range(lengths[index])])
    top = np.block([[plant.a, plant.b @ picks(taps)], [np.zeros((held, order)), lines]])
    bottom = np.hstack([plant.c, plant.d @ picks(taps)])
    states = order + held
    return StateSpace(
        top[:, :states], top[:, states:], bottom[:, :states], bottom[:, states:], plant.dt
    )


def _continuous(rows: Sequence[Sequence[Channel]], pade: int | None) -> StateSpace:
    if pade is not None and not 1 <= pade <= MOST_PADE:
        raise InputError(f"pade must be from 1 to {MOST_PADE}, not {pade}")
    parts = []
    for output, channels in enumerate(rows):
        for channel in channels:
            if channel.domain != "s":
                raise InputError(
                    Message("the model is discrete; for a continuous one use {method} process")
                )
            if channel.dead_time_s and not pade:
                raise InputError(
                    "a continuous state-space model cannot hold dead time; leave dt out for an "
                    "exact sampled model, or approximate it with pade=3"
                )
            top, bottom = channel.numerator, channel.denominator
            if pade and channel.dead_time_s:
                powers = np.arange(pade, -1, -1)
                lag = np.array([math.comb(pade, k) / math.perm(2 * pade, k) for k in powers])
                lag *= channel.dead_time_s ** powers.astype(float)
                top, bottom = np.convolve(top, lag * (-1) ** powers), np.convolve(bottom, lag)
            a, b, c, direct = realisation(top, bottom)
            parts.append((output, a, b[:, None], c[None], np.array([[direct]])))
    a, b, c, d, _ = _side_by_side(parts, len(rows), 0.0)
    fans = np.tile(np.eye(len(rows[0])), (len(rows), 1))
    return StateSpace(a, b @ fans, c, d @ fans, 0.0)
