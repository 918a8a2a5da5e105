"""Standard normal numbers that are looked up by a key, so that any task can have any of them with no shared state.

A key is scrambled by SplitMix64's output function (Steele, Lea and Flood 2014, doi:10.1145/2660193.2660195).
"""

import numpy as np
from scipy import special

from xeddy.kernels.compiled import inline_kernel, kernel, leaf_kernel

# Looking up a quantile is far quicker than a logarithm and a sine. Its tails end at 4, which no sum of many shows.
_BITS = 14
_MIDPOINTS = special.ndtri((np.arange(2**_BITS) + 0.5) / 2**_BITS)
_QUANTILES = (_MIDPOINTS / _MIDPOINTS.std()).astype(np.float32)


@inline_kernel
def subkey(key: np.uint64, number: int) -> np.uint64:
    """A new key for each whole number."""
    mixed = key + np.uint64(number) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return mixed ^ (mixed >> np.uint64(31))


@leaf_kernel
def fill_normal(key: np.uint64, first: int, out: np.ndarray) -> None:
    """Numbers `first`, `first + 1`, ... of the key's sequence, two from each subkey. `first` is even."""
    for index in range(0, out.size, 2):
        bits = subkey(key, (first + index) // 2)
        out[index] = _QUANTILES[bits >> np.uint64(64 - _BITS)]
        if index + 1 < out.size:
            out[index + 1] = _QUANTILES[bits & np.uint64(2**_BITS - 1)]


@kernel
def normal_rows(key: np.uint64, numbers: np.ndarray, first: int, count: int) -> np.ndarray:
    """(number, count): `fill_normal` for the subkey of each number."""
    result = np.empty((numbers.size, count), np.float32)
    for row, number in enumerate(numbers):
        fill_normal(subkey(key, number), first, result[row])
    return result
