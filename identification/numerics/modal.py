"""Many filters of one signal at once, each a sum of exponential modes.

A recursion goes one sample at a time. So here it only carries the modes from block to block, and
matrix products fill the blocks in, at about twice the speed.
"""

import numpy as np
from scipy.linalg.lapack import ztbtrs

from bumptest_common.arrays import Array

_BLOCK = 24
_TIMES = np.arange(_BLOCK + 1)
_TOEPLITZ = np.maximum(_TIMES[1:] - _TIMES[:-1, None], 0)


def through_modes(first: Array, later: np.ndarray, poles: np.ndarray, u: Array) -> Array:
    """Return (filter, term, time), from rest. `later` is (filter, term, pole).

    A term's pulse response is `first` at once, and Σ later · exp(pole · (k − 1)) after k samples.
    """
    count, terms, order = later.shape
    blocks = np.zeros((-(-len(u) // _BLOCK), _BLOCK))
    blocks.reshape(-1)[: len(u)] = u
    fading = np.exp(poles[:, :, None] * _TIMES)
    entering = fading[:, :, -2::-1].reshape(-1, _BLOCK)
    states = np.zeros((count * order, len(blocks)), dtype=complex)
    states.real[:, 1:] = entering.real.copy() @ blocks[:-1].T
    states.imag[:, 1:] = entering.imag.copy() @ blocks[:-1].T
    # End to end, all the modes' recursions are one banded system, for one call of LAPACK.
    band = np.zeros((*states.shape, 2), dtype=complex)
    band[:, :-1, 1] = -fading[:, :, -1].reshape(-1, 1)
    ztbtrs(band.reshape(-1, 2).T, states.reshape(-1, 1), "L", "N", "U", overwrite_b=True)
    states = states.reshape(count, 1, order, -1)
    modes = later[:, :, :, None] * fading[:, None, :, :-1]
    pulses = np.zeros((count, terms, _BLOCK + 2))
    pulses[:, :, 1], pulses[:, :, 2:] = first, modes.real.sum(axis=2)
    causes = np.empty((count, 1, _BLOCK + 2 * order, len(blocks)))
    causes[:, :, :_BLOCK] = blocks.T
    causes[:, :, _BLOCK:] = np.concatenate([states.real, states.imag], axis=2)
    effects = np.concatenate([pulses[:, :, _TOEPLITZ], modes.real, -modes.imag], axis=2)
    return (causes.swapaxes(2, 3) @ effects).reshape(count, terms, -1)[:, :, : len(u)]
