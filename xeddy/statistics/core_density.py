"""The number of cores per member and square metre around some places, at one time.

The squares in which cores are counted are centred on each place, and may cut through cells. So the density changes
smoothly with the place, and does not depend on where the grid begins or which way it runs.
"""

import numpy as np

from xeddy.core.grid import Grid
from xeddy.kernels.compiled import inline_kernel, leaf_kernel
from xeddy.kernels.stencil import Periodic

# The square around a place is 10 search radii wide, in which an eddy's own cores add 0.03 to `chance`. The squares
# beside the place are the four corners of that one, and reach one radius past the place.
_HALF_SIDE_IN_RADII = 5.0
# With a smaller radius, the squares would hold little more than the eddy's own cell.
_SMALLEST_RADIUS_IN_CELLS = 0.5
# A square with no data is left with a rounding error, which is less than this share of the whole grid's area.
_ROUNDING_OF_SUMS = 1e-12

Indices = tuple[np.ndarray, np.ndarray]  # the fractional rows and columns of some places on the grid


class CoreDensity:
    """Measures the density of cores where the members have data.

    `members_with_data` is the (y, x) number of members that have data in each cell, and `radius` is the search radius.
    """

    def __init__(self, grid: Grid, radius: float, members_with_data: np.ndarray) -> None:
        self._grid = grid
        self._radius_in_cells = max(_SMALLEST_RADIUS_IN_CELLS, radius / grid.cell_size)
        # This is the area in which cores could have been found, summed over the members.
        self._searched_area = np.pad(members_with_data * np.nan_to_num(grid.metric.area), ((1, 0), (1, 0)))
        _accumulate(self._searched_area)

    def around(self, cores: Indices, places: Indices) -> tuple[np.ndarray, np.ndarray]:
        """Return the density of `cores` in the square around each of `places`, and the highest around or beside it."""
        core_counts = np.zeros(self._searched_area.shape)
        _share_among_cells(*cores, self._grid.periodic, core_counts[1:, 1:])
        _accumulate(core_counts)
        counts = self._sum_in_squares(core_counts, places)
        areas = self._sum_in_squares(self._searched_area, places)
        has_data = areas > _ROUNDING_OF_SUMS * self._searched_area[-1, -1]
        densities = np.divide(np.maximum(counts, 0), areas, out=np.zeros_like(counts), where=has_data)
        return densities[0], densities.max(axis=0)

    def _sum_in_squares(self, table: np.ndarray, places: Indices) -> np.ndarray:
        """Return the (5, place) sums in the square around each place and the four beside it, from a summed table."""
        edges = self._radius_in_cells * np.array([-_HALF_SIDE_IN_RADII, -1, 1, _HALF_SIDE_IN_RADII])
        sums = np.empty((edges.size, edges.size, places[0].size))
        _fill_sums_to_corners(table, *places, edges, self._grid.periodic, sums)
        # Each side of a square runs between two of `edges`.
        whole, low, high = (0, 3), (0, 2), (1, 3)
        squares = [(whole, whole), (low, low), (low, high), (high, low), (high, high)]
        return np.array(
            [
                sums[north, east] - sums[north, west] - sums[south, east] + sums[south, west]
                for (south, north), (west, east) in squares
            ]
        )


@leaf_kernel
def _share_among_cells(row: np.ndarray, column: np.ndarray, periodic: Periodic, counts: np.ndarray) -> None:
    """Add each core to the (y, x) `counts` of the four cells around it, with bilinear weights."""
    for core in range(row.size):
        south = int(np.floor(row[core]))
        west = int(np.floor(column[core]))
        for j in range(south, south + 2):
            for i in range(west, west + 2):
                weight = (1 - abs(row[core] - j)) * (1 - abs(column[core] - i))
                counts[_on_axis(j, counts.shape[0], periodic[0]), _on_axis(i, counts.shape[1], periodic[1])] += weight


@inline_kernel
def _on_axis(index: int, size: int, periodic: bool) -> int:
    """Return the index wrapped round a periodic axis, or else moved to the nearest cell."""
    return index % size if periodic else min(max(index, 0), size - 1)


@leaf_kernel
def _accumulate(table: np.ndarray) -> None:
    """Turn the cells' values, which follow a first row and column of zeros, into a summed-area table.

    Its entry (j, i) is then the sum over the first j rows and i columns of the grid.
    """
    for j in range(1, table.shape[0]):
        along_row = 0.0
        for i in range(1, table.shape[1]):
            along_row += table[j, i]
            table[j, i] = table[j - 1, i] + along_row


@leaf_kernel
def _fill_sums_to_corners(
    table: np.ndarray, row: np.ndarray, column: np.ndarray, edges: np.ndarray, periodic: Periodic, sums: np.ndarray
) -> None:
    """Fill in the (edge, edge, place) `sums` with the summed `table`, read `edges` cells from each place in y and x."""
    rows = table.shape[0] - 1
    columns = table.shape[1] - 1
    for place in range(row.size):
        for a in range(edges.size):
            j, part_of_row, turns_y = _locate_edge(row[place] + edges[a], rows, periodic[0])
            for b in range(edges.size):
                i, part_of_column, turns_x = _locate_edge(column[place] + edges[b], columns, periodic[1])
                total = 0.0
                for at_row, weight in ((j, 1 - part_of_row), (j + 1, part_of_row), (rows, turns_y)):
                    in_row = (1 - part_of_column) * table[at_row, i] + part_of_column * table[at_row, i + 1]
                    total += weight * (in_row + turns_x * table[at_row, columns])
                sums[a, b, place] = total


@inline_kernel
def _locate_edge(index: float, size: int, periodic: bool) -> tuple[int, float, float]:
    """Return the cell that holds a fractional index, the part of it before that index, and the whole periods before."""
    from_start = index + 0.5
    turns = np.floor(from_start / size) if periodic else 0.0
    from_start = min(max(from_start - turns * size, 0.0), float(size))
    cell = min(int(from_start), size - 1)
    return cell, from_start - cell, turns
