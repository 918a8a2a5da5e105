"""A priority queue for kernels, since numba's own heaps and sorts take seconds to compile.

It is a binary heap in the first `size` rows of a (row, 3) array, and the caller keeps track of `size`. Each row is one
entry, and comes no later than its two children, which are in rows `2 * row + 1` and `2 * row + 2`.
"""

import numpy as np

from xeddy.kernels.arrays import unsigned
from xeddy.kernels.compiled import inline_kernel, leaf_kernel

Entry = tuple[float, float, float]


@inline_kernel
def comes_before(a: Entry, b: Entry) -> bool:
    """Say whether `a < b` in Python's order of tuples: by the first numbers, then the second, then the third."""
    if a[0] != b[0]:
        return a[0] < b[0]
    if a[1] != b[1]:
        return a[1] < b[1]
    return a[2] < b[2]


@inline_kernel
def _get(heap: np.ndarray, row: int) -> Entry:
    at = unsigned(row)
    return heap[at, 0], heap[at, 1], heap[at, 2]


@inline_kernel
def _put(heap: np.ndarray, row: int, entry: Entry) -> None:
    at = unsigned(row)
    heap[at, 0], heap[at, 1], heap[at, 2] = entry


@leaf_kernel
def push(heap: np.ndarray, size: int, entry: Entry) -> int:
    """Add an entry to a heap of `size` entries, whose array must have room for it. Return the new size."""
    row = size
    while row > 0:
        parent = (row - 1) // 2
        if not comes_before(entry, _get(heap, parent)):
            break
        _put(heap, row, _get(heap, parent))
        row = parent
    _put(heap, row, entry)
    return size + 1


@leaf_kernel
def pop(heap: np.ndarray, size: int) -> tuple[Entry, int]:
    """Take the least entry out of a heap of `size` entries. Return that entry and the new size."""
    least = _get(heap, 0)
    size -= 1
    # The last entry takes the top place, and sinks until neither child comes before it.
    last = _get(heap, size)
    row = 0
    child = 1
    while child < size:
        if child + 1 < size and comes_before(_get(heap, child + 1), _get(heap, child)):
            child += 1
        if not comes_before(_get(heap, child), last):
            break
        _put(heap, row, _get(heap, child))
        row = child
        child = 2 * row + 1
    _put(heap, row, last)
    return least, size
