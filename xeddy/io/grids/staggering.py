"""Which points serve as cell centres, how far each field sits from them, and the move onto them."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from xeddy.core.grid import coordinate_values, earth_centred, lon_lat
from xeddy.errors import InputError
from xeddy.io.grids import conventions
from xeddy.io.grids.axes import Axes, find_axes
from xeddy.io.grids.coordinates import LonLat, Plane, find_lon_lat, is_longitude, own_coordinates, sample_cells
from xeddy.io.grids.fields import Fields
from xeddy.io.grids.overrides import Overrides
from xeddy.io.notes import Notes
from xeddy.kernels.compiled import inline_kernel, kernel
from xeddy.kernels.stencil import Periodic, value_at

Shift = tuple[float, float]  # where a field's first point lies, in cells from the first centre: y, x


class Centres(NamedTuple):
    """The points that results are given on. A B-grid's are its velocity points."""

    plane: Plane
    lon_lat: LonLat | None
    shifts: dict[str, Shift]
    at_corners: bool

    @property
    def staggered(self) -> bool:
        return any(any(self.shifts.get(role, ())) for role in "uv")


def find_centres(
    ds: xr.Dataset, fields: Fields, axes: Mapping[str, Axes], overrides: Overrides, notes: Notes
) -> Centres:
    planes = {role: (found.y, found.x) for role, found in axes.items()}
    centre_names = list(conventions.CENTRE_COORDINATES)
    own = {}
    for role, name in fields.names.items():
        listed = own_coordinates(ds.variables[name])
        velocity = [listed, list(conventions.CORNER_COORDINATES), centre_names]
        own[role] = find_lon_lat(ds, planes[role], velocity if role in "uv" else [listed, centre_names], overrides)

    apart = fields.source == "u" and (
        planes["u"] != planes["v"] or getattr(own["u"], "name", None) != getattr(own["v"], "name", None)
    )
    if apart:
        plane = _centre_plane(ds, planes, overrides)
        here = _centre_lon_lat(ds, plane, planes, own, overrides)
    else:
        plane, here = planes[fields.source], own[fields.source]
    shifts = {role: _shift(ds, fields.names[role], planes[role], own[role], plane, here) for role in planes}
    if fields.source == "u" and not apart and _looks_like_nemo(ds, fields, here, overrides):
        here = _named_centres(ds, plane, overrides) or here
        shifts = {role: {"u": (0.0, 0.5), "v": (0.5, 0.0)}.get(role, (0.0, 0.0)) for role in shifts}
        notes.tell(
            f"Taking u and v to be on NEMO's cell faces, and '{here and here.name}' to be at the centres. "
            "If they are the U points' instead, give grid=, or open the files with xeddy.open_ensemble."
        )
    corners = here is not None and str(here.name).lower() in conventions.CORNER_COORDINATES
    centres = Centres(plane, here, shifts, corners)
    if centres.staggered:
        notes.append("The velocities are staggered, and were interpolated to the cell centres.")
    return centres


def _looks_like_nemo(ds: xr.Dataset, fields: Fields, here: LonLat | None, overrides: Overrides) -> bool:
    u = ds.variables[fields.primary]
    marks = {str(name).lower() for name in (fields.primary, *u.dims, *ds.variables)}
    geographic = overrides.vectors == "geographic" or "eastward" in str(u.attrs.get("standard_name", ""))
    geographic |= overrides.vectors is None and bool(conventions.EAST_NORTH.search(fields.primary.lower()))
    return here is not None and here.lon.ndim == 2 and not geographic and bool(marks & {*conventions.NEMO_MARKS})


def _centre_plane(ds: xr.Dataset, planes: Mapping[str, Plane], overrides: Overrides) -> Plane:
    if "ssh" in planes:
        return planes["ssh"]
    if {"eta_rho", "xi_rho"} <= set(ds.dims):
        return "eta_rho", "xi_rho"
    for name, variable in ds.variables.items():
        if variable.ndim == 2 and str(name).lower() in conventions.CENTRE_COORDINATES and is_longitude(name, variable):
            found = find_axes(ds, name, overrides)
            return found.y, found.x
    return planes["u"][0], planes["v"][1]


