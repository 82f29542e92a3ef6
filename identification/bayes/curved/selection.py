"""Whether a plant is curved: where its fits start, and which of them is kept.

Curves must be likelier than none, and in open loop must simulate held-out blocks about as well.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import logit

from identification.bayes import effort, priors
from identification.bayes.curved.fit import CurvedFit
from identification.bayes.curved.inputs import shows_curves
from identification.bayes.likelihood import Mode, Structure
from identification.bayes.search.output_fit import OutputFit
from identification.bayes.search.starts import sooner


class Selection:
    """The best curved `fit` so far. It is `established` if the evidence calls for it."""

    def __init__(self, output: OutputFit, straight: CurvedFit, starts: Sequence[CurvedFit]) -> None:
        self._output = output
        self._tried: list[dict[int, Structure]] = []
        fits = [straight.converged()]
        for start in (straight, *starts):
            loaded = start.unexplained > effort.LOADED * start.variance
            if loaded and not output.known.feedback:
                fits.append(start.by_output_error().converged())
            elif start is not straight:
                fits.append(start.converged())
        sound = [fit for fit in fits if self._holds_out(fit, straight)]
        least = straight.evidence + logit(priors.CALLED_CURVED)
        likely = [fit for fit in sound if fit.evidence > least]
        # Curves are never exact, so the evidence is no judge between those that are called for.
        judged = [] if output.known.feedback else likely
        best = min((fit.held_out() for fit in judged), default=0.0)
        good = [fit for fit in judged if fit.held_out() <= priors.AS_GOOD * best]
        self.fit = max(good or sound or fits[:1], key=lambda fit: fit.evidence)
        # On exact data, even the jitter of a clock calls for curves, which no plot would show.
        visible = np.std(self.fit.misfit - straight.misfit) > priors.IMMATERIAL
        self.established = bool(visible and self.fit in likely and self.fit.nonlinear_inputs)
        self.decisive = self.fit.held_out() < effort.DECISIVE * straight.held_out()
        """No linear model is then worth trying."""

    @classmethod
    def of(cls, output: OutputFit, modes: Mapping[int, Sequence[Mode]]) -> "Selection | None":
        """`modes` are each input's plausible linear fits. Most plants end at the first step: the
        straight one's derivatives promise nothing, and it needs no upset, which may be a corner."""
        present, wanted = output.present, output.known.curves
        if wanted is False or any(mode.shape.unstable for mode in present.values()):
            return None
        if not any(shows_curves(output.observed, *each) for each in present.items()):
            return None
        if not (straight := CurvedFit(output, _alike(output, present))).scales:
            return None
        promising = straight.regression.promise(straight.scales) > -effort.NEGLIGIBLE / 3
        if not (wanted or promising or output.upsets):
            return None
        starts = [CurvedFit(output, _alike(output, rival)) for rival in _rivals(output, modes)]
        selection = cls(output, straight, starts)
        return selection if selection.established or wanted else None

    def reshape(self) -> None:
        """Take the shapes that the search now has, unless they turn out worse.

        The search sees the curves only as they were linearised, and may be misled by that.
        """
        modes = _alike(self._output, self._output.present)
        self._tried.append({index: mode.structure for index, mode in self.fit.plant.modes.items()})
        if modes and (shapes := {i: m.structure for i, m in modes.items()}) not in self._tried:
            self._tried.append(shapes)
            other = self.fit.with_channels(modes).converged()
            close = other.evidence > self.fit.evidence - effort.NEGLIGIBLE / 3
            if close and self._holds_out(other, self.fit):
                self.fit, self.established = (
                    other,
                    self.established and bool(other.nonlinear_inputs),
                )

    def _holds_out(self, fit: CurvedFit, other: CurvedFit) -> bool:
        """A model that gains on quick changes must not lose on the slow ones."""
        return self._output.known.feedback or fit.held_out() <= priors.AS_GOOD * other.held_out()


def _alike(output: OutputFit, modes: Mapping[int, Mode]) -> dict[int, Mode]:
    """Give the channels the start and the drift that hold for the output."""
    start = output.last.structure
    return {i: replace(m, structure=start._replace(shape=m.shape)) for i, m in modes.items()}


def _rivals(output: OutputFit, modes: Mapping[int, Sequence[Mode]]) -> Iterator[dict[int, Mode]]:
    """Where curves are missing, a periodic input may pass for its negative half a period late,
    and one step may claim the answer to the next."""
    prompt = {}
    for index, leader in output.present.items():
        opposed = [mode for mode in modes[index] if mode.terms[:1].sum() * leader.terms[0] < 0]
        if opposed and opposed[0].t_ratio > effort.CLEAR / 2:
            yield output.present | {index: opposed[0]}
        late = leader.point[0] > effort.LATE * max(np.exp(leader.point[1:2]).sum(), 1)
        if late and not output.known.delays:
            prompt[index] = sooner(output.alone(index), leader)
    if prompt:
        yield output.present | prompt
