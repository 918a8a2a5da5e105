"""How much agreement members with nothing in common would show, and which eddies go beyond it.

With nothing in common, each member has cores of one polarity at the density d that the members have around that
place. For an eddy that k of n members have, two p-values ask how likely one core is to gather as much:

- by number: k P(Binomial(n - 1, d pi radius^2) >= k - 1), where the factor k allows for choosing the best centre;
- by tightness: C(n - 1, k - 1) (d pi k spread^2)^(k - 1) / (k - 1)!, the expected number of sets that tight. It is
  multiplied by n - 1, since it is tried for any k.

They take the highest density of the squares around and beside the place, in case it lies at the rim of a lively area.
The first has power with many members, and the second with few. Twice the smaller, times the number of cores in the
frame, bounds how many such eddies chance would give. The Benjamini-Hochberg rule is applied to that, frame by frame.
"""

import numpy as np
from scipy import special

from xeddy.core import catalog as schema
from xeddy.core.grid import Grid
from xeddy.kernels.compiled import leaf_kernel
from xeddy.kernels.stencil import Periodic, value_at

FALSE_DISCOVERY_RATE = 0.05

# The density is taken over 5 x 5 bins of two radii each, in which an eddy's own cores add 0.03 to `chance`. The squares
# beside a place are the four corners of that, of 3 x 3 bins.
_BIN_IN_RADII, _BINS_AROUND = 2, 2


def sum_into_bins(values: np.ndarray, cells: int) -> np.ndarray:
    """(..., y, x) summed over squares of `cells` a side. The last ones may be smaller."""
    for axis in (-2, -1):
        values = np.add.reduceat(values, np.arange(0, values.shape[axis], cells), axis=axis, dtype=float)
    return values


class Density:
    """Cores per member and square metre, in one frame. `observers` is the (y, x) number of members with data."""

    def __init__(self, grid: Grid, radius: float, observers: np.ndarray) -> None:
        self._cells, self._periodic = max(1, round(_BIN_IN_RADII * radius / grid.cell_size)), grid.periodic
        self._searched = sum_into_bins(observers * np.nan_to_num(grid.metric.area), self._cells)

    def around(self, cores: tuple[np.ndarray, np.ndarray], places: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """(place, 2): that of `cores` around each of `places`, and the highest there. Both are (rows, columns)."""
        counts, density = np.zeros(self._searched.shape), np.empty((places[0].size, 2))
        np.add.at(counts, (cores[0] // self._cells, cores[1] // self._cells), 1)
        south, west = (index // self._cells - _BINS_AROUND for index in places)
        _fill_densities(counts, self._searched, south, west, self._periodic, density)
        return density


@leaf_kernel
def _fill_densities(
    counts: np.ndarray,
    searched: np.ndarray,
    row: np.ndarray,
    column: np.ndarray,
    periodic: Periodic,
    density: np.ndarray,
) -> None:
    for k in range(row.size):
        around = highest = _density_in(counts, searched, row[k], column[k], 2 * _BINS_AROUND + 1, periodic)
        for corner in range(4):
            south, west = row[k] + corner // 2 * _BINS_AROUND, column[k] + corner % 2 * _BINS_AROUND
            highest = max(highest, _density_in(counts, searched, south, west, _BINS_AROUND + 1, periodic))
        density[k, 0], density[k, 1] = around, highest


@leaf_kernel
def _density_in(
    counts: np.ndarray, searched: np.ndarray, south: int, west: int, side: int, periodic: Periodic
) -> float:
    count = area = 0.0
    for j in range(south, south + side):
        for i in range(west, west + side):
            own = value_at(searched, j, i, periodic)
            if own > 0:
                count, area = count + value_at(counts, j, i, periodic), area + own
    return count / area if area > 0 else 0.0


def chance_level(density: np.ndarray, radius: float) -> np.ndarray:
    """The share of unrelated members with a core within `radius`. Where cores cluster it is less than this."""
    return np.minimum(density * np.pi * radius**2, 1.0)


def p_value(
    members: np.ndarray, observers: np.ndarray, spread: np.ndarray, density: np.ndarray, radius: float, cell: float
) -> np.ndarray:
    """For eddies that `members` of `observers` have, with their cores an rms of `spread` from their mean."""
    k, n = members, observers
    by_number = k * special.bdtrc(k - 2, n - 1, chance_level(density, radius))
    # Cores in one cell may coincide by rounding alone.
    squared = np.maximum(spread**2, cell**2 / 6)
    log_sets = special.gammaln(n) - 2 * special.gammaln(k) - special.gammaln(n - k + 1)
    log_tight = log_sets + special.xlogy(k - 1, density * np.pi * k * squared)
    by_tightness = (n - 1) * np.exp(np.minimum(log_tight, 0))
    return np.where(k > 1, np.minimum(2 * np.minimum(by_number, by_tightness), 1.0), 1.0)


def is_significant(expected_by_chance: np.ndarray, frame: np.ndarray) -> np.ndarray:
    """In each frame, the most eddies among which chance is expected to give at most `FALSE_DISCOVERY_RATE`."""
    order = np.lexsort((expected_by_chance, frame))
    rank = np.empty(frame.size, int)
    rank[order] = schema.slots_in_order(frame[order]) + 1
    accepted = np.zeros(frame.max(initial=0) + 1, int)
    passes = expected_by_chance <= FALSE_DISCOVERY_RATE * rank
    np.maximum.at(accepted, frame[passes], rank[passes])
    return rank <= accepted[frame]
