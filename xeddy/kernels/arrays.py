"""What kernels use in place of array functions that are slow to compile.

Assigning one array to a slice of another costs numba 2 s, and `np.where` or `max` about 1 s, for each type.
"""

import numpy as np

from xeddy.kernels.compiled import kernel, leaf_kernel


@kernel
def filled(size: int, value: int) -> np.ndarray:
    """`np.full`, of whole numbers."""
    result = np.empty(size, np.int64)
    for k in range(size):
        result[k] = value
    return result


@leaf_kernel
def largest(values: np.ndarray, start: int, stop: int) -> float:
    """Of `values[start:stop]`, and at least 0."""
    result = 0.0
    for k in range(start, stop):
        result = max(result, values[k])
    return result


@kernel
def grow(array: np.ndarray, needed: int) -> np.ndarray:
    """`array`, or a longer copy where it has fewer than `needed` rows."""
    if needed <= len(array):
        return array
    longer = np.empty((2 * needed, *array.shape[1:]), array.dtype)
    for k in range(array.size):
        longer.flat[k] = array.flat[k]
    return longer
