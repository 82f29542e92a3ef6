"""Reading a weighted set of models: the one to report, and the ensemble that bounds it."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from bumptest_common.arrays import Array
from identification.bayes import held_out, priors
from identification.bayes.curved.reading import Bent
from identification.bayes.likelihood import Mode
from identification.bayes.sampling import Draws, chance_of_absence
from identification.bayes.search.context import Knowledge
from identification.bayes.search.rounds import Posterior, infer
from identification.bayes.shapes import Shape
from identification.model.channel import Channel
from identification.model.ensemble import comparable_gain
from identification.model.estimate import Estimate, Note, loss_entries
from identification.model.gain import GainCurve
from identification.numerics.filters import (
    autoregression,
    divide,
    from_roots,
    multiply,
    pulled_within,
)
from identification.numerics.series import Series, counted_from_rest
from identification.numerics.structure import C_RADIUS

_RIPPLE_ORDER = 8
_LISTED = 0.005
"""Less likely shapes are not listed among the candidates."""
_ENDLESS = 100.0
"""The scaled gain that stands for an integrator's in a gain curve."""
_IMMATERIAL = 0.02
"""A direct term or a fast path below this share of the gain is left out, to keep G(s)."""


def estimate(series: Series, known: Knowledge, members: int, effort: float = 1.0) -> Estimate:
    """Fit one output, and return its likeliest model with `members` equally likely ones."""
    return read(infer(series, known, effort), series, known, members)


def read(found: Posterior, series: Series, known: Knowledge, members: int) -> Estimate:
    _, rest, drift = found.last.structure
    series = started(series, rest)
    unsure = drift and known.drift is None and not series.shows_drift
    unsure = unsure and not any(mode.integrating for mode in found.modes)
    bent = Bent(found, found.curves, series, known) if found.curves else None
    readers = [_Reader(found, series, index, unsure, bent) for index in range(len(found.modes))]
    channels = [reader.channel(members) for reader in readers]
    noise, errors = _noise_model(found)
    counted = errors[np.isfinite(errors)]
    shapes = [mode.structure.shape for mode in found.modes]
    size = sum(len(m.point) + len(m.terms) for m in found.modes if m.structure.shape) + drift
    entries = {
        "order": max(len(channel.poles) for channel in channels),
        "structure": "/".join(map(_name, shapes)) + " with drift" * drift,
        **loss_entries(series, float(counted @ counted) / len(counted) * series.count),
        **_candidates(readers),
    }
    notes = [Note() for _ in channels]
    if bent:
        entries["structure"] += " with curves"
        for index, (note, u) in enumerate(zip(notes, bent.ranges, strict=True)):
            note.entries = {"operating_point": series.level(index, bent.point[index])}
            note.entries["input_range"] = series.level(index, u).tolist()
    if not series.is_sparse:
        if not channels[0].stable:
            # The predictor needs the unstable pole in the noise too, mirrored in its numerator.
            growth = math.exp(channels[0].rates(channels[0].poles)[0].real * series.dt)
            noise |= {"A": np.array([1, -growth]), "C": np.convolve(noise["C"], [1, -1 / growth])}
        entries["noise_model"] = {key: own.tolist() for key, own in noise.items()}
    return Estimate(
        series,
        "process",
        channels,
        errors,
        counted,
        max(len(counted) - size, 1),
        drift,
        len(noise["D"]) - 1,
        entries,
        size,
        searched=True,
        drift_assumed=unsure,
        probabilities={
            own.input: r.probabilities for own, r in zip(channels, readers, strict=True)
        },
        upsets=found.upsets,
        lasting_load=_lasting_load(found),
        notes=notes,
        left_out=held_out.of_output(found).added,
        curved=bent.curved([reader.between_curves() for reader in readers]) if bent else None,
    )


def _name(shape: Shape | None) -> str:
    if shape is None:
        return "absent"
    return (
        shape.name + "+tail" * shape.tail + "+direct" * shape.direct + "+fast" * bool(shape.pulses)
    )


def _candidates(readers: list["_Reader"]) -> dict[str, Any]:
    """List each input's shapes by their probability."""
    listed, chosen = [], 1.0
    for reader in readers:
        for shape, chance in sorted(reader.shapes.items(), key=lambda each: -each[1]):
            own = shape == reader.mode.structure.shape
            chosen *= chance if own else 1.0
            entry: dict[str, Any] = {"method": "process", "input": reader.name}
            entry["structure"] = _name(shape)
            entry |= {"parameters": shape.bounds.shape[1] + shape.terms if shape else 0}
            if own or chance > _LISTED:
                fits = held_out.of_channel(reader.observed, reader.mode_of(shape))
                listed.append(entry | {"probability": chance, "chosen": own, "held_out": fits})
    which = f"it is the most probable structure, at {100 * chosen:.0f} %"
    which = which if len(readers) == 1 else "each input has its most probable structure"
    if any(max(own.shapes.values()) > own.shapes[own.mode.structure.shape] for own in readers):
        which = "no other structure is clearly more probable"
    return {
        "reason": f"{which}, and the confidence intervals cover the others",
        "candidates": listed,
    }


