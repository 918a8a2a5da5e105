"""Plain loops that kernels use in place of array functions that are slow to compile.

Assigning one array to a slice of another costs numba 2 s, and `np.where` or `max` about 1 s, for each type.
"""

import numpy as np

from xeddy.kernels.compiled import kernel, leaf_kernel

# Numba checks each signed index for being negative, as Python does. Hot loops write `array[unsigned(k)]` to skip that.
# A negative number becomes a huge one, so `unsigned(k) < unsigned(size)` tests `0 <= k < size` in one step.
unsigned = np.uint64


@kernel
def filled(size: int, value: int) -> np.ndarray:
    """Return an int64 array that holds `value` in each of `size` places, as `np.full` does."""
    result = np.empty(size, np.int64)
    for k in range(size):
        result[k] = value
    return result


@leaf_kernel
def largest(values: np.ndarray, start: int, stop: int) -> float:
    """Return the largest of `values[start:stop]`, or 0 if none of them is positive."""
    result = 0.0
    for k in range(start, stop):
        result = max(result, values[k])
    return result


@kernel
def grow(array: np.ndarray, needed: int) -> np.ndarray:
    """Return `array` if it has `needed` rows, and otherwise a copy with twice that many, whose new rows are unset."""
    if needed <= len(array):
        return array
    longer = np.empty((2 * needed, *array.shape[1:]), array.dtype)
    for k in range(array.size):
        longer.flat[k] = array.flat[k]
    return longer
