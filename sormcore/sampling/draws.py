"""Draws of U = Σ aⱼyⱼ² from raw random bits.

Two squared normals are 2E·sin²θ and 2E·cos²θ, with E exponential and θ uniform, so one 64-bit word gives
a pair: 42 bits for E (its tail ends at probability 1e-13) and 22 for θ. The logarithm and the sine are
series, good to 1e-11, because a call to the maths library would keep the loop from being vectorised.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sormcore.checks import Floats
from sormcore.jit import compiled_fused

_ANGLE_BITS = 22
_ONE = 0x3FF << 52
_MANTISSA = (1 << 52) - 1
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ATANH = tuple(2 / k for k in range(13, 0, -2))
_SINE = tuple((-1) ** (k // 2) * (math.pi / 2) ** k / math.factorial(k) for k in range(15, 0, -2))


@compiled_fused
def squared_normals(words: NDArray[np.int64], first: Floats, second: Floats) -> None:
    """Fill `first` and `second` with one pair of independent squared normals for each word."""
    for i in range(words.size):
        # Bits placed in the mantissa of 1.0, with half a step added, are uniform on (1, 2).
        radial = ((words[i] >> 12) & _MANTISSA & ~0x3FF) | 0x200 | _ONE
        angular = ((words[i] & ((1 << _ANGLE_BITS) - 1)) << 30) | (1 << 29) | _ONE
        uniform = np.int64(radial).view(np.float64) - 1.0
        angle = np.int64(angular).view(np.float64) - 1.0

        # uniform = m · 2^exponent with m in [√½, √2), and ln m = 2 atanh((m − 1)/(m + 1)).
        shifted = np.float64(uniform).view(np.int64) + (_ONE - _ROOT_HALF)
        m = np.int64((shifted & _MANTISSA) + _ROOT_HALF).view(np.float64)
        exponent = np.int64((shifted >> 52) | (0x433 << 52)).view(np.float64) - (2.0**52 + 1023)
        z = (m - 1) / (m + 1)
        series = 0.0
        for coefficient in _ATANH:
            series = series * (z * z) + coefficient
        radius_squared = -2 * (exponent * math.log(2) + z * series)

        series = 0.0
        for coefficient in _SINE:
            series = series * (angle * angle) + coefficient
        first[i] = radius_squared * (angle * series) * (angle * series)
        second[i] = radius_squared - first[i]


@compiled_fused
def add_squares(words: NDArray[np.int64], pairs: Floats, tilts: Floats, u: Floats, start: int) -> None:
    """Add a/(1 + 2·tilt·a)·y² to u[tilt, start:], for the eigenvalues in `pairs`; words is (pair, sample)."""
    length = words.shape[1]
    first, second = np.empty(length), np.empty(length)
    for pair in range(len(pairs)):
        squared_normals(words[pair], first, second)
        for band in range(tilts.size):
            a = pairs[pair, 0] / (1 + 2 * tilts[band] * pairs[pair, 0])
            b = pairs[pair, 1] / (1 + 2 * tilts[band] * pairs[pair, 1])
            row = u[band, start : start + length]
            for i in range(length):
                row[i] += a * first[i] + b * second[i]


def draw(stream: np.random.SeedSequence, pairs: Floats, tilts: Floats, samples: int) -> Floats:
    """`samples` values of U under each tilt, all from the same squares."""
    bits = np.random.SFC64(stream)
    # A tile of words stays in cache. Its shape depends on n alone, so a short block starts like a whole one.
    tile = min(1024, max(64, 1 << (2**15 // len(pairs) or 1).bit_length() - 1))
    depth = 2**15 // tile
    u = np.zeros((tilts.size, -(-samples // tile) * tile))
    for start in range(0, samples, tile):
        for top in range(0, len(pairs), depth):
            part = pairs[top : top + depth]
            add_squares(bits.random_raw((len(part), tile)).view(np.int64), part, tilts, u, start)
    return u[:, :samples]
