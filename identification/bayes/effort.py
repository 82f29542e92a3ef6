"""How hard the estimator works. None of this is a belief about plants: `priors` has those.

Margins are in log probability.
"""

import math
from dataclasses import dataclass

CLEAR = 4.0
"""A gain of fewer standard errors may be chance, and the real effect lie elsewhere."""
NEGLIGIBLE = 6.0


@dataclass(frozen=True)
class Effort:
    negligible: float
    """A structure this far behind the best one is left out of the set."""
    precision: float
    """What a fit may fall short of its mode by, to be ranked."""
    first_shapes: int
    shapes: int
    """The simple shapes that are scanned over every dead time: in the first round, and later."""
    rescanned_below: float
    """The t-ratio up to which a channel is scanned again."""
    absent_margin: float
    """Further shapes are tried for a channel that is no further behind being absent."""
    plainer_margin: float
    """A shape is tried if a plainer one that it extends is no further behind the leader."""
    poor: float
    """The search starts by output error too where a fit leaves over this share of the variance."""
    coupled: bool
    """Whether channels may pass for each other. Each is then given a shape in the first round, and
    they are refined together."""


THOROUGH = Effort(NEGLIGIBLE, 0.25, 2, 4, math.inf, 3.0, 2.0, 0.5, coupled=True)
QUICK = Effort(4.0, 1.0, 1, 2, CLEAR, 1.5, 0.0, 1.0, coupled=False)
"""For a unit, and for a record that is longer than the excerpt which was searched."""
UNIT = 3, 10_000
"""A unit has at least so many inputs, which are not collinear, and so many inputs times samples."""
COLLINEAR = 3.0
"""The variance inflation factor from which inputs count as collinear."""

FINAL_PRECISION = 0.01
ROUNDS, SETTLED = 5, 0.9
"""The most rounds of the search. A channel's shapes are searched again once the noise's variance
falls below this share."""
REFINEMENTS, STILL = 8, 0.1
"""Channels are refined in turn so many times, or until no gain moves by so many standard errors."""
MANY_STARTS, LASTING = 3, 10
"""From so many starts, each up to so many lags long, a plain lag is tried on its own transients."""
BENDS_WITHIN = 3
"""Past so many records that lag is a ramp, and its transients only mimic a level's imbalance."""
SLOW = 40
"""An integrator is tried where the record is no longer than this many lags."""
LEVEL = 10
"""So it is in all channels at once, where a record with gaps is no longer than this many."""
SEARCHED_ON, CURVED_ON, FITTED_ON = 10_000, 25_000, 150_000
"""Of a record over twice as long as each, so many samples are used: to search the structures; to
try curves, and fit them if there are any; and to fit a linear plant. Past that, intervals would
shrink below what any shape is right to."""
LOADED, WORTH_A_LIMIT, LATE = 4.0, 0.1, 3.0
"""A curved fit starts by output error too where simulation has so many times the error variance of
prediction; with a limit, if that removes this share of it; and with less dead time, if that is so
many times the lags."""
DECISIVE = 0.5
"""Curves that leave under this share of a straight fit's held-out error variance have no rival."""

DRAWS = 110, 2400
DRAWN_SAMPLES = 1_200_000
"""The least and the most draws for a channel, and between those the samples simulated in all."""
SECOND_OPINION = 0.3
"""The share of those draws that a named method's intervals get."""
MEMBERS, MEMBERS_IN_A_UNIT = 100, 40
"""The equally likely models that stand for the set in a model file."""
