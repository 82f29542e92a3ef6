"""Whether a plant is curved: where its fits start, and which of them is kept."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import logit

from identification.bayes import priors
from identification.bayes.curved.fit import Bend
from identification.bayes.curved.inputs import shows_curves
from identification.bayes.likelihood import Mode, Structure
from identification.bayes.search.context import Context
from identification.bayes.search.starts import sooner


class Choice:
    """The best curved fit so far. It is `established` if the evidence calls for it."""

    def __init__(self, context: Context, straight: Bend, starts: Sequence[Bend]) -> None:
        self._context = context
        self._tried: list[dict[int, Structure]] = []
        fits = [straight.climbed()]
        for start in (straight, *starts):
            loaded = start.unexplained > priors.LOADED * start.variance
            if loaded and not context.known.feedback:
                fits.append(start.by_output_error().climbed())
            elif start is not straight:
                fits.append(start.climbed())
        scores = [own.evidence if self._simulates(own, straight) else -math.inf for own in fits]
        self.bend = fits[int(np.argmax(scores))]
        likelier = max(scores) - straight.evidence > logit(priors.CALLED_CURVED)
        self.established = bool(likelier and self.bend.bent)

    @classmethod
    def of(cls, context: Context, modes: Mapping[int, Sequence[Mode]]) -> "Choice | None":
        """`modes` are each input's plausible linear fits. Most plants end at the first step: the
        straight one's derivatives promise nothing, and it needs no upset, which may be a corner."""
        heard, wanted = context.heard, context.known.curves
        if wanted is False or any(mode.shape.unstable for mode in heard.values()):
            return None
        if not any(shows_curves(context.observed, *each) for each in heard.items()):
            return None
        if not (straight := Bend(context, _alike(context, heard))).scales:
            return None
        promising = straight.regression.promise(straight.scales) > -priors.NEGLIGIBLE / 3
        if not (wanted or promising or context.upsets):
            return None
        starts = [Bend(context, _alike(context, own)) for own in _rivals(context, modes)]
        choice = cls(context, straight, starts)
        return choice if choice.established or wanted else None

    def reshape(self) -> None:
        """Take the shapes that the search now has, unless they turn out worse.

        The search sees the curves only as they were linearised, and may be misled by that.
        """
        modes = _alike(self._context, self._context.heard)
        self._tried.append({index: own.structure for index, own in self.bend.plant.modes.items()})
        if modes and (shapes := {i: own.structure for i, own in modes.items()}) not in self._tried:
            self._tried.append(shapes)
            other = self.bend.with_channels(modes).climbed()
            close = other.evidence > self.bend.evidence - priors.NEGLIGIBLE / 3
            if close and self._simulates(other, self.bend):
                self.bend, self.established = other, self.established and bool(other.bent)

    def _simulates(self, fit: Bend, other: Bend) -> bool:
        """In open loop, a model that gains on quick changes must not lose on the slow ones."""
        worse = fit.unexplained > priors.WORSE_SIMULATION * other.unexplained
        return self._context.known.feedback or not worse


def _alike(context: Context, modes: Mapping[int, Mode]) -> dict[int, Mode]:
    """Give the channels the start and the drift that hold for the output."""
    start = context.last.structure
    return {i: replace(own, structure=start._replace(shape=own.shape)) for i, own in modes.items()}


def _rivals(context: Context, modes: Mapping[int, Sequence[Mode]]) -> Iterator[dict[int, Mode]]:
    """Where curves are missing, a periodic input may pass for its negative half a period late,
    and one step may claim the answer to the next."""
    prompt = {}
    for index, leader in context.heard.items():
        opposed = [own for own in modes[index] if own.terms[:1].sum() * leader.terms[0] < 0]
        if opposed and opposed[0].clarity > priors.CLEAR / 2:
            yield context.heard | {index: opposed[0]}
        late = leader.point[0] > priors.LATE * max(np.exp(leader.point[1:2]).sum(), 1)
        if late and not context.known.delays:
            prompt[index] = sooner(context.alone(index), leader)
    if prompt:
        yield context.heard | prompt
