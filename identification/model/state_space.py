"""A model as state-space matrices, with its dead times held exactly as delay states.

Each denominator of an output gets a block in observer canonical form, and each input one tapped
delay line. A level's channels give its rate of change, and share one integrator, since a second
would be unobservable. In continuous time a dead time is the Padé approximant
e^(−θs) ≈ P(−s) / P(s), with P(s) = Σ C(n, k) (θs)ᵏ (2n − k)! / (2n)! (Kailath, Linear Systems;
Golub and Van Loan, Matrix Computations).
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
from identification.numerics.filters import ONE, multiply
from identification.numerics.structure import Path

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
        groups: dict[tuple[int, bytes], list[tuple[int, int, Array]]] = {}
        for index, channel in enumerate(channels):
            nk, b, f = _path(channel, dt)
            owner = output + len(rows) * channel.integrating
            f = np.cumsum(f)[:-1] if channel.integrating else f
            # Delay that fits into the block's own states costs none.
            inside = min(nk, max(len(f) - len(b), 0))
            member = index, nk - inside, np.pad(b, (inside, 0))
            groups.setdefault((owner, f.tobytes()), []).append(member)
        for (owner, denominator), members in groups.items():
            blocks.append((owner, np.frombuffer(denominator), [b for *_, b in members]))
            taps += [(index, delay) for index, delay, _ in members]
    _check_size(sum(max(map(len, [f, *tops])) for _, f, tops in blocks), dt)
    parts = [(output, *_observer_form(f, tops)) for output, f, tops in blocks]
    return _delayed(_side_by_side(parts, len(rows), dt), taps, len(rows[0]))


def _path(channel: Channel, dt: float) -> Path:
    """Follow the step table, in which a discrete model is interpolated between its samples.

    At a whole fraction 1/m of its interval, that has the denominator F(qᵐ). At any other interval
    but a multiple it has no rational form, and becomes a finite impulse response.
    """
    parts = round(channel.dt / dt)
    multiple = math.isclose(dt, round(dt / channel.dt) * channel.dt)
    whole = math.isclose(channel.dt, parts * dt)
    if channel.domain == "s" or channel.absent or multiple or not (whole or channel.stable):
        return channel.sampled(dt)
    f, span_s = ONE, 2 * channel.horizon_s
    if whole:
        f = np.kron(channel.denominator, np.eye(1, parts)[0])[: 1 - parts]
        span_s = channel.dead_time_s + (len(channel.numerator) + 1) * channel.dt
    _check_size(span_s / dt, dt)
    pulses = np.diff(channel.step_samples(dt, math.ceil(span_s / dt) + 1), prepend=0.0)
    nk = int(channel.dead_time_s / dt)
    return Path(nk, multiply(f, pulses)[nk:], f)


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
    """Join blocks that each have inputs of their own and add to one output.

    A block whose output is numbered from `outputs` on adds to that output's rate of change.
    """
    owners, *matrices = zip(*parts, strict=True)
    a, b, c, d = (block_diag(*each) for each in matrices)
    adds, rates = np.split(np.eye(2 * outputs)[:, list(owners)], 2)
    levels = np.eye(outputs)[:, rates.any(axis=1)]
    into, held = levels.T @ rates, np.eye(levels.shape[1]) * bool(dt)
    # A sampled level is its earlier value and this sample's change.
    adds = adds + rates * bool(dt)
    a = np.block([[a, np.zeros((len(a), len(held)))], [into @ c, held]])
    return StateSpace(a, np.vstack([b, into @ d]), np.hstack([adds @ c, levels]), adds @ d, dt)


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
            if channel.absent:
                top, bottom = np.zeros(1), ONE
            ramp = bool(bottom[-1] == 0) and len(top) < len(bottom)
            bottom = bottom[:-1] if ramp else bottom
            if pade and channel.dead_time_s:
                powers = np.arange(pade, -1, -1)
                lag = np.array([math.comb(pade, k) / math.perm(2 * pade, k) for k in powers])
                lag *= channel.dead_time_s ** powers.astype(float)
                top, bottom = np.convolve(top, lag * (-1) ** powers), np.convolve(bottom, lag)
            a, b, c, direct = realisation(top, bottom)
            owner = output + len(rows) * ramp
            parts.append((owner, a, b[:, None], c[None], np.array([[direct]])))
    a, b, c, d, _ = _side_by_side(parts, len(rows), 0.0)
    fans = np.tile(np.eye(len(rows[0])), (len(rows), 1))
    return StateSpace(a, b @ fans, c, d @ fans, 0.0)
