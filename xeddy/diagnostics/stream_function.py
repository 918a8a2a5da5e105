"""The stream function, or the equivalent height, that fits a velocity field best.

Between each two neighbouring cells of water, the velocity gives a difference of psi. Least squares over all those
pairs needs no boundary condition: coasts, islands, gaps in radar coverage and open edges are only pairs that are
missing. A flow with no divergence is met exactly, and what is left over is the divergent part.
"""

import threading

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.sparse import csgraph, linalg

from xeddy.core import blocks, flow, provenance
from xeddy.core.earth import GRAVITY
from xeddy.core.grid import Grid
from xeddy.errors import InputError

MOST_CELLS = 4_000_000
SHARE_ATTRS = {"long_name": "share of the kinetic energy that the stream function leaves out", "units": "1"}

_HEIGHT_ATTRS = {"long_name": "equivalent height", "units": "m"}
_Y_AXIS = 0
_X_AXIS = 1
# Each thread keeps its last solver to itself, since SuperLU frees memory only in the thread that took it.
_THREAD_STATE = threading.local()


def stream_function(ensemble: xr.Dataset, *, as_height: bool = False) -> xr.DataArray:
    """Return the lazy (member, time, y, x) stream function, in m2/s, of a standard ensemble's `u` and `v`.

    Its mean is 0 in each basin, which is a connected body of water. Its coordinate `divergent_share` gives the share of
    each frame's kinetic energy that it leaves out. With `as_height` the result is instead the height, in metres, whose
    geostrophic flow fits best. That is not f psi / g, since f varies.
    """
    grid = Grid.from_dataset(ensemble)
    if grid.x.size * grid.y.size > MOST_CELLS:
        raise InputError(
            f"A stream function is solved for on up to {MOST_CELLS:,} cells, and this grid has {grid.shape[0]} x "
            f"{grid.shape[1]}. Choose a part with region=, or use okubo_weiss, which needs none."
        )
    u, v = ensemble["u"], ensemble["v"]
    results = blocks.apply_per_block(_solve_block, [u.data, v.data], blocks.as_graph_node(grid), as_height)
    field = blocks.field_from_results(results, 0, u.dtype)
    divergent_share = blocks.field_from_results(results, 1, float, (1, 1))[:, :, 0, 0]
    coords = {**u.coords.variables, "divergent_share": xr.Variable(("member", "time"), divergent_share, SHARE_ATTRS)}
    attrs = provenance.attributes(_HEIGHT_ATTRS if as_height else flow.FIELD_ATTRIBUTES["psi"])
    return xr.DataArray(field, coords, blocks.DIMS, "ssh" if as_height else "psi", attrs)


