"""Standard normal numbers that are looked up by a key, so that any task can have any of them with no shared state.

A key is a 64-bit integer, and names an endless sequence of numbers. A key is scrambled by SplitMix64's output function
(Steele, Lea and Flood 2014, doi:10.1145/2660193.2660195), and its bits then pick quantiles of the normal distribution.
"""

import numpy as np
from scipy import special

from xeddy.kernels.compiled import inline_kernel, kernel, leaf_kernel

# Looking up a quantile is far quicker than the logarithm and the sine of the Box-Muller method. No number then lies
# beyond about 4 standard deviations, which does not show in a sum of many.
_BITS_PER_NUMBER = 14
_QUANTILE_COUNT = 2**_BITS_PER_NUMBER
_UNSCALED_QUANTILES = special.ndtri((np.arange(_QUANTILE_COUNT) + 0.5) / _QUANTILE_COUNT)
_QUANTILES = (_UNSCALED_QUANTILES / _UNSCALED_QUANTILES.std()).astype(np.float32)


@inline_kernel
def subkey(key: np.uint64, number: int) -> np.uint64:
    """Derive a new key from `key` and a whole number. The constants and shifts are those of SplitMix64."""
    mixed = key + np.uint64(number) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return mixed ^ (mixed >> np.uint64(31))


@leaf_kernel
def fill_normal(key: np.uint64, first: int, out: np.ndarray) -> None:
    """Fill the 1-D `out` with the key's sequence of normal numbers, from the place `first` on.

    `first` must be even, because each subkey gives two numbers: one from its highest bits and one from its lowest.
    """
    for index in range(0, out.size, 2):
        bits = subkey(key, (first + index) // 2)
        highest_bits = bits >> np.uint64(64 - _BITS_PER_NUMBER)
        out[index] = _QUANTILES[highest_bits]
        if index + 1 < out.size:
            lowest_bits = bits & np.uint64(_QUANTILE_COUNT - 1)
            out[index + 1] = _QUANTILES[lowest_bits]


@kernel
def normal_rows(key: np.uint64, numbers: np.ndarray, first: int, count: int) -> np.ndarray:
    """Return a float32 array of normal numbers, with a row of length `count` for each of the whole `numbers`.

    A row is the sequence of `subkey(key, number)` from the even place `first` on, whatever the other rows are.
    """
    result = np.empty((numbers.size, count), np.float32)
    for row, number in enumerate(numbers):
        fill_normal(subkey(key, number), first, result[row])
    return result
