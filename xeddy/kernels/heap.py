"""A heap for kernels. Numba's own heaps and sorts take seconds to compile."""

import numpy as np

from xeddy.kernels.compiled import inline_kernel, leaf_kernel

Entry = tuple[float, float, float]  # compared as tuples are


@inline_kernel
def comes_before(a: Entry, b: Entry) -> bool:
    return a[0] < b[0] or (a[0] == b[0] and (a[1] < b[1] or (a[1] == b[1] and a[2] < b[2])))


@inline_kernel
def _entry(heap: np.ndarray, row: int) -> Entry:
    at = np.uint64(row)
    return heap[at, 0], heap[at, 1], heap[at, 2]


@inline_kernel
def _put(heap: np.ndarray, row: int, entry: Entry) -> None:
    at = np.uint64(row)
    heap[at, 0], heap[at, 1], heap[at, 2] = entry


@leaf_kernel
def push(heap: np.ndarray, size: int, entry: Entry) -> int:
    """Add to the first `size` rows of the (row, 3) `heap`, which must have room. Returns the new size."""
    row = size
    while row and comes_before(entry, _entry(heap, (row - 1) >> 1)):
        _put(heap, row, _entry(heap, (row - 1) >> 1))
        row = (row - 1) >> 1
    _put(heap, row, entry)
    return size + 1


@leaf_kernel
def pop(heap: np.ndarray, size: int) -> tuple[Entry, int]:
    """Take out the least entry. Returns it, and the new size."""
    least, last = _entry(heap, 0), _entry(heap, size - 1)
    row, child, size = 0, 1, size - 1
    while child < size:
        if child + 1 < size and comes_before(_entry(heap, child + 1), _entry(heap, child)):
            child += 1
        if not comes_before(_entry(heap, child), last):
            break
        _put(heap, row, _entry(heap, child))
        row, child = child, 2 * child + 1
    _put(heap, row, last)
    return least, size