class _Reader:
    """One channel's draws, end to end, with weights that sum to one."""

    def __init__(
        self, found: Posterior, series: Series, index: int, creeping: bool, bent: Bent | None
    ) -> None:
        self._index, self._bent = index, bent
        self.series, self.mode, self.name = series, found.modes[index], series.input_names[index]
        self._scale = series.y_scale / series.u_scales[index]
        self._draws = [own for own in found.draws[index] if np.isfinite(own.log_weights).any()]
        self.observed, self._creep = found.observed, 0.0
        top = max((own.log_weights.max() for own in self._draws), default=0.0)
        self._weights = [np.exp(own.log_weights - top) for own in self._draws]
        total = sum(own.sum() for own in self._weights)
        self._weights = [own / total for own in self._weights]
        self.shapes = {self.mode.structure.shape: float(not self._draws)}
        for own, weights in zip(self._draws, self._weights, strict=True):
            shape = own.mode.structure.shape
            self.shapes[shape] = min(self.shapes.get(shape, 0.0) + float(weights.sum()), 1.0)
        moved = float(found.observed.inputs[index, -1])
        if creeping and self.mode.structure.shape and abs(moved) > 1:
            self._creep = found.last.ramp / (self.mode.terms[0] * moved)

    @property
    def probabilities(self) -> dict[str, float]:
        ramping = sum(p for shape, p in self.shapes.items() if shape and shape.integrating)
        absent = chance_of_absence(self._draws) if self._draws else self.shapes.get(None, 0.0)
        return {"absent": absent, "integrating": min(float(ramping), 1.0)}

    def mode_of(self, shape: Shape | None) -> Mode:
        """Return the likeliest fit of a shape."""
        return next((d.mode for d in self._draws if d.mode.structure.shape == shape), self.mode)

    def channel(self, count: int) -> Channel:
        mode, shape = self.mode, self.mode.structure.shape
        channel = self._channels(shape, *self._tangent(shape, mode.point[None], mode.terms[None]))[
            0
        ]
        if not self._draws:
            return replace(channel, members=(channel,))
        members, curve = self._members(count, channel.integrating)
        if shape is None:
            return _with_room(replace(channel, members=members))
        covariance = self._covariance(channel)
        return replace(channel, covariance=covariance, members=members, gain_curve=curve)

    def between_curves(self) -> Channel:
        mode = self.mode
        return self._channels(mode.structure.shape, mode.point[None], mode.terms[None])[0]

    def _tangent(
        self, shape: Shape | None, points: Array, terms: Array, *each: Array
    ) -> tuple[Array, Array]:
        """Return models as they are at the operating point. `each` are their own `Bent.tangent`."""
        if shape is None or self._bent is None:
            return points, terms
        factors, speeds = each or self._bent.tangent(self._index)
        points = points.copy()
        points[:, 1:2] -= np.reshape(speeds, (-1, 1))
        return points, terms * np.reshape(factors, (-1, 1))

    def _channels(self, shape: Shape | None, points: Array, terms: Array) -> list[Channel]:
        dt, names = self.series.dt, (self.name, self.series.name)
        if shape is None:
            nothing = Channel(
                *names, "s", dt, np.zeros(1), np.array([dt, 1.0]), 0.0, np.zeros((4, 4))
            )
            return [nothing] * len(points)
        found = []
        tops, bottoms = self._fractions(shape, points, terms)
        spread = np.zeros((tops.shape[1] + bottoms.shape[1] + 1,) * 2)
        each = zip(tops, bottoms, points[:, 0], terms[:, shape.powers :], strict=True)
        for top, bottom, theta, pulses in each:
            own = Channel(*names, "s", dt, top, bottom, float(max(theta, 0.0) * dt), spread)
            if (shape.direct or shape.pulses) and own.stable and not own.integrating:
                own = _with_first_samples(own, theta, shape.pulses, pulses * self._scale)
            found.append(own)
        return found

    def _fractions(self, shape: Shape, points: Array, terms: Array) -> tuple[Array, Array]:
        """Return numerators and denominators in the user's units, highest power of s first."""
        tops, bottom = shape.polynomials(shape.poles(points))
        bottom = np.pad(bottom, ((0, 0), (shape.integrating, 0)))
        top, dt = (terms[:, None, : shape.powers] @ tops)[:, 0] * self._scale, self.series.dt
        top, bottom = (
            own * dt ** (np.arange(own.shape[1]) - shape.integrating) for own in (top, bottom)
        )
        return top[:, ::-1], bottom[:, ::-1]

    def _members(
        self, count: int, integrating: bool
    ) -> tuple[tuple[Channel, ...], GainCurve | None]:
        """Take the model in the middle of each of `count` equally likely ranges of the gain."""
        weights = self._weights
        if self.mode.structure.shape is None:
            # The interval of an absent channel says how large an effect could have been missed.
            present = sum(
                w.sum() for w, d in zip(weights, self._draws, strict=True) if d.terms.size
            )
            boost = max(priors.UNSEEN / (present + 1e-300), 1.0)
            weights = [
                w * (boost if d.terms.size else 1.0)
                for w, d in zip(weights, self._draws, strict=True)
            ]
        keys = [self._gains(own, integrating) for own in self._draws]
        source = np.repeat(np.arange(len(keys)), list(map(len, keys)))
        place = np.concatenate([np.arange(len(own)) for own in keys])
        order = np.argsort(np.concatenate(keys), kind="stable")
        reached = np.cumsum(np.concatenate(weights)[order])
        taken = order[np.searchsorted(reached, (np.arange(count) + 0.5) / count * reached[-1])]
        members, factors, speeds, curve = [], np.ones(count), np.zeros(count), None
        if self._bent and self.mode.structure.shape:
            gains = np.concatenate(keys)[taken]
            factors, speeds, curve = self._bent.spread(self._index, gains.clip(-_ENDLESS, _ENDLESS))
        for index in np.unique(source[taken]):
            own, which = self._draws[index], source[taken] == index
            shape, rows = own.mode.structure.shape, place[taken[which]]
            models = self._tangent(
                shape, own.points[rows], own.terms[rows], factors[which], speeds[which]
            )
            found = self._channels(shape, *models)
            if own.mode.structure.drift and self._creep:
                found[::2] = map(self._creeping, found[::2])
            members += found
        return tuple(sorted(members, key=lambda own: comparable_gain(own, integrating))), curve

    @staticmethod
    def _gains(draws: Draws, integrating: bool) -> Array:
        shape = draws.mode.structure.shape
        if shape is None:
            return np.zeros(len(draws.points))
        if shape.integrating == integrating:
            return draws.terms[:, 0]
        if shape.integrating:
            return draws.terms[:, 0] * 1e100
        slowest = shape.lags(shape.poles(draws.points)).max(axis=1)
        return draws.terms[:, 0] / slowest * (-1 if shape.unstable else 1)

    def _creeping(self, member: Channel) -> Channel:
        """Return the model in which the drift is the plant's own: a tail as long as the record."""
        if member.domain == "z" or member.integrating:
            return member
        lag = self.series.longest * self.series.dt
        top = np.convolve(member.numerator, [lag, 1 + self._creep / (1 - 1 / math.e)])
        return replace(member, numerator=top, denominator=np.convolve(member.denominator, [lag, 1]))

    def _covariance(self, channel: Channel) -> Array:
        """Of the coefficients among the models of the reported shape."""
        shape = self.mode.structure.shape
        assert shape is not None
        same = [i for i, own in enumerate(self._draws) if own.mode.structure.shape == shape]
        if not same:
            return channel.covariance
        weights = np.concatenate([self._weights[index] for index in same]) + 1e-300
        points = np.vstack([self._draws[index].points for index in same])
        terms = np.vstack([self._draws[index].terms for index in same])
        points, terms = self._tangent(shape, points, terms)
        if shape.direct or shape.pulses:
            rows = np.searchsorted(np.cumsum(weights), np.linspace(0.01, 0.99, 50) * weights.sum())
            alike = self._channels(shape, points[rows], terms[rows])
            alike = [own for own in alike if len(own.vector) == len(channel.vector)]
            vectors, weights = (
                np.array([channel.vector, *(c.vector for c in alike)]),
                np.ones(1 + len(alike)),
            )
        else:
            top, bottom = self._fractions(shape, points, terms)
            vectors = np.hstack([top, bottom, points[:, :1] * self.series.dt])
        apart = vectors - channel.vector
        apart -= weights @ apart / weights.sum()
        return (apart.T * weights) @ apart / weights.sum()


