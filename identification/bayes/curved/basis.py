"""The shapes that a static curve may take.

Its slope is 1 on average, and departs from that by parts: a smooth and a rough Gaussian process,
and a step at any knot, which is a corner as of a saturation.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bumptest_common.arrays import Array
from identification.bayes import priors

_BEYOND = np.array([1 / 6, 1 / 2, 1.0])


@dataclass(frozen=True)
class Basis:
    """The slopes that a curve may have at its knots: 1 plus any mix of the `rows`."""

    at: Array
    rows: Array
    parts: list[tuple[str, int]]
    """The kind of each part, and how many of the rows are its."""

    @classmethod
    def over(
        cls, low: float, high: float, beyond: tuple[float, float] | None, smooth: bool
    ) -> "Basis":
        """`beyond` is how far below and above that range the curve is needed too, in ranges."""
        inside = np.linspace(0, 1, priors.KNOTS)
        below, above = (reach * _BEYOND for reach in beyond) if beyond else (inside[:0], inside[:0])
        at = np.concatenate([-below[::-1], inside, 1 + above])
        weights = np.pad(np.convolve(np.diff(inside), [0.5, 0.5]), len(below))
        centring = np.eye(len(at)) - weights
        apart = np.abs(at - at[:, None]) / (priors.CURVE_LENGTH * np.ptp(at))
        parts = [("smooth", _components(np.exp(-(apart**2) / 2), centring))]
        if not smooth:
            parts += [("rough", _components(np.exp(-apart), centring))]
            parts += [("corner", (centring @ (at > knot))[None]) for knot in inside[:-1]]
        rows = np.vstack([slopes for _, slopes in parts])
        return cls(low + (high - low) * at, rows, [(kind, len(slopes)) for kind, slopes in parts])

    @cached_property
    def independent(self) -> Array:
        """Orthonormal mixes of the rows, one to a column, that span them."""
        mixes, sizes, _ = np.linalg.svd(self.rows, full_matrices=False)
        return np.asarray(mixes[:, sizes > 1e-9 * sizes[0]])

    def ramps(self, x: Array) -> Array:
        """Return what a unit of slope at each knot adds to a curve at `x`.

        Each is the integral of a triangle about its knot, and goes straight on past the ends.
        """
        at, widths = self.at[:, None], np.diff(self.at)[:, None]
        into = np.minimum(np.maximum(x - at[:-1], 0.0), widths)
        ramps = np.zeros((len(at), len(x)))
        ramps[1:] = into * into / (2 * widths)
        ramps[:-1] += into - ramps[1:]
        ramps[0] += np.minimum(x - at[0], 0.0)
        ramps[-1] += np.maximum(x - at[-1], 0.0)
        return ramps


def _components(covariance: Array, centring: Array) -> Array:
    values, vectors = np.linalg.eigh(centring @ covariance @ centring.T)
    return (vectors * np.sqrt(np.abs(values))).T[values > 1e-3 * values[-1]]