def _solve_block(u: np.ndarray, v: np.ndarray, grid: Grid, as_height: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the fitted fields of a (member, time, y, x) block, and their (member, time, 1, 1) divergent shares."""
    fields = np.full(u.shape, np.nan, u.dtype)
    divergent_shares = np.full((*u.shape[:2], 1, 1), np.nan)
    # The slopes follow from u = -d(psi)/dy and v = d(psi)/dx. Those of a geostrophic height are f / g times as large.
    factor = grid.coriolis / GRAVITY if as_height else 1.0
    for frame in np.ndindex(u.shape[:2]):
        slope_y = -factor * u[frame] / grid.metric.per_dy
        slope_x = factor * v[frame] / grid.metric.per_dx
        water = np.isfinite(slope_y + slope_x)
        if water.any():
            values, divergent_share = _solver_for(grid, water).fit(slope_y, slope_x)
            fields[frame][water] = values
            divergent_shares[frame] = divergent_share
    return fields, divergent_shares


def _solver_for(grid: Grid, water: np.ndarray) -> "_SlopeFitter":
    """Return this thread's last solver if it suits the grid and the (y, x) mask of water, and otherwise a new one."""
    solver = getattr(_THREAD_STATE, "solver", None)
    if solver is None or not solver.suits(grid, water):
        solver = _SlopeFitter(grid, water)
        _THREAD_STATE.solver = solver
    return solver


class _SlopeFitter:
    """Finds the field whose differences best fit given slopes, for one grid and one mask of water.

    The unknowns are the values in the cells of water. Each pair of neighbouring cells of water gives one equation:
    first come the pairs along y, and then those along x. The normal equations are factored once, for many frames.
    """

    def __init__(self, grid: Grid, water: np.ndarray) -> None:
        self._grid = grid
        self._water = water
        self._cell_area = grid.metric.area[water]
        cell_number = np.where(water, np.cumsum(water).reshape(water.shape) - 1, np.nan)
        # For each axis, this marks the cells of water whose next cell along it is water too.
        self._starts_pair = [water & np.isfinite(self._shifted(cell_number, 1, axis)) for axis in (_Y_AXIS, _X_AXIS)]
        self._difference = self._difference_matrix(cell_number)
        self._weight = self._pair_weights()

        normal_matrix = self._difference.T @ sparse.diags_array(self._weight) @ self._difference
        _, self._basin = csgraph.connected_components(normal_matrix, directed=False)
        # Each basin's level is free, so its first cell is tied to zero.
        _, first_cells = np.unique(self._basin, return_index=True)
        ties = np.zeros(self._basin.size)
        ties[first_cells] = 1
        matrix = sparse.csc_array(normal_matrix + sparse.diags_array(ties))
        self._factors = linalg.splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    def suits(self, grid: Grid, water: np.ndarray) -> bool:
        """Say whether this solver was made for an equal grid and the same mask of water."""
        return grid.__dask_tokenize__() == self._grid.__dask_tokenize__() and np.array_equal(water, self._water)

    def fit(self, slope_y: np.ndarray, slope_x: np.ndarray) -> tuple[np.ndarray, float]:
        """Fit a field to (y, x) slopes, which are its change per index step along each axis.

        Return its values in the cells of water, and the share of the slopes' energy that they leave out.
        """
        wanted = np.concatenate([self._integrals(slope_y, _Y_AXIS), self._integrals(slope_x, _X_AXIS)])
        values = self._factors.solve(self._difference.T @ (self._weight * wanted))
        basin_means = np.bincount(self._basin, self._cell_area * values) / np.bincount(self._basin, self._cell_area)
        values -= basin_means[self._basin]
        residual_energy = np.sum(self._weight * (wanted - self._difference @ values) ** 2)
        total_energy = np.sum(self._weight * wanted**2)
        return values, residual_energy / total_energy if total_energy > 0 else 0.0

    def _difference_matrix(self, cell_number: np.ndarray) -> sparse.csr_array:
        """Return the (pair, cell) matrix that gives the value in each pair's second cell minus that in its first."""
        first_cells = [cell_number[self._starts_pair[axis]] for axis in (_Y_AXIS, _X_AXIS)]
        second_cells = [self._shifted(cell_number, 1, axis)[self._starts_pair[axis]] for axis in (_Y_AXIS, _X_AXIS)]
        columns = np.concatenate([*first_cells, *second_cells]).astype(int)
        pair_count = columns.size // 2
        rows = np.tile(np.arange(pair_count), 2)
        signs = np.repeat([-1.0, 1.0], pair_count)
        return sparse.csr_array((signs, (rows, columns)), (pair_count, self._cell_area.size))

    def _pair_weights(self) -> np.ndarray:
        """Return each pair's cell area over its squared distance. These weights make the misfit a kinetic energy."""
        dx_over_dy = self._grid.metric.per_dy / self._grid.metric.per_dx
        weights = []
        for axis, ratio in ((_Y_AXIS, dx_over_dy), (_X_AXIS, 1 / dx_over_dy)):
            sum_over_pair = ratio + self._shifted(ratio, 1, axis)
            weights.append(sum_over_pair[self._starts_pair[axis]] / 2)
        return np.concatenate(weights)

    def _integrals(self, slope: np.ndarray, axis: int) -> np.ndarray:
        """Integrate a (y, x) slope across each pair along `axis`: to fourth order, and by a trapezoid beside land."""
        slope = np.where(self._water, slope, np.nan)
        inner = slope + self._shifted(slope, 1, axis)
        outer = self._shifted(slope, -1, axis) + self._shifted(slope, 2, axis)
        # The second term corrects the trapezoid to the integral of the cubic through all four slopes.
        integrals = inner / 2 + np.nan_to_num(inner - outer) / 24
        return integrals[self._starts_pair[axis]]

    def _shifted(self, values: np.ndarray, steps: int, axis: int) -> np.ndarray:
        """Return a copy in which each cell has the value `steps` further along `axis`, or NaN past an edge."""
        source = np.arange(values.shape[axis]) + steps
        result = values.take(source, axis, mode="wrap")
        if not self._grid.periodic[axis]:
            is_past_edge = (source < 0) | (source >= source.size)
            np.moveaxis(result, axis, 0)[is_past_edge] = np.nan
        return result