def _named_centres(ds: xr.Dataset, plane: Plane, overrides: Overrides) -> LonLat | None:
    names = [name for name in ds.variables if str(name).lower() in conventions.CENTRE_COORDINATES]
    named = xr.Dataset({name: ds.variables[name] for name in names})
    return find_lon_lat(named, plane, [list(conventions.CENTRE_COORDINATES)], overrides)


def _centre_lon_lat(
    ds: xr.Dataset, plane: Plane, planes: Mapping[str, Plane], own: Mapping[str, LonLat | None], overrides: Overrides
) -> LonLat | None:
    u, v = own["u"], own["v"]
    # A plain "lon" that is one component's own coordinate is not the centres'.
    named = _named_centres(ds, plane, overrides)
    if named and (planes["u"] != planes["v"] or named.name not in (u and u.name, v and v.name)):
        return named
    if own.get("ssh"):
        return own["ssh"]
    if u is None or v is None or u.lon.ndim == 1:
        return find_lon_lat(ds, plane, [], overrides) or (u and v and LonLat(v.lon, u.lat, "centres"))
    points = earth_centred(u.lon, u.lat)
    shift = -_measured_shift(u, v)[1]
    lower = np.floor(np.arange(ds.sizes[plane[1]]) - shift).astype(int).clip(0, points.shape[1] - 2)
    weight = (np.arange(lower.size) - shift - lower)[None, :, None]
    lon, lat = lon_lat(points[:, lower] * (1 - weight) + points[:, lower + 1] * weight)
    return LonLat(lon % 360 if np.nanmax(u.lon) > 180 else lon, lat, "centres")


def _measured_shift(centres: LonLat, other: LonLat) -> np.ndarray:
    sampled = sample_cells(centres.lon, centres.lat, np.minimum(centres.lon.shape, other.lon.shape))
    away = earth_centred(other.lon[sampled.at], other.lat[sampled.at]) - sampled.place
    with np.errstate(invalid="ignore", divide="ignore"):
        cells = [(away * step).sum(-1) / (step**2).sum(-1) for step in (sampled.along_y, sampled.along_x)]
    return np.array([_half_cells(along[np.isfinite(along)], other.name) for along in cells])


def _half_cells(shifts: np.ndarray, name: Hashable) -> float:
    shift = np.round(2 * np.median(shifts)) / 2 if shifts.size else np.nan
    if not abs(shift) <= 2 or np.quantile(abs(shifts - shift), 0.75) > 0.2:
        raise InputError(
            f"The points of '{name}' are neither the cell centres nor half a cell from them, so the fields "
            "(or grid=) are on different grids. Give the grid file of this very domain, or regrid them."
        )
    return float(shift)


def _shift(ds: xr.Dataset, name: str, own_plane: Plane, own: LonLat | None, plane: Plane, here: LonLat | None) -> Shift:
    if own and here and own.name != here.name and own.lon.ndim == here.lon.ndim == 2:
        shift_y, shift_x = _measured_shift(here, own)
        return shift_y, shift_x
    lines: list[tuple[np.ndarray, np.ndarray] | None] = [None, None]
    if own and here and own.lon.ndim == here.lon.ndim == 1:
        lon, centre = np.unwrap(own.lon, period=360), np.unwrap(here.lon, period=360)
        lines = [(own.lat, here.lat), (lon - 360 * np.round((lon[0] - centre[0]) / 360), centre)]
    shift_y, shift_x = (_shift_along(ds, name, *dims) for dims in zip(own_plane, plane, lines))
    return shift_y, shift_x