def _with_first_samples(plain: Channel, theta: float, lags: range, pulses: Array) -> Channel:
    """Return the discrete model that has a dead time `theta`, even below zero, and a fast path."""
    numerator = plain.numerator.copy()
    numerator[-1] -= pulses.sum()
    late = replace(plain, numerator=numerator, dead_time_s=(theta + 1) * plain.dt)
    nk, b, f = late.sampled()
    b = np.pad(b, (max(nk - 1, 0), len(f) + 3))
    first = np.append(pulses, b[0] * (theta < 0))
    if np.abs(first).max() < _IMMATERIAL * abs(plain.gain):
        return plain
    for lag, pulse in zip(lags, pulses, strict=True):
        b[lag : lag + len(f)] += pulse * f
    b, size = np.trim_zeros(b, "b"), len(np.trim_zeros(b, "b")) + len(f) + 1
    return Channel(plain.input, plain.output, "z", plain.dt, b, f, 0.0, np.zeros((size, size)))


def _with_room(absent: Channel) -> Channel:
    """Give an absent channel the lag and the variance of the effects that it may yet have."""
    present = [own for own in absent.members if own.time_constants_s and not own.integrating]
    if not present:
        return absent
    lag = float(np.median([sum(own.time_constants_s) for own in present]))
    variance = float(np.median([own.gain**2 for own in present]))
    return replace(
        absent, denominator=np.array([lag, 1.0]), covariance=np.diag([variance, 0, 0, 0])
    )


