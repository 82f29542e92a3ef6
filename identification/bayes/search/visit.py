"""Trying one channel's structures, with the other channels held as they are."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from bumptest_common.arrays import Array
from identification.bayes import priors
from identification.bayes.likelihood import Mode, Structure
from identification.bayes.search.climbing import climb
from identification.bayes.search.context import Context
from identification.bayes.search.starts import guessed, hopped, scanned
from identification.bayes.shapes import Shape

_EXTENDS = {
    "P2D": (),
    "P3D": ("P2D", "P2DU"),
    "P2DU": ("P2D", "P3D"),
    "P2DZ": (),
    "P3DZ": ("P2DZ", "P3D"),
    "P3DZZ": ("P2DZ", "P3DZ", "P2DU"),
    "P0ID": (),
    "P1ID": (),
    "P2ID": ("P1ID", "P3D"),
    "P1IDZ": ("P0ID", "P1ID", "P2DZ"),
    "P2D unstable": (),
    "P2D slowly unstable": (),
}
"""In the order of trial. A shape that extends none is always tried."""


class Visit:
    def __init__(self, context: Context, index: int) -> None:
        self._context, self._index, self._known = context, index, context.known
        self.likelihood, self.score = context.likelihood(index), partial(context.score, index)
        self.found: dict[Structure, Mode] = {}
        """The best fit of each structure that has been tried."""
        self._negligible = priors.NEGLIGIBLE_IN_A_UNIT if context.large else priors.NEGLIGIBLE
        self._dead_times = context.dead_times(index)

    def best(self) -> Mode:
        return max(self.found.values(), key=self.score)

    def absent(self) -> Mode:
        return max((m for m in self.found.values() if not m.structure.shape), key=self.score)

    def present(self, among: Callable[[Shape], bool] = lambda shape: True) -> Mode:
        """Return the likeliest fit among some shapes, or of any shape if there is none."""
        modes = [mode for mode in self.found.values() if mode.structure.shape]
        return max([mode for mode in modes if among(mode.shape)] or modes, key=self.score)

    def plausible(self) -> list[Mode]:
        """The likeliest first. An absent channel keeps its best rival, which bounds its effect."""
        least, present = self.score(self.best()) - self._negligible, self.present()
        modes = [own for own in self.found.values() if self.score(own) > least or own is present]
        return sorted(modes, key=self.score, reverse=True)

    def attempt(self, structure: Structure, near: Mode, points: Array | None = None) -> Mode:
        """Fit a structure from another fit, or from the best of some `points` with its noise."""
        if self._context.observed.unknown_start:
            structure = structure._replace(rest=False)
        if points is not None:
            _, point, terms = self.likelihood.best_of(structure, points, near)
            near = replace(near, point=point, terms=terms)
        lead = self.score(self.best()) if self.found else -math.inf
        lead -= self._context.prior(self._index, structure)
        mode = climb(
            self.likelihood, structure, near, lead, priors.PRECISION[1 + self._context.large]
        )
        self.found[structure] = max(mode, self.found.get(structure, mode), key=self.score)
        return self.found[structure]

    def _shaped(self, name: str, like: Mode, tail: bool = False) -> tuple[Structure, Shape]:
        """An integrator's ramp, or a tail, takes the place of a drift."""
        context, other = self._context, like.structure.shape
        shape = Shape(name, context.record, other.dead_times if other else self._dead_times, tail)
        drift = shape.integrating or (like.structure.drift and not (like.integrating or tail))
        drift = drift or any(m.integrating for i, m in context.heard.items() if i != self._index)
        drift = drift if self._known.drift is None else self._known.drift
        return Structure(shape, like.structure.rest, drift), shape

    def scan(self, near: Mode, names: Iterable[str]) -> None:
        """Try simple shapes at every dead time, under the noise of `near`."""
        absent, likelihood = self.absent(), self.likelihood
        starts: list[tuple[float, Array, Array, Structure]] = []
        for name in ("P0ID",) if self._known.integrating else names:
            structure = self._shaped(name, absent)[0]
            promise, points = scanned(likelihood, structure, absent.residuals, near)
            if promise > 0 or not starts:
                starts.append((*likelihood.best_of(structure, points, near), structure))
        top = max(start[0] for start in starts)
        none = likelihood.solve(
            absent.structure, absent.point, near.noise[None], near, absent.terms
        )
        for score, point, terms, structure in starts:
            # Noise that is only a first guess may favour a shape by half of what it explains.
            close = score > top - priors.NEGLIGIBLE - (top - none.heights[0]) / 2
            if close or structure is starts[0][-1]:
                self.attempt(structure, replace(near, point=point, terms=terms))

    def reshape(self) -> None:
        """Try each further shape, if a plainer one that it extends is not far behind."""
        margin = 0.0 if self._context.large else priors.NEGLIGIBLE / 3
        for name, plainer in _EXTENDS.items():
            leader = self.present()
            structure, shape = self._shaped(name, leader)
            parents = [m for s, m in self.found.items() if s.shape and s.shape.name in plainer]
            close = any(own.evidence >= leader.evidence - margin for own in parents)
            if self._may_be(shape, leader) and (close or not plainer):
                simple = self.present(lambda own: own.name in ("P1D", "P0ID") and own.terms == 1)
                starts = guessed(shape, [simple, leader][self._context.large :])
                found = self.attempt(structure, leader, starts)
                if name == "P2DZ" and self.score(found) > self.score(leader) - 3 * margin:
                    self.attempt(structure, found, hopped(found))
        plain = self.present(lambda shape: shape.may_have_tail)
        if plain.shape.may_have_tail:
            structure, shape = self._shaped(plain.shape.name, plain, tail=True)
            self.attempt(structure, plain, guessed(shape, [plain]))
        if not self._known.delays:
            self._try_direct_term(self.present())
            self._try_fast_path()

    def _may_be(self, shape: Shape, leader: Mode) -> bool:
        known, context = self._known, self._context
        lag = math.exp(leader.shape.log_main_lag(leader.point)) / context.record
        if shape.integrating:
            return lag > 1 / priors.SLOW
        if shape.held:
            return known.feedback and len(context.observed.inputs) == 1 and not known.integrating
        ramps = lag > priors.USUAL_LAG and not known.feedback
        return not known.integrating and (ramps or not shape.unstable)

    def _try_direct_term(self, mode: Mode) -> None:
        if self._known.direct and not mode.shape.pulses and 0 <= mode.point[0] < 1:
            early = replace(mode, point=np.append(-0.5, mode.point[1:]))
            self.attempt(mode.structure._replace(shape=mode.shape.with_direct_term()), early)

    def _try_fast_path(self) -> None:
        """It is tried where the first pulses would explain part of what a shape leaves."""
        leader, pulses = self.present(), range(1 - self._known.direct, priors.LAST_PULSE + 1)
        plain = self.present(_is_plain)
        shapes = (mode for mode in self.found.values() if mode.structure.shape)
        closest = (
            min(shapes, key=lambda mode: mode.unexplained) if leader.unexplained > 1 else plain
        )
        for mode in _distinct(plain, leader, closest):
            if mode.integrating or mode.shape.unstable or mode.shape.pulses:
                continue
            if self.likelihood.left_in_pulses(mode, pulses) > priors.NEGLIGIBLE:
                shape = replace(mode.shape, dead_times=self._dead_times, pulses=pulses)
                points = np.clip(mode.point, *shape.bounds)[None]
                self.attempt(mode.structure._replace(shape=shape), mode, points)
        if (
            not leader.integrating
            and leader.point[0] + math.exp(leader.point[1]) < priors.LAST_PULSE
        ):
            # What was found may itself be the fast path, and the plant is then in what it leaves.
            # Much later, that would be another input's effect: PRBSs are often shifted copies.
            share = priors.SOON if len(self._context.inputs) > 1 else 1.0
            shape = Shape("P2D", self._context.record, (0.0, self._dead_times[1] * share))
            slow = leader.structure._replace(shape=shape)
            promise, points = scanned(self.likelihood, slow, leader.residuals, leader)
            if promise > 0:
                self.attempt(slow._replace(shape=replace(shape, pulses=pulses)), leader, points)

    def vary(self) -> None:
        """Try the other start and the other drift, for the leaders and the best integrator."""
        known, level = self._known, self.present(lambda shape: shape.integrating)
        unsure = known.rest is None and math.exp(-priors.NEGLIGIBLE) < self._context.resting < 1
        for mode in _distinct(*sorted(self.found.values(), key=self.score)[:-3:-1], level):
            shape, rest, drift = mode.structure
            others = [Structure(shape, rest, not drift)] * (known.drift is None)
            others += [Structure(shape, not rest, drift)] * unsure
            behind = self.score(self.best()) - self.score(mode)
            for other in others * (behind < priors.NEGLIGIBLE * (1 + 2 * mode.integrating)):
                if other not in self.found:
                    self.attempt(other, mode)
        if self.best().structure.shape and not known.delays:
            self._try_direct_term(self.best())


def _is_plain(shape: Shape) -> bool:
    return shape.name in priors.TAILED and shape.terms == 1


def _distinct(*modes: Mode) -> Iterable[Mode]:
    return {id(mode): mode for mode in modes}.values()
