"""What process plants are taken to be like. Nothing else in `bayes` holds such a belief.

Times are in samples. Signals are scaled to a standard deviation of one.
"""

import math
from collections.abc import Sequence

import numpy as np

from bumptest_common.arrays import Array

ABSENT = 0.5, 8.0
"""The probability that an input has no effect on an output: in a large unit, and the number of
inputs at which it is half of that. Whoever names only a few expects them to matter."""
HIERARCHY = 3.0, 0.4
LAG_SPREAD = 0.8
"""An output's channels share its holdups, so each is likely to resemble the others that are found.
Beside those, the beliefs on this page count as so many channels: for absence and integration,
and for the main lag, which lies about another channel's with this standard deviation of its
logarithm."""
SHAPES = {
    "P1D": 0.24,
    "P2D": 0.26,
    "P3D": 0.10,
    "P2DU": 0.05,
    "P2DZ": 0.12,
    "P3DZ": 0.05,
    "P3DZZ": 0.02,
    "P0ID": 0.087,
    "P1ID": 0.045,
    "P2ID": 0.015,
    "P1IDZ": 0.003,
    "P2D unstable": 0.007,
    "P2D slowly unstable": 0.003,
}
"""The probability of each shape of a channel that has an effect."""
INTEGRATING = sum(chance for name, chance in SHAPES.items() if "I" in name)
TAILED = "P1D", "P2D", "P3D", "P2DZ"
TAIL = 0.3
TAIL_LENGTH = 3.0, 300.0
TAIL_SHARE = 0.13, 0.2, 0.3
"""That one of these shapes ends in a slow tail, as from a wall that warms; the range of its time
constant over the lags, as far as the record shows; and the centre and the scale of its share of
the gain, as Student's t with 3 degrees. Those are for the shortest, and fall with this power of
the length. Most tails add to the response."""
FAST_PATH = 0.03
FAST_SHARE = 0.03
LAST_PULSE = 3
"""That a second path answers at once, as a bypass or electrical crosstalk does; the Cauchy scale of
each of its pulses, as a share of the gain; and the last sample that has one."""
DIRECT_TERM = 0.005
"""That an output answers within the row of the move, as when a logger reads the input late."""
DRIFT = 0.03
HIDDEN_DRIFT = 0.001
IMBALANCE = 0.7
"""That the output has a straight-line drift: as a rule, where too little precedes the only step to
show one, and if the output integrates."""
REST_BEFORE_A_STEP = 1.0
REST_IF_QUIET = 0.99
REST_IF_BUSY = 0.3
"""That the plant starts at rest: where it is not seen to move before each input's only step; where
the inputs seldom move or their earlier values are stated; and for each input where they do move."""

SHORTEST_LAG = 0.1
USUAL_LAG = 0.45
RARITY = 2.0
LONGEST_LAG = 10.0
"""The slowest time constant is log-uniform from `SHORTEST_LAG` samples to `USUAL_LAG` records.
From there its density falls with the power `RARITY`, and it ends at `LONGEST_LAG` records."""
MOST_GROWTH = 10.0
"""In open loop, an unstable mode grows by e at most so many times in a record."""
LONGEST_DEAD_TIME = 0.5
"""In records."""
USUAL_DEAD_TIME = 2.0, 0.5
"""The median dead time: so many samples, and this share of the lags. The density is c/(θ + c)²."""
PAIR = 1e-3, 0.25, 100.0
"""For 1 + T s + m T² s²: the least m, that of two equal lags, and the most (a damping of 0.05)."""
OSCILLATING = 0.15
"""That a pair with a zero oscillates."""
GAIN = 2.0
LEAD = 0.7
"""The scales of two Cauchy priors: the gain's, and that of a lead as a share of the lags."""
MOST_INFLATION = 400.0
"""The gain's scale is that of the input's part which no other input shares, since a controller's
moves may cancel each other. This bounds the variance inflation factor."""
WEAK = 0.3, 0.1
"""That a channel is a weak one, and how much smaller the scale of its gain then is."""

