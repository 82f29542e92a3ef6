"""The search of one channel's structures, with the other channels linearised as they are."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from bumptest_common.arrays import Array
from identification.bayes import effort, priors
from identification.bayes.likelihood import Mode, Structure
from identification.bayes.search.gauss_newton import find_mode
from identification.bayes.search.output_fit import OutputFit
from identification.bayes.search.starts import guessed, other_dead_times, scanned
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


class StructureSearch:
    def __init__(self, fit: OutputFit, index: int) -> None:
        self._fit, self.index, self._known, self._effort = fit, index, fit.known, fit.effort
        self.likelihood, self._log_prior = (
            fit.likelihood(index),
            cache(partial(fit.log_prior, index)),
        )
        self.modes: dict[Structure, Mode] = {}
        """The best fit of each structure that has been tried."""

    def score(self, mode: Mode) -> float:
        return mode.evidence + self._log_prior(mode.structure) + self._fit.log_load_prior(mode)

    def best(self) -> Mode:
        return max(self.modes.values(), key=self.score)

    def absent(self) -> Mode:
        return max((mode for mode in self.modes.values() if mode.absent), key=self.score)

    def present(self, among: Callable[[Shape], bool] = lambda shape: True) -> Mode:
        """Return the likeliest fit among some shapes, or of any shape if there is none."""
        modes = [mode for mode in self.modes.values() if not mode.absent]
        return max([mode for mode in modes if among(mode.shape)] or modes, key=self.score)

    def plausible(self) -> list[Mode]:
        """The likeliest first. An absent channel keeps its best rival, which bounds its effect."""
        least, present = self.score(self.best()) - self._effort.negligible, self.present()
        modes = [m for m in self.modes.values() if self.score(m) > least or m is present]
        return sorted(modes, key=self.score, reverse=True)

    def attempt(self, structure: Structure, near: Mode, points: Array | None = None) -> Mode:
        """Fit a structure from another fit, or from the best of some `points` with its noise."""
        if self._fit.observed.unknown_start:
            structure = structure._replace(rest=False)
        if points is not None:
            _, point, terms = self.likelihood.best_of(structure, points, near)
            near = replace(near, point=point, terms=terms)
        lead = self.score(self.best()) - self._log_prior(structure) if self.modes else -math.inf
        mode = find_mode(self.likelihood, structure, near, lead, self._effort.precision)
        self.modes[structure] = max(mode, self.modes.get(structure, mode), key=self.score)
        return self.modes[structure]

    def _shaped(self, name: str, like: Mode, tail: bool = False) -> tuple[Structure, Shape]:
        """An integrator's ramp, or a tail, takes the place of a drift."""
        shape = self._fit.shape(self.index, name)
        shape = replace(like.structure.shape or shape, name=name, tail=tail, pulses=range(0))
        drift = shape.integrating or (like.structure.drift and not (like.integrating or tail))
        drift = drift or any(m.integrating for i, m in self._fit.present.items() if i != self.index)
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
        least = top = max(start[0] for start in starts)
        if len(starts) > 1:
            # Noise that is only a first guess may favour a shape by half of what it explains.
            none = likelihood.solve(
                absent.structure, absent.point, near.noise[None], near, absent.terms
            )
            least = (top + none.log_density[0]) / 2 - effort.NEGLIGIBLE
        for score, point, terms, structure in starts:
            if score > least or structure is starts[0][-1]:
                self.attempt(structure, replace(near, point=point, terms=terms))

    def reshape(self) -> None:
        """Try each further shape, if a plainer one that it extends is not far behind."""
        margin = self._effort.plainer_margin
        for name, plainer in _EXTENDS.items():
            leader = self.present()
            structure, shape = self._shaped(name, leader)
            parents = [m for m in self.modes.values() if not m.absent and m.shape.name in plainer]
            close = any(mode.evidence >= leader.evidence - margin for mode in parents)
            if self._may_be(shape, leader) and (close or not plainer):
                simple = self.present(lambda s: s.name in ("P1D", "P0ID") and s.terms == 1)
                starts = guessed(shape, [simple, leader] if margin else [leader])
                mode = self.attempt(structure, leader, starts)
                if (
                    shape.unstable
                    and not (shape.held or structure.rest)
                    and self._known.rest is None
                ):
                    self.attempt(structure._replace(rest=True), leader, starts)
                if name == "P2DZ" and self.score(mode) > self.score(leader) - 3 * margin:
                    self.attempt(structure, mode, other_dead_times(mode))
        plain = self.present(lambda shape: shape.may_have_tail)
        if plain.shape.may_have_tail:
            structure, shape = self._shaped(plain.shape.name, plain, tail=True)
            self.attempt(structure, plain, guessed(shape, [plain]))
        if not self._known.delays:
            self._try_direct_term(self.present())
            self._try_fast_path()

    def _may_be(self, shape: Shape, leader: Mode) -> bool:
        known, lag = self._known, math.exp(leader.log_lag) / self._fit.record
        if shape.integrating:
            return lag > 1 / effort.SLOW
        if shape.unstable and self._fit.between_curves:
            return False
        if shape.held:
            return known.feedback and len(self._fit.observed.inputs) == 1 and not known.integrating
        ramps = lag > priors.USUAL_LAG and not known.feedback
        return not known.integrating and (ramps or not shape.unstable)

    def _try_direct_term(self, mode: Mode) -> None:
        if self._known.direct and not mode.shape.pulses and 0 <= mode.point[0] < 1:
            early = replace(mode, point=np.append(-0.5, mode.point[1:]))
            self.attempt(mode.structure._replace(shape=mode.shape.with_direct_term()), early)

    def _try_fast_path(self) -> None:
        """It is tried where the first pulses would explain part of what a shape leaves."""
        leader, pulses = self.present(), range(1 - self._known.direct, priors.LAST_PULSE + 1)
        slow = self._fit.shape(self.index, "P2D")
        fits = [
            self.present(lambda shape: shape.name in priors.TAILED and shape.terms == 1),
            leader,
        ]
        if leader.unexplained > 1:
            present = (mode for mode in self.modes.values() if not mode.absent)
            fits.append(min(present, key=lambda mode: mode.unexplained))
        for mode in _distinct(*fits):
            if mode.integrating or mode.shape.unstable or mode.shape.pulses:
                continue
            if self.likelihood.left_in_pulses(mode, pulses) > effort.NEGLIGIBLE:
                shape = replace(mode.shape, dead_times=slow.dead_times, pulses=pulses)
                points = np.clip(mode.point, *shape.bounds)[None]
                self.attempt(mode.structure._replace(shape=shape), mode, points)
        if leader.point[0] + math.exp(leader.log_lag) < priors.LAST_PULSE:
            # The leader may itself be the fast path, and the plant is then in what it leaves.
            structure = leader.structure._replace(shape=slow)
            promise, points = scanned(self.likelihood, structure, leader.residuals, leader)
            if promise > 0:
                self.attempt(structure._replace(shape=replace(slow, pulses=pulses)), leader, points)

    def vary(self) -> None:
        """Try the other start and the other drift, for the leaders and the best integrator."""
        known, level = self._known, self.present(lambda shape: shape.integrating)
        unsure = known.rest is None and math.exp(-effort.NEGLIGIBLE) < self._fit.resting < 1
        for mode in _distinct(*sorted(self.modes.values(), key=self.score)[:-3:-1], level):
            shape, rest, drift = mode.structure
            others = [Structure(shape, rest, not drift)] * (known.drift is None)
            others += [Structure(shape, not rest, drift)] * unsure
            behind = self.score(self.best()) - self.score(mode)
            for other in others * (behind < effort.NEGLIGIBLE * (1 + 2 * mode.integrating)):
                if other not in self.modes:
                    self.attempt(other, mode)
        if not (self.best().absent or known.delays):
            self._try_direct_term(self.best())


def _distinct(*modes: Mode) -> Iterable[Mode]:
    return {id(mode): mode for mode in modes}.values()
