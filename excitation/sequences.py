"""Maximal-length sequences (m-sequences) of two and three levels."""

import math

import numpy as np
from numpy.typing import NDArray

# Primitive recurrences s(k + n) = s(k) + Σ s(k + tap) mod 2, by the degree n.
_BINARY_TAPS = {
    2: (1,), 3: (2,), 4: (3,), 5: (3,), 6: (5,), 7: (6,), 8: (7, 6, 1), 9: (5,), 10: (7,),
    11: (9,), 12: (11, 10, 4), 13: (12, 11, 8), 14: (13, 12, 2), 15: (14,), 16: (15, 13, 4),
    17: (14,), 18: (11,), 19: (18, 17, 14), 20: (17,),
}  # fmt: skip
# Primitive recurrences s(k + n) = Σ weight · s(k + tap) mod 3, as {tap: weight}.
_TERNARY_TAPS = {
    2: {0: 1, 1: 2}, 3: {0: 2, 1: 1}, 4: {0: 1, 1: 2}, 5: {0: 2, 1: 1}, 6: {0: 1, 1: 2},
    7: {0: 2, 2: 1}, 8: {0: 1, 3: 2}, 9: {0: 2, 4: 1},
}  # fmt: skip

BINARY_LENGTHS = {2**degree - 1: degree for degree in _BINARY_TAPS}
TERNARY_LENGTHS = {3**degree - 1: degree for degree in _TERNARY_TAPS}


def m_sequence(radix: int, length: int, variant: int = 0) -> NDArray[np.uint8]:
    """Return one period of digits from 0 to `radix` − 1, where `radix` is 2 or 3.

    Each `variant` is a different sequence, not a shifted copy, until those of that length run out.
    """
    if radix == 2:
        degree = BINARY_LENGTHS[length]
        taps = [(tap, 1) for tap in (0, *_BINARY_TAPS[degree])]
    else:
        degree = TERNARY_LENGTHS[length]
        taps = list(_TERNARY_TAPS[degree].items())
    digits = bytearray([1] * degree)
    for k in range(length - degree):
        total = 0
        for tap, weight in taps:
            total += weight * digits[k + tap]
        digits.append(total % radix)
    picks = np.arange(length, dtype=np.int64) * _decimation(radix, length, degree, variant)
    return np.frombuffer(digits, dtype=np.uint8)[picks % length]


def _decimation(radix: int, length: int, degree: int, variant: int) -> int:
    """Every d-th digit is again an m-sequence if d is coprime to the length.

    d and d · radix give the same one, so only the least d of each such family counts.
    """
    factors = []
    for d in range(1, length):
        if math.gcd(d, length) == 1 and all(d <= d * radix**i % length for i in range(degree)):
            factors.append(d)
            if len(factors) > variant:
                break
    return factors[variant % len(factors)]