START = 1.0
RAMP = 2.0
"""Standard deviations: of an upset, or a transient at the start or after a gap; and of a drift over
the record. To those the plant adds what an input does that is off by one standard deviation."""
POLE_ERROR = 1 / 3, 0.03
"""The share by which a transient's slowest pole may be off; and if the model carries most."""
GAP_REACH = 1.5
"""After a gap in an input, that transient is whole if so many such gaps make up the main lag."""
ROUGHNESS = 0.15, 0.03
"""Standard deviations of a response's second and fourth differences. They stand for what a held
input and smooth lags get wrong within a sample, as with digital filters, and are not reported."""
SHAPE_ERROR = 0.5
"""Among collinear inputs: the standard deviation of a band-pass filter's weight, in the error of
another channel's shape. That is a quarter of its response, in the band."""
UPSET = 6.0
UPSETS, MOST_UPSETS = 0.1, 4
"""A jump in the output is an upset once it stands this many standard deviations clear. So many are
expected in a record, and allowed."""
MISFIT = 3, 1.5
"""Within so many samples of a jump of its own, a fit may miss one of this many times the size."""

LOAD = -4.0, 5.0
LOAD_MEMORY = 0.2, 2.5
"""Normal priors, as mean and standard deviation, of two logarithms: the load's power over the
sensor noise's, and its memory, whose median is in records."""
LOAD_LAG = -2.0, 1.5
"""The lag that the load passes through is log-uniform from this logarithm up to the plant's own
lag, and its density falls off outside with this standard deviation."""
DOMINANT_LOAD = 8.0
"""A test's moves are made to stand out. So the log prior of a load falls by this much times
its share of the output's variance; past 1, with its logarithm. Under
feedback the input cancels the load, which may then be of any size."""
RIPPLE = 0.3
"""The standard deviation of the noise's log spectrum about that form, at each octave."""
NOISE_FLOOR = 1e-10
"""A variance that even exact data are taken to have, so that no model wins by rounding."""

CURVED = 0.3
_SCALES = 0.1, 0.3, 1.0, 2.5
BENDS = {
    "smooth": (0.6, _SCALES),
    "rough": (0.2, _SCALES[:3]),
    "corner": (0.015, (1.2,)),
    "pace": (0.4, _SCALES),
}
"""That a plant is not linear over a test. If so, for each input and the output: the probability of
a smooth curve, of a rough one, and of a corner at each knot; that a channel's lags change; and
equally likely standard deviations of each. A curve's are of its slope, over the mean slope."""
LIMIT = 0.03, 0.5
"""That a channel's lags stop at a floor, or at a ceiling, and the standard deviation of that."""
CURVE_LENGTH = 0.5
KNOTS = 21
"""The share of a curve's range over which its slope is correlated, and the points that it is at."""
PACE = 0.3
"""At a scale of 1: the standard deviation of the change in the lags' logarithm, for one of the
input."""
BRIEF = 0.01
"""The share of the samples at each end of an input's range that a gain curve need not reach."""
CALLED_CURVED = 0.95
MATERIAL = 0.1, 0.25
"""Curves are used from this probability, if the gain or the lags depart by more than these shares
from their values in the middle of the test."""
MOST_ROUGH = 4
"""Where more inputs than this take many levels, their curves are only smooth."""

OUTPUT_ERROR_ORDERS = 1, 2, 3, 4, 6, 8
OUTPUT_ERROR_LAG = 0.125
SAMPLES_A_COEFFICIENT = 10
RIDGES = 1e-7, 1e-3, 1e-2, 1e-1
"""The output-error model: its orders, its longest time constant in records, the least samples
that it needs, and its ridges, for each sample."""
IMMATERIAL, FLUKE = 0.01, 1e-7
"""It replaces the shapes only if their held-out error is above the first, in the output's standard
deviations, and noise would let it gain as much less often than the second."""
MODEL_ERROR, FELT = 0.03, 0.25
"""Where a plant needs curves, this share of the error variance in simulation is added to the noise
as white, if it comes to the second share of the white noise that there is."""
FED_BACK = 0.5
"""Under feedback, the output's own innovations may drive at most this share of what it adds."""
AS_GOOD = 1.1
"""A model whose held-out error variance is within this factor of another's is about as good."""

