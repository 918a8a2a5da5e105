"""How much agreement members with nothing in common would show, and which eddies go beyond it.

With nothing in common, each member has cores of one polarity at the density d that the members have around that
place. For an eddy that k of n members have, two p-values ask how likely one core is to gather as many others:

- by number: k P(Binomial(n - 1, d pi radius^2) >= k - 1), where the factor k allows for choosing the best centre;
- by tightness: C(n - 1, k - 1) (d pi k spread^2)^(k - 1) / (k - 1)!, the expected number of sets that tight. It is
  multiplied by n - 1, since it is tried for any k.

Here radius is the search radius, within which cores count as one eddy, and spread is the rms distance of the eddy's
cores from their mean.

The first test has power with many members, and the second with few. Both take for d the highest of these densities:

- That of the eddy's polarity in the squares around and beside the place, in case it lies at the rim of an area full of
  eddies (`core_density.py`).
- That of the opposite polarity at the place itself. Noise makes cores wherever it is strong, even in a patch no larger
  than an eddy, but it makes both polarities alike, which a real eddy does not.

The smaller p-value is doubled, since two were tried. That, times the number of cores at that time, bounds how many such
eddies chance would give. The Benjamini-Hochberg rule is applied to that bound, at each time on its own.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from xeddy.core import water
from xeddy.core.grid import Grid
from xeddy.core.rows import Rows, slots_in_order
from xeddy.kernels.neighbors import pairs_within
from xeddy.statistics.core_density import CoreDensity
from xeddy.statistics.rounding import DISTANCE_MARGIN

FALSE_DISCOVERY_RATE = 0.05
CHANCE_COLUMNS = ("chance", "significant")

# Nearly all of an eddy's own cores lie within this many times its spread from its centre.
_EXTENT_IN_SPREADS = 1.5
# `chance` is taken from the opposite cores at the place if the density around it gives so many less often than this.
_UNUSUAL_COUNT_LEVEL = 0.01


class _Surroundings(NamedTuple):
    """What the members have at and around each agreed eddy. Densities are in cores per member and square metre."""

    density: np.ndarray  # of the eddy's polarity, in the square around it
    highest_density: np.ndarray  # the same, or in a square beside it if that is higher
    opposite_in_radius: np.ndarray  # the number of cores of the other polarity within the search radius
    opposite_in_extent: np.ndarray  # the same, within the extent of the eddy's own cores


def with_chance(agreed: Rows, cores: Rows, grid: Grid, radius: float) -> Rows:
    """Add `CHANCE_COLUMNS` to the agreed eddies. `cores` holds all members at the same times, with their water."""
    k = agreed.columns["members"]
    n = np.rint(k / agreed.columns["probability"]).astype(int)
    spread = agreed.columns["position_spread"]
    extent = np.minimum(_EXTENT_IN_SPREADS * np.maximum(spread, grid.cell_size / 2), radius)
    nearby = _survey(agreed, cores, grid, radius, extent)

    # The few opposite cores at a place say less of its level of chance than the many in the square do.
    searched_area = n * np.pi * radius**2
    is_noisy_place = special.gammainc(nearby.opposite_in_radius, nearby.density * searched_area) < _UNUSUAL_COUNT_LEVEL
    density = np.where(is_noisy_place, nearby.opposite_in_radius / searched_area, nearby.density)

    highest_density = nearby.highest_density
    for count, within in ((nearby.opposite_in_radius, radius), (nearby.opposite_in_extent, extent)):
        # The count may be low by luck, so its standard error is added.
        highest_density = np.maximum(highest_density, (count + np.sqrt(count)) / (n * np.pi * within**2))

    step_count = cores.shape[1]
    core_count = np.bincount(cores.frame % step_count, minlength=step_count)[agreed.frame]
    expected_by_chance = core_count * p_value(k, n, spread, highest_density, radius, grid.cell_size)
    columns = {"chance": chance_level(density, radius), "significant": is_significant(expected_by_chance, agreed.frame)}
    return agreed._replace(columns=agreed.columns | columns)


def rows_by_step_and_polarity(rows: Rows) -> dict[Any, np.ndarray]:
    """Return the indices of the rows that each pair (step, polarity) has, over all members."""
    keys = pd.DataFrame({"step": rows.frame % rows.shape[1], "polarity": rows.columns["polarity"]})
    return keys.groupby(["step", "polarity"]).indices


def _survey(agreed: Rows, cores: Rows, grid: Grid, radius: float, extent: np.ndarray) -> _Surroundings:
    """Count the cores at and around each agreed eddy, whose own cores lie within `extent` metres of its centre."""
    core_row, core_column = (index.astype(float) for index in grid.indices(cores.positions))
    core_points = grid.points(cores.positions).astype(float)
    row, column = (index.astype(float) for index in grid.indices(agreed.positions))
    centres = grid.points(agreed.positions).astype(float)
    packed_water = cores.water(grid.shape)
    cores_of = rows_by_step_and_polarity(cores)

    nearby = _Surroundings(*np.zeros((len(_Surroundings._fields), agreed.frame.size)))
    measured_water = None
    for (step, polarity), eddies in rows_by_step_and_polarity(agreed).items():
        # The water seldom changes from one time to the next.
        if measured_water is None or not np.array_equal(measured_water, packed_water[:, step]):
            measured_water = packed_water[:, step]
            density = CoreDensity(grid, radius, water.count_members_with_data(measured_water, grid.shape))
        alike = cores_of[step, polarity]
        nearby.density[eddies], nearby.highest_density[eddies] = density.around(
            cores=(core_row[alike], core_column[alike]), places=(row[eddies], column[eddies])
        )

        if (step, -polarity) in cores_of:
            opposite = core_points[cores_of[step, -polarity]]
            starts, _, chord = pairs_within(
                centres[eddies], opposite, grid.chord(radius) * DISTANCE_MARGIN, grid.periods
            )
            eddy = np.repeat(np.arange(eddies.size), np.diff(starts))
            is_in_extent = chord <= grid.chord(extent[eddies])[eddy] * DISTANCE_MARGIN
            nearby.opposite_in_radius[eddies] = np.diff(starts)
            nearby.opposite_in_extent[eddies] = np.bincount(eddy[is_in_extent], minlength=eddies.size)
    return nearby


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
