"""How much agreement members with nothing in common would show, and which eddies go beyond it.

With nothing in common, each member has cores of one polarity at the density d that the members have around that
place. For an eddy that k of n members have, two p-values ask how likely one core is to gather as many others:

- by number: k P(Binomial(n - 1, d pi radius^2) >= k - 1), where the factor k allows for choosing the best centre;
- by tightness: C(n - 1, k - 1) (d pi k spread^2)^(k - 1) / (k - 1)!, the expected number of sets that tight. It is
  multiplied by n - 1, since it is tried for any k.

Here radius is the search radius, within which cores count as one eddy, and spread is the rms distance of the eddy's
cores from their mean.

The first test has power with many members, and the second with few. Both take the highest density of the squares around
and beside the place, in case it lies at the rim of an area full of eddies. The smaller p-value is doubled, since two
were tried. That, times the number of cores at that time, bounds how many such eddies chance would give. The
Benjamini-Hochberg rule is applied to that bound, at each time on its own.
"""

import numpy as np
from scipy import special

from xeddy.core.grid import Grid
from xeddy.core.rows import slots_in_order
from xeddy.kernels.compiled import leaf_kernel
from xeddy.kernels.stencil import Periodic, value_at
from xeddy.statistics.binning import sum_into_bins

FALSE_DISCOVERY_RATE = 0.05

# Cores are counted in bins that are two search radii wide. The square around a place is 5 x 5 bins, in which an eddy's
# own cores add 0.03 to `chance`. The squares beside the place are the four corners of that one, of 3 x 3 bins.
_BIN_IN_RADII = 2
_BINS_TO_EACH_SIDE = 2

Cells = tuple[np.ndarray, np.ndarray]  # the rows and the columns of some cells of the grid


class CoreDensity:
    """Measures the number of cores per member and square metre, at one time.

    `members_with_data` is the (y, x) number of members that have data in each cell, and `radius` is the search radius.
    """

    def __init__(self, grid: Grid, radius: float, members_with_data: np.ndarray) -> None:
        self._cells_per_bin = max(1, round(_BIN_IN_RADII * radius / grid.cell_size))
        self._periodic = grid.periodic
        # This is the area in which cores could have been found, summed over the members.
        self._searched_area = sum_into_bins(members_with_data * np.nan_to_num(grid.metric.area), self._cells_per_bin)

    def around(self, cores: Cells, places: Cells) -> tuple[np.ndarray, np.ndarray]:
        """Return the density of `cores` in the square around each of `places`, and the highest around or beside it."""
        core_counts = np.zeros(self._searched_area.shape)
        np.add.at(core_counts, self._bins_of(cores), 1)
        row, column = self._bins_of(places)
        density = np.empty(row.size)
        highest = np.empty(row.size)
        _fill_densities(core_counts, self._searched_area, row, column, self._periodic, density, highest)
        return density, highest

    def _bins_of(self, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
        """Return the row and the column of the bin that holds each cell."""
        row, column = cells
        return row // self._cells_per_bin, column // self._cells_per_bin


@leaf_kernel
def _fill_densities(
    core_counts: np.ndarray,
    searched_area: np.ndarray,
    row: np.ndarray,
    column: np.ndarray,
    periodic: Periodic,
    density: np.ndarray,
    highest: np.ndarray,
) -> None:
    """Fill in the two results of `CoreDensity.around`, for the places in the bins (`row`, `column`)."""
    side = 2 * _BINS_TO_EACH_SIDE + 1
    corner_side = _BINS_TO_EACH_SIDE + 1
    for k in range(row.size):
        south = row[k] - _BINS_TO_EACH_SIDE
        west = column[k] - _BINS_TO_EACH_SIDE
        density[k] = _density_in_square(core_counts, searched_area, south, west, side, periodic)
        highest[k] = density[k]
        for corner_south in (south, row[k]):
            for corner_west in (west, column[k]):
                beside = _density_in_square(
                    core_counts, searched_area, corner_south, corner_west, corner_side, periodic
                )
                highest[k] = max(highest[k], beside)


@leaf_kernel
def _density_in_square(
    core_counts: np.ndarray, searched_area: np.ndarray, south: int, west: int, side: int, periodic: Periodic
) -> float:
    """Return the cores per searched area in the `side` x `side` bins from (`south`, `west`) on, or 0 with no data."""
    count = 0.0
    area = 0.0
    for j in range(south, south + side):
        for i in range(west, west + side):
            bin_area = value_at(searched_area, j, i, periodic)
            if bin_area > 0:
                count += value_at(core_counts, j, i, periodic)
                area += bin_area
    return count / area if area > 0 else 0.0


def chance_level(density: np.ndarray, radius: float) -> np.ndarray:
    """Return the share of unrelated members with a core within `radius`. Where cores cluster, this is too high."""
    return np.minimum(density * np.pi * radius**2, 1.0)


def p_value(
    k: np.ndarray, n: np.ndarray, spread: np.ndarray, density: np.ndarray, radius: float, cell: float
) -> np.ndarray:
    """Return the combined p-value of each eddy that `k` of the `n` members with data there have.

    `spread` is the rms distance of its cores from their mean, `radius` the search radius and `cell` the size of the
    grid's cells, all in metres. `density` is in cores per member and square metre.
    """
    # `bdtrc(m, ...)` is the probability of more than m, so k - 2 gives that of k - 1 or more.
    by_number = k * special.bdtrc(k - 2, n - 1, chance_level(density, radius))

    # Cores in one cell may coincide by rounding alone, so the spread is at least that of uniform points in a cell.
    squared_spread = np.maximum(spread**2, cell**2 / 6)
    # This is the logarithm of C(n - 1, k - 1) / (k - 1)!.
    log_combinations = special.gammaln(n) - 2 * special.gammaln(k) - special.gammaln(n - k + 1)
    log_tight_sets = log_combinations + special.xlogy(k - 1, density * np.pi * k * squared_spread)
    by_tightness = (n - 1) * np.exp(np.minimum(log_tight_sets, 0))

    combined = np.minimum(2 * np.minimum(by_number, by_tightness), 1.0)
    return np.where(k > 1, combined, 1.0)


def is_significant(expected_by_chance: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Say which eddies are significant by the Benjamini-Hochberg rule, applied at each time `step` on its own.

    `expected_by_chance` is, for each eddy, how many with as much agreement chance would give. The rule accepts the
    largest set of eddies of which chance is expected to give at most the share `FALSE_DISCOVERY_RATE`.
    """
    order = np.lexsort((expected_by_chance, step))
    rank = np.empty(step.size, int)
    rank[order] = slots_in_order(step[order]) + 1
    passes = expected_by_chance <= FALSE_DISCOVERY_RATE * rank
    last_passing_rank = np.zeros(step.max(initial=0) + 1, int)
    np.maximum.at(last_passing_rank, step[passes], rank[passes])
    return rank <= last_passing_rank[step]
