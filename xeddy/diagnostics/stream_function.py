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
from xeddy.core.grid import GRAVITY, Grid
from xeddy.errors import InputError

MOST_CELLS = 4_000_000
SHARE_ATTRS = {"long_name": "share of the kinetic energy that the stream function leaves out", "units": "1"}

_HEIGHT_ATTRS = {"long_name": "equivalent height", "units": "m"}
# A thread keeps its own factors, since SuperLU frees memory only in the thread that took it.
_LAST_SOLVER = threading.local()


def stream_function(ensemble: xr.Dataset, *, as_height: bool = False) -> xr.DataArray:
    """Of a standard ensemble's `u` and `v`, with the coordinate `divergent_share`. Each basin's mean is 0.

    `as_height` gives the height whose geostrophic flow fits best instead. That is not f psi / g, since f varies.
    """
    grid, u, v = Grid.from_dataset(ensemble), ensemble["u"], ensemble["v"]
    if grid.x.size * grid.y.size > MOST_CELLS:
        raise InputError(
            f"A stream function is solved for on up to {MOST_CELLS:,} cells, and this grid has {grid.shape[0]} x "
            f"{grid.shape[1]}. Choose a part with region=, or use okubo_weiss, which needs none."
        )
    results = blocks.apply_per_block(_solve_block, [u.data, v.data], blocks.share(grid), as_height)
    share = blocks.field_from(results, 1, float, (1, 1))[:, :, 0, 0]
    coords = {**u.coords.variables, "divergent_share": xr.Variable(blocks.DIMS[:2], share, SHARE_ATTRS)}
    attrs = provenance.attributes(_HEIGHT_ATTRS if as_height else flow.FIELD_ATTRIBUTES["psi"])
    return xr.DataArray(
        blocks.field_from(results, 0, u.dtype), coords, blocks.DIMS, "ssh" if as_height else "psi", attrs
    )


def _solve_block(u: np.ndarray, v: np.ndarray, grid: Grid, as_height: bool) -> tuple[np.ndarray, np.ndarray]:
    fields, shares = np.full(u.shape, np.nan, u.dtype), np.full((*u.shape[:2], 1, 1), np.nan)
    factor = grid.coriolis / GRAVITY if as_height else 1.0
    for frame in np.ndindex(u.shape[:2]):
        # The change per index step along y, and along x.
        slopes = -factor * u[frame] / grid.metric.per_dy, factor * v[frame] / grid.metric.per_dx
        water = np.isfinite(slopes[0] + slopes[1])
        if not water.any():
            continue
        solver = getattr(_LAST_SOLVER, "solver", None)
        if solver is None or not solver.suits(grid, water):
            solver = _LAST_SOLVER.solver = _Solver(grid, water)
        fields[frame][water], shares[frame] = solver.fit(slopes)
    return fields, shares


class _Solver:
    """For one pattern of water."""

    def __init__(self, grid: Grid, water: np.ndarray) -> None:
        self._grid, self._water, cells = grid, water, int(water.sum())
        number = np.where(water, np.cumsum(water).reshape(water.shape) - 1, np.nan)
        self._has_next = [water & np.isfinite(self._shifted(number, 1, axis)) for axis in (0, 1)]
        starts, ends = (
            np.concatenate([self._shifted(number, step, axis)[self._has_next[axis]] for axis in (0, 1)]).astype(int)
            for step in (0, 1)
        )
        pair = np.arange(starts.size)
        self._difference = sparse.csr_array(
            (np.repeat([-1.0, 1.0], pair.size), (np.tile(pair, 2), np.append(starts, ends))), (pair.size, cells)
        )
        # The area over the squared distance, which makes the misfit an energy.
        aspect = grid.metric.per_dy / grid.metric.per_dx
        self._weight = np.concatenate(
            [
                (own + self._shifted(own, 1, axis))[self._has_next[axis]] / 2
                for axis, own in enumerate((aspect, 1 / aspect))
            ]
        )
        normal = self._difference.T @ sparse.diags_array(self._weight) @ self._difference
        self._basin, self._area = csgraph.connected_components(normal, directed=False)[1], grid.metric.area[water]
        # Each basin's level is free, so one of its cells is tied to zero.
        tied = np.zeros(cells)
        tied[np.unique(self._basin, return_index=True)[1]] = 1
        matrix = sparse.csc_array(normal + sparse.diags_array(tied))
        self._factors = linalg.splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    def suits(self, grid: Grid, water: np.ndarray) -> bool:
        return grid.__dask_tokenize__() == self._grid.__dask_tokenize__() and np.array_equal(water, self._water)

    def fit(self, slopes: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, float]:
        """The values in the cells of water, and the share of the energy that they leave out."""
        wanted = np.concatenate(
            [self._to_next(np.where(self._water, slope, np.nan), axis) for axis, slope in enumerate(slopes)]
        )
        values = self._factors.solve(self._difference.T @ (self._weight * wanted))
        values -= (np.bincount(self._basin, self._area * values) / np.bincount(self._basin, self._area))[self._basin]
        left, total = (np.sum(self._weight * own**2) for own in (wanted - self._difference @ values, wanted))
        return values, left / total if total > 0 else 0.0

    def _to_next(self, slope: np.ndarray, axis: int) -> np.ndarray:
        """The slope's integral from each cell to the next: of fourth order, and a trapezoid beside land."""
        inner = slope + self._shifted(slope, 1, axis)
        outer = self._shifted(slope, -1, axis) + self._shifted(slope, 2, axis)
        return (inner / 2 + np.nan_to_num(inner - outer) / 24)[self._has_next[axis]]

    def _shifted(self, values: np.ndarray, steps: int, axis: int) -> np.ndarray:
        """Each cell gets the value that lies `steps` further on, or NaN past an edge."""
        source = np.arange(values.shape[axis]) + steps
        result = values.take(source, axis, mode="wrap")
        if not self._grid.periodic[axis]:
            np.moveaxis(result, axis, 0)[(source < 0) | (source >= source.size)] = np.nan
        return result