LEARNING_RATE = 0.8
"""No plant has quite one of these shapes, nor any noise that form. So the posterior is tempered
(Grünwald and van Ommen, 2017): each structure's probability, and the likelihood within it, are
raised to this power. Intervals are about 12 % wider for it."""
REPORTED = 9.0
"""A tail, a fast path or a direct term is in the reported model from these odds."""
CALLED_ABSENT = 0.75
"""The probability from which a channel is reported as absent. Short of it, it gets grade D."""
NIL = 0.02
"""A gain below this share of its prior's scale moves the output by 4 % of its spread, or less."""
UNSEEN = 0.25
"""The weight that the effects which an absent channel may yet have are given, at the least."""


def absent(inputs: int, others_absent: int) -> float:
    usual = ABSENT[0] * inputs / (inputs + ABSENT[1])
    return hierarchical(usual, others_absent, inputs - 1)


def hierarchical(usual: float, alike: int, others: int) -> float:
    """Return the probability of a trait that `alike` of the output's other channels have."""
    return (HIERARCHY[0] * usual + alike) / (HIERARCHY[0] + others)


def log_lag(lag: Array, record: int, main: Array, others: Array) -> Array:
    """Return the log density of the slowest time constant's logarithm.

    `main` is the logarithm of the main lag, and `others` holds those of the other channels.
    """
    usual = max(USUAL_LAG * record, 2.0)
    total = math.log(usual / SHORTEST_LAG) + 1 / RARITY
    apart = (main[:, None] - others) / LAG_SPREAD
    near = np.exp(-(apart**2) / 2).sum(axis=1) / (math.tau**0.5 * LAG_SPREAD)
    density = (HIERARCHY[1] / total + near) / (HIERARCHY[1] + len(others))
    return np.log(density) - RARITY / 4 * np.log1p((lag / usual) ** 4)


def log_tail_room(lag: Array, record: int) -> Array:
    """Return the log of the share of a tail's lengths that `log_lag` leaves."""
    longest = USUAL_LAG * record * math.exp(1 / RARITY) / lag
    return np.log(np.minimum(np.log1p(longest / TAIL_LENGTH[0]) / np.ptp(np.log(TAIL_LENGTH)), 1.0))


def log_load_share(share: float) -> float:
    return -DOMINANT_LOAD * (share if share < 1 else 1 + math.log(share))


def ramp(slope: float, samples: int) -> float:
    """Return the standard deviation of a drift, where the integrators' gains sum to `slope`."""
    return math.hypot(RAMP, slope * samples)


def log_bends(kinds: Sequence[str], log_none: float, limits: int) -> float:
    """`kinds` are those of the parts that are in, and `log_none` is the prior of all being out."""
    if not (limits or kinds):
        return math.log(1 - CURVED)
    odds = (chance / (1 - chance) / len(scales) for chance, scales in map(BENDS.__getitem__, kinds))
    return math.log(CURVED * LIMIT[0] ** limits) + log_none + sum(map(math.log, odds))


def log_dead_time(dead_time: Array, lags: Array) -> Array:
    median = USUAL_DEAD_TIME[0] + USUAL_DEAD_TIME[1] * lags
    return np.log(median / (dead_time + median) ** 2)


def log_gain(gain: Array, scale: float) -> Array:
    strong, weak = log_cauchy(gain, scale), log_cauchy(gain, WEAK[1] * scale)
    return np.logaddexp(strong + math.log(1 - WEAK[0]), weak + math.log(WEAK[0]))


def log_tail(term: Array, gain: Array, log_length: Array) -> Array:
    centre, scale, power = TAIL_SHARE
    size = gain * np.exp(power * (math.log(TAIL_LENGTH[0]) - log_length))
    width = scale * np.abs(size)
    return -np.log(math.pi * 3**0.5 / 2 * width) - 2 * np.log1p(
        ((term - centre * size) / width) ** 2 / 3
    )


def log_cauchy(value: Array, scale: Array | float) -> Array:
    return np.log(scale / math.pi / (value**2 + scale**2))
