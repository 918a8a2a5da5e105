"""The 2-D coordinates of a curvilinear grid or a map, with the cells' sides where the model states them.

A cell's *sides* are its lengths along x and y. `grids/__init__.py` defines a map and a plane.
"""

import numpy as np
import xarray as xr

from xeddy.core import units
from xeddy.core.grid_coordinates import LAT_ATTRS, LON_ATTRS
from xeddy.io.grids import conventions
from xeddy.io.grids.coordinates import LonLat, plane_values
from xeddy.io.grids.geometry import Axis, take_cells
from xeddy.io.grids.locating.lon_lat import not_degrees, sample_cells
from xeddy.io.grids.records import CellCentres
from xeddy.io.notes import Notes

_LARGEST_MISFIT = 0.1  # of a stated side, relative to the distance between the centres
# Kilometres that are taken for degrees make every cell about 111 times too long.
_KM_AS_DEGREES_LOW = 80
_KM_AS_DEGREES_HIGH = 140


def coordinates_of_cells(
    ds: xr.Dataset, centres: CellCentres, lon_lat: LonLat, y: Axis, x: Axis, notes: Notes
) -> dict[str, xr.Variable]:
    """Return `lon` and `lat` on the standard (y, x), and `cell_dx` and `cell_dy` in metres if the input has them."""
    coords = {
        "lon": xr.Variable(("y", "x"), take_cells(lon_lat.lon, y, x), LON_ATTRS),
        "lat": xr.Variable(("y", "x"), take_cells(lon_lat.lat, y, x), LAT_ATTRS),
    }
    sides = _read_cell_sides(ds, centres)
    if sides is None:
        return coords
    if not _sides_fit(*sides, lon_lat):
        notes.tell("Ignoring the stated cell sizes, which do not fit the coordinates. Was the grid thinned?")
        return coords
    for axis, side in zip("xy", sides):
        attrs = {"long_name": f"side of the cell along {axis}", "units": "m"}
        coords[f"cell_d{axis}"] = xr.Variable(("y", "x"), take_cells(side, y, x), attrs)
    return coords


def _read_cell_sides(ds: xr.Dataset, centres: CellCentres) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the stated sides along x and y of the cells around the centres, or None if the input states none.

    They are (y, x) arrays in metres, with NaN where the stated value is not positive.
    """
    on_plane = {
        str(name).lower(): variable
        for name, variable in ds.variables.items()
        if set(centres.plane) <= set(variable.dims)
    }
    for names in conventions.CELL_SIDES:
        if names.dx not in on_plane or names.dy not in on_plane or names.at_corners != centres.at_corners:
            continue
        stated_units = units.stated_units(on_plane[names.dx].attrs) or names.units
        scale = units.factor(stated_units, "m-1" if names.reciprocal else "m")
        if scale is None:
            continue
        dx = _positive(plane_values(on_plane[names.dx], centres.plane) * scale)
        dy = _positive(plane_values(on_plane[names.dy], centres.plane) * scale)
        return (1 / dx, 1 / dy) if names.reciprocal else (dx, dy)
    return None


def _positive(values: np.ndarray) -> np.ndarray:
    """Return `values` with NaN where they are not above zero."""
    return np.where(values > 0, values, np.nan)


def _sides_fit(dx: np.ndarray, dy: np.ndarray, lon_lat: LonLat) -> bool:
    """Say whether stated sides match the distances between the centres, and refuse coordinates that hold kilometres."""
    cells = sample_cells(lon_lat.lon, lon_lat.lat, lon_lat.lon.shape)
    x_ratio = np.linalg.norm(cells.step_along_x, axis=-1) / dx[cells.indices]
    y_ratio = np.linalg.norm(cells.step_along_y, axis=-1) / dy[cells.indices]
    if _KM_AS_DEGREES_LOW < _median(y_ratio) < _KM_AS_DEGREES_HIGH:
        raise not_degrees(lon_lat.name)
    # An idealized model may label a plane in degrees. Its cells then do not narrow towards the pole.
    dx_is_uniform = np.ptp(dx) <= 1e-6 * np.max(dx)
    is_plane = dx_is_uniform and np.allclose(x_ratio, np.cos(np.radians(lon_lat.lat[cells.indices])), rtol=0.01)
    x_fits = is_plane or abs(_median(x_ratio) - 1) < _LARGEST_MISFIT
    return bool(x_fits and abs(_median(y_ratio) - 1) < _LARGEST_MISFIT)


def _median(values: np.ndarray) -> float:
    """Return the median of what is not NaN, or NaN if nothing is finite."""
    return float(np.nanmedian(values)) if np.isfinite(values).any() else np.nan
