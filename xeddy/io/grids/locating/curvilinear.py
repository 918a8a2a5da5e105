"""The geometry of a grid with 2-D longitudes and latitudes, whose standard x and y count cells.

A global grid of this kind may have halos, which repeat cells: columns at its east-west seam, and rows at the fold along
the northern edge of a tripolar grid. They are found from the cells' places, and dropped.
"""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xeddy.core.earth import earth_centred
from xeddy.io.grids.coordinates import LonLat
from xeddy.io.grids.geometry import Axis, Geometry, cut_to_degrees
from xeddy.io.grids.locating.cell_sides import coordinates_of_cells
from xeddy.io.grids.locating.lon_lat import is_left_handed
from xeddy.io.grids.overrides import Overrides
from xeddy.io.grids.records import CellCentres
from xeddy.io.notes import Notes

# This many columns at each end, and rows at the northern edge, are searched for a halo.
_SEAM_COLUMNS = 5
_FOLD_ROWS = 6
# These distances are in cells.
_SAME_PLACE = 0.1
_WIDEST_SEAM = 1.5
_WIDEST_FOLD = 3


def curvilinear_geometry(
    ds: xr.Dataset, centres: CellCentres, lon_lat: LonLat, overrides: Overrides, notes: Notes
) -> Geometry:
    """Return the standard grid for 2-D longitudes and latitudes: right-handed, with no halos, cut to the region."""
    lon, lat = lon_lat.lon, lon_lat.lat
    ny, nx = lon.shape
    columns, wraps = _columns_without_halo(lon, lat)
    if columns.size < nx:
        notes.append(f"Dropped {nx - columns.size} halo columns of the east-west wrap.")
    rows = np.arange(ny)
    if wraps:
        rows = np.arange(ny - _count_fold_halo(lon[:, columns], lat[:, columns]))
        if _is_fold(lon, lat, row=rows[-1]):
            notes.tell("The tripolar grid's northern fold is treated as an edge: eddies and tracks end at it.")

    # A descending coordinate shows that the user reversed an axis. The components still point the model's way, so the
    # reversal is undone. If the grid is still left-handed after that, its rows are reversed.
    is_mirrored = is_left_handed(lon, lat)
    y_dim, x_dim = centres.plane
    if _is_descending(ds, y_dim):
        rows = rows[::-1]
        is_mirrored = not is_mirrored
    if _is_descending(ds, x_dim):
        columns = columns[::-1]
        is_mirrored = not is_mirrored
    if is_mirrored:
        rows = rows[::-1]

    is_periodic = wraps and overrides.periodic_along("x") is not False
    y = Axis(np.arange(rows.size), rows)
    x = Axis(np.arange(columns.size), columns, period=columns.size if is_periodic else None)
    if overrides.region is not None:
        y, x = cut_to_degrees(y, x, lon, lat, overrides.region)
    coords = {
        "y": y.as_coordinate("y", "1", "cell index along y"),
        "x": x.as_coordinate("x", "1", "cell index along x"),
    }
    return Geometry(y, x, coords | coordinates_of_cells(ds, centres, lon_lat, y, x, notes), is_mirrored)


def _is_descending(ds: xr.Dataset, dim: Hashable) -> bool:
    """Say whether a dim has a coordinate that ends lower than it starts."""
    return dim in ds.variables and bool(ds[dim].values[0] > ds[dim].values[-1])


def _median_distance(first: np.ndarray, second: np.ndarray) -> float:
    """Return the median distance between matching Earth-centred points on (..., 3), or NaN if none is known."""
    distances = np.linalg.norm(first - second, axis=-1)
    return float(np.nanmedian(distances)) if np.isfinite(distances).any() else np.nan


def _columns_without_halo(lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, bool]:
    """Return the indices of the columns that are no halo, and whether the grid wraps around from east to west."""
    nx = lon.shape[1]
    searched = min(_SEAM_COLUMNS, nx // 2)
    if searched < 3:
        return np.arange(nx), False
    west = earth_centred(lon[:, :searched], lat[:, :searched])
    east = earth_centred(lon[:, -searched:], lat[:, -searched:])
    cell = _median_distance(west[:, 1], west[:, 2])
    for overlap in range(1, searched):
        if _median_distance(west[:, :overlap], east[:, -overlap:]) < _SAME_PLACE * cell:
            western_halo = overlap // 2
            eastern_halo = overlap - western_halo
            return np.arange(western_halo, nx - eastern_halo), True
    return np.arange(nx), _median_distance(west[:, 0], east[:, -1]) < _WIDEST_SEAM * cell


def _count_fold_halo(lon: np.ndarray, lat: np.ndarray) -> int:
    """Return how many of the last rows only repeat, backwards, the rows on the other side of a tripolar fold."""
    rows_from_top = earth_centred(lon[-_FOLD_ROWS:], lat[-_FOLD_ROWS:])[::-1]
    cell = _median_distance(rows_from_top[-1], rows_from_top[-2])
    for depth in range(len(rows_from_top) - 1, 0, -1):
        if _distance_to_reversed(rows_from_top[0], rows_from_top[depth], offsets=(-1, 0, 1, 2)) < _SAME_PLACE * cell:
            # The fold lies half-way between the top row and the row that it repeats.
            return (depth + 1) // 2
    return 0


def _is_fold(lon: np.ndarray, lat: np.ndarray, row: int) -> bool:
    """Say whether a row runs back along itself, as the northern edge of a tripolar grid does."""
    edge = earth_centred(lon[row], lat[row])
    cell = _median_distance(edge, earth_centred(lon[row - 1], lat[row - 1]))
    return _distance_to_reversed(edge, edge, offsets=(-1, 0, 1)) < _WIDEST_FOLD * cell


def _distance_to_reversed(row: np.ndarray, other: np.ndarray, offsets: tuple[int, ...]) -> float:
    """Return the median distance from a row of points to another in reverse, at the best of some `offsets` in columns.

    Several are tried because the column about which a fold is mirrored differs between grids.
    """
    return min(_median_distance(row, np.roll(other[::-1], offset, axis=0)) for offset in offsets)