def started(series: Series, rest: bool) -> Series:
    """Return the series with the start that the evidence chose."""
    parts = []
    for part in series.usable:
        first = part[0]
        if rest and not first.anchored:
            parts.append(counted_from_rest(part, series.before(part)))
        elif first.anchored and not rest:
            free = (s._replace(u=tuple(np.add(s.u, np.c_[list(s.origin)]))) for s in part)
            parts.append(tuple(s._replace(origin=(), at_rest=False, quiet=s.at_rest) for s in free))
        else:
            parts.append(tuple(part))
    return replace(series, parts=tuple(parts))


def _lasting_load(found: Posterior) -> float:
    """Return the load to expect over the next half of a record, from its median in this one."""
    observed, mode = found.observed, found.last
    if len(observed.spans) > 1:
        return 0.0
    size, memory, lag = np.exp(np.clip(mode.noise[:3], -30, 30))
    ratio = size / (observed.squares + memory**-2) / (1 + lag**2 * observed.squares)
    load = observed.restored(mode.residuals * ratio / (1 + ratio))[observed.kept[0]]
    horizons = observed.longest / 2 / max(memory, lag)
    line = mode.ramp * mode.structure.drift / 2
    return float(line + (load[-1] - np.median(load)) * -math.expm1(-horizons) / horizons)


def _noise_model(found: Posterior) -> tuple[dict[str, Array], Array]:
    """Return C and D of the noise, and the one-step prediction errors on the series' rows."""
    observed, mode = found.observed, found.last
    c, d = _factored(mode)
    left = observed.restored(mode.residuals)
    pieces = []
    for kept in observed.kept:
        # The filter's own start and a constant are no part of the errors.
        pulses = np.eye(min(2, len(kept) // 4), len(kept))
        starts = divide(c, np.vstack([pulses, multiply(d, np.ones(len(kept)))]))
        own = divide(c, multiply(d, left[kept]))
        pieces.append(own - np.linalg.lstsq(starts.T, own)[0] @ starts)
    ripple, _ = autoregression(np.concatenate(pieces), _RIPPLE_ORDER)
    d, errors = np.convolve(d, ripple), np.full(observed.series.length, np.nan)
    for kept, own in zip(observed.kept, pieces, strict=True):
        errors[observed.rows[kept]] = multiply(ripple, own)
    return {"C": c, "D": d}, errors


def _factored(mode: Mode) -> tuple[Array, Array]:
    """The spectrum is a ratio of quadratics in ν², and each of their roots gives one in q⁻¹."""
    size, memory, lag = np.exp(np.clip(mode.noise[:3], -30, 30))
    below = np.array([-(memory**-2), -(lag**-2)], dtype=complex)
    above = np.roots([1, -below.sum().real, below.prod().real + size / lag**2]).astype(complex)

    def polynomial(squares: np.ndarray) -> Array:
        half, root = 1 - squares / 2, np.sqrt(squares**2 / 4 - squares)
        outer = np.where(np.abs(half + root) > np.abs(half - root), half + root, half - root)
        return from_roots(1 / outer)

    return pulled_within(polynomial(above), C_RADIUS), polynomial(below)