def _shift_along(
    ds: xr.Dataset, name: str, dim: Hashable, centre: Hashable, lines: tuple[np.ndarray, np.ndarray] | None
) -> float:
    if lines is None and dim == centre:
        return 0.0
    if lines is None and dim in ds.variables and centre in ds.variables:
        both = coordinate_values(ds.variables[dim]), coordinate_values(ds.variables[centre])
        # Coordinates that only count the points say where each was cut, but not on which side of a centre a face is.
        lines = None if all((np.diff(line) == 1).all() and line[0] % 1 == 0 for line in both) else both
        side = ds[dim].attrs.get("c_grid_axis_shift")
        if lines is None and side is not None:
            return float(side) + both[0][0] - both[1][0]
    if lines is not None:
        count = min(lines[0].size, lines[1].size - 1)
        with np.errstate(invalid="ignore", divide="ignore"):
            return _half_cells((lines[0][:count] - lines[1][:count]) / np.diff(lines[1])[:count], name)
    extra = ds.sizes[dim] - ds.sizes[centre]
    if abs(extra) == 1:
        return -extra / 2
    stated = ds[dim].attrs.get("c_grid_axis_shift", conventions.STAGGERED_DIMS.get(str(dim).lower()))
    if extra == 0 and (stated is not None or str(dim).lower() in ("eta_u", "xi_v")):
        return float(stated or 0.0)
    raise InputError(
        f"Cannot tell where the dim '{dim}' of '{name}' lies relative to '{centre}'. Give both dims "
        "coordinates, or give the grid file as grid=."
    )


@inline_kernel
def _midpoint(before2: float, before: float, after: float, after2: float) -> float:
    """The highest-order value half-way between `before` and `after` that the valid ones allow."""
    if before == before and after == after:
        if before2 == before2 and after2 == after2:
            return (9 * (before + after) - (before2 + after2)) / 16
        return (before + after) / 2
    if after == after:
        return 1.5 * after - 0.5 * after2 if after2 == after2 else after
    return 1.5 * before - 0.5 * before2 if before2 == before2 else before


@kernel
def _to_centres(frames: np.ndarray, water: np.ndarray, axis: int, shift: float, periodic: Periodic) -> np.ndarray:
    """Move frames along one axis onto the cells of `water` (1 or 0), using no face that touches land."""
    result = np.full(water.shape, np.nan, frames.dtype)
    dj, di = 1 - axis, axis
    back = int(np.floor(-shift))
    for frame in range(len(frames)):
        field, wet = frames[frame], water[frame]
        for j in range(wet.shape[0]):
            for i in range(wet.shape[1]):
                if not wet[j, i]:
                    continue
                fj, fi = j + back * dj, i + back * di
                if shift == np.floor(shift):
                    result[frame, j, i] = value_at(field, fj, fi, periodic)
                    continue
                before2, before, after, after2 = np.nan, np.nan, np.nan, np.nan
                open_before = value_at(wet, j - dj, i - di, periodic) != 0
                open_after = value_at(wet, j + dj, i + di, periodic) != 0
                if open_before:
                    before = value_at(field, fj, fi, periodic)
                if open_after:
                    after = value_at(field, fj + dj, fi + di, periodic)
                # Beside land the one open face serves as it is; extrapolating would make a rim.
                if open_before and open_after:
                    if value_at(wet, j - 2 * dj, i - 2 * di, periodic) != 0:
                        before2 = value_at(field, fj - dj, fi - di, periodic)
                    if value_at(wet, j + 2 * dj, i + 2 * di, periodic) != 0:
                        after2 = value_at(field, fj + 2 * dj, fi + 2 * di, periodic)
                result[frame, j, i] = _midpoint(before2, before, after, after2)
    return result


def to_centres(frames: np.ndarray, water: np.ndarray, shift: Shift, periodic: Periodic) -> np.ndarray:
    """(frame, y, x) values on staggered points, at the centres of the cells where `water` is true."""
    water = np.ascontiguousarray(water).view(np.uint8)
    moves = [axis for axis in (0, 1) if shift[axis] or frames.shape[axis + 1] != water.shape[axis + 1]]
    if len(moves) == 2:
        halfway = np.ones((*water.shape[:2], frames.shape[2]), np.uint8)
        frames = _to_centres(frames, halfway, 0, shift[0], periodic)
    axis = moves[-1] if moves else 1
    return _to_centres(frames, water, axis, shift[axis], periodic)


def still_cells(frames: np.ndarray, shape: tuple[int, int], shift: Shift) -> np.ndarray:
    """The mean of the faces around each centre, with NaN as 0: exactly 0 in a land cell."""
    result = np.nan_to_num(frames)
    for axis in (0, 1):
        position = np.arange(shape[axis]) - shift[axis]
        sides = [np.take(result, side(position).astype(int), axis + 1, mode="clip") for side in (np.floor, np.ceil)]
        result = (sides[0] + sides[1]) / 2
    return np.ascontiguousarray(result)
