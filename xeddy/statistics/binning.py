"""Coarsens maps into square bins of whole cells."""

import numpy as np


def sum_into_bins(values: np.ndarray, cells_per_side: int) -> np.ndarray:
    """Return the (..., y, x) `values` summed over square bins. The last bins along each axis may be smaller."""
    for axis in (-2, -1):
        values = np.add.reduceat(values, np.arange(0, values.shape[axis], cells_per_side), axis=axis, dtype=float)
    return values


def bin_centres(size: int, cells_per_side: int) -> np.ndarray:
    """Return the middle of each bin along an axis of `size` cells, as a fractional index."""
    first_cells = np.arange(0, size, cells_per_side)
    last_cells = np.minimum(first_cells + cells_per_side, size) - 1
    return (first_cells + last_cells) / 2
