"""Geometry of a standard ensemble: metrics, periodicity, positions and distance."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeVar

import numpy as np
import xarray as xr
from dask.base import tokenize

from xeddy.core.sharing import SentWithoutCaches
from xeddy.errors import InputError
from xeddy.kernels import stencil

if TYPE_CHECKING:
    from scipy.spatial import KDTree

Distance = TypeVar("Distance", float, np.ndarray)

EARTH_RADIUS = 6_371_000.0
EARTH_ROTATION = 7.292115e-5
GRAVITY = 9.80665

LON_ATTRS = {"standard_name": "longitude", "units": "degrees_east"}
LAT_ATTRS = {"standard_name": "latitude", "units": "degrees_north"}
SPREAD_RATIO_ATTRS = {"long_name": "posterior spread over prior spread", "units": "1"}
# Above this spread ratio, the floes have said next to nothing.
UNOBSERVED = 0.9
GRID_COORDINATES = ("y", "x", "lat", "lon", "cell_dx", "cell_dy", "crs")


class Metric(NamedTuple):
    """What kernels need to turn index steps into metres, as (y, x) arrays.

    `bend_x` is d(dx)/dy / dx, which is -tan(latitude) / R on the sphere, and `bend_y` is d(dy)/dx / dy.
    """

    per_dx: np.ndarray
    per_dy: np.ndarray
    bend_x: np.ndarray
    bend_y: np.ndarray
    area: np.ndarray


@dataclass(frozen=True, eq=False)
class Grid(SentWithoutCaches):
    """An orthogonal grid whose y axis lies a quarter turn anticlockwise from its x axis.

    It is a plane (`lon` is None), rectilinear in longitude and latitude (`lon` is 1-D) or curvilinear
    (`lon` is 2-D). A curvilinear grid with `in_metres` is a map projection. A period is 0 along an axis that does not
    wrap, which is the form that kernels and users' criteria take.
    """

    x: np.ndarray
    y: np.ndarray
    in_metres: bool
    period_x: float = 0.0
    period_y: float = 0.0
    lon: np.ndarray | None = None
    lat: np.ndarray | None = None
    cell_dx: np.ndarray | None = None
    cell_dy: np.ndarray | None = None

    @classmethod
    def from_dataset(cls, ds: xr.Dataset | xr.DataArray) -> Self:
        """The grid of a standard ensemble, a catalog or a map made from either."""
        if not all(axis in ds.coords and ds[axis].ndim == 1 and ds[axis].size > 1 for axis in "xy"):
            raise InputError("The grid's coordinates x and y are missing. Keep them when you select or drop.")
        x, y = (np.asarray(ds[axis].values, float) for axis in "xy")
        if not ((np.diff(x) > 0).all() and (np.diff(y) > 0).all()):
            raise InputError("x or y was reordered after xeddy made this. Reorder the final map instead.")
        periods = period_of(x, ds["x"].attrs.get("modulo")), period_of(y, ds["y"].attrs.get("modulo"))
        if ds["x"].attrs.get("units") == "degrees_east":
            return cls(x, y, False, *periods, lon=coordinate_values(ds["lon"].variable), lat=y)
        known: dict[str, Any] = {
            name: coordinate_values(ds[name].variable.transpose("y", "x", missing_dims="ignore"))
            for name in ("lon", "lat", "cell_dx", "cell_dy")
            if name in ds.coords
        }
        return cls(x, y, ds["x"].attrs.get("units") == "m", *periods, **known)

    def __dask_tokenize__(self) -> str:
        return self._token

    @cached_property
    def _token(self) -> str:
        return tokenize(self.__getstate__())

    @property
    def shape(self) -> tuple[int, int]:
        return self.y.size, self.x.size

    @property
    def periodic(self) -> stencil.Periodic:
        return self.period_y > 0, self.period_x > 0

    @property
    def rectilinear_lonlat(self) -> bool:
        return self.lon is not None and self.lon.ndim == 1

    @property
    def on_sphere(self) -> bool:
        """Whether distances are great circles. A periodic box is a plane wherever it is said to lie."""
        return self.lon is not None and not (self.in_metres and any(self.periodic))

    @property
    def position_names(self) -> tuple[str, ...]:
        """The coordinates in which a position on this grid is reported."""
        return (("x", "y") if self.in_metres else ()) + (("lon", "lat") if self.lon is not None else ())

    # Metrics

    @cached_property
    def cell_sides(self) -> tuple[np.ndarray, np.ndarray]:
        """Metres per index step along x and along y, as arrays that broadcast to (y, x)."""
        if self.cell_dx is not None and self.cell_dy is not None:
            return self.cell_dx, self.cell_dy
        if self.on_sphere and not self.rectilinear_lonlat:
            # At a fold's pivot both neighbours are the same cell, which gives no length.
            dx, dy = (np.linalg.norm(along, axis=0) for along in self.tangents())
            return np.where(dx > 1e-4 * np.nanmedian(dx), dx, np.nan), np.where(
                dy > 1e-4 * np.nanmedian(dy), dy, np.nan
            )
        dx, dy = _spacing(self.x, self.period_x)[None, :], _spacing(self.y, self.period_y)[:, None]
        if not self.on_sphere:
            return dx, dy
        cos_lat = np.where(abs(self.y) < 90 - 1e-6, np.cos(np.radians(self.y)), np.nan)[:, None]
        return EARTH_RADIUS * np.radians(dx) * cos_lat, EARTH_RADIUS * np.radians(dy)

    def tangents(self) -> tuple[np.ndarray, np.ndarray]:
        """The Earth-centred (3, y, x) displacement of one index step along x and along y."""
        steps = [stencil.differences(component, self.periodic) for component in self._earth_centred]
        return np.array([step[0] for step in steps]), np.array([step[1] for step in steps])

    @cached_property
    def metric(self) -> Metric:
        dx, dy = (np.array(np.broadcast_to(side, self.shape), float, order="C") for side in self.cell_sides)
        dx[~(dx > 0)] = np.nan
        dy[~(dy > 0)] = np.nan
        area = dx * dy
        if not self.on_sphere:
            bend_x = bend_y = np.zeros(self.shape)
        elif self.rectilinear_lonlat:
            bend_x = np.repeat(-np.tan(np.radians(self.y))[:, None] / EARTH_RADIUS, self.x.size, axis=1)
            bend_y = np.zeros(self.shape)
        else:
            bend_x = stencil.differences(dx, self.periodic)[1] / area
            bend_y = stencil.differences(dy, self.periodic)[0] / area
        return Metric(np.reciprocal(dx, out=dx), np.reciprocal(dy, out=dy), bend_x, bend_y, area)

    @cached_property
    def _longer_side(self) -> np.ndarray:
        return np.fmax(*self.cell_sides)

    @cached_property
    def cell_size(self) -> float:
        """The longer side of a typical cell, in metres."""
        return float(np.nanmedian(self._longer_side))

    @cached_property
    def _uniform(self) -> bool:
        return bool(np.nanmax(self._longer_side) < 1.001 * np.nanmin(self._longer_side))

    def cell_size_at(self, points: np.ndarray) -> np.ndarray:
        """The longer side of the cell under each point."""
        if self._uniform:
            return np.full(len(points), self.cell_size)
        return np.nan_to_num(self._longer_side[self.nearest_cell(points)], nan=self.cell_size)

    # Latitude

    @property
    def latitude(self) -> np.ndarray | None:
        """Degrees north, as an array that broadcasts to (y, x)."""
        if self.lat is None:
            return None
        return self.lat[:, None] if self.lat.ndim == 1 else np.atleast_2d(self.lat)

    @property
    def coriolis(self) -> np.ndarray:
        """The Coriolis parameter, as an array that broadcasts to (y, x)."""
        if self.latitude is None:
            raise InputError(
                "Turning height into velocity needs a latitude, and this plane has none. "
                "Give one, as in ds.eddy.standardize(latitude=45)."
            )
        return 2 * EARTH_ROTATION * np.sin(np.radians(self.latitude))

    def hemisphere(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """+1 north of the equator and on a plane with no latitude, -1 south of it."""
        if self.latitude is None:
            return np.ones(row.shape, np.int8)
        j, i = (np.rint(index).astype(int) % size for index, size in zip((row, column), self.shape))
        return np.where(np.broadcast_to(self.latitude, self.shape)[j, i] < 0, -1, 1).astype(np.int8)

    @cached_property
    def bearing(self) -> tuple[np.ndarray, np.ndarray]:
        """The cosine and sine of the angle from east to the x axis of a curvilinear grid."""
        assert self.lon is not None and self.lat is not None
        x, y, z = self.tangents()[0]
        lon, lat = np.radians(self.lon), np.radians(self.lat)
        east = y * np.cos(lon) - x * np.sin(lon)
        north = z * np.cos(lat) - (x * np.cos(lon) + y * np.sin(lon)) * np.sin(lat)
        return east / np.hypot(east, north), north / np.hypot(east, north)

    # Positions

    @cached_property
    def _earth_centred(self) -> np.ndarray:
        assert self.lon is not None and self.latitude is not None
        return np.ascontiguousarray(np.moveaxis(earth_centred(self.lon, self.latitude), -1, 0))

    @cached_property
    def _west(self) -> float:
        """The low end of the input's longitude convention."""
        assert self.lon is not None
        low, high = np.nanmin(self.lon), np.nanmax(self.lon)
        if low >= -180 and high <= 180:
            return -180.0
        return 0.0 if low >= 0 and high <= 360 else float(low)

    def wrapped(self, positions: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Positions brought into the periodic box and into the input's longitude convention."""
        ranges = {"x": (self.x[0], self.period_x), "y": (self.y[0], self.period_y)}
        if self.lon is not None:
            ranges["lon"] = (self._west, 360.0)
        result = dict(positions)
        for name, (start, period) in ranges.items():
            if name in result and period:
                result[name] = result[name] - period * np.floor((result[name] - start) / period)
        return result

    def positions(self, row: np.ndarray, column: np.ndarray) -> dict[str, np.ndarray]:
        """Coordinates at fractional indices. They run on past a periodic edge; see `wrapped`."""
        x, y = _coordinate_at(self.x, self.period_x, column), _coordinate_at(self.y, self.period_y, row)
        if self.rectilinear_lonlat:
            return {"lon": x, "lat": y}
        result = {"x": x, "y": y} if self.in_metres else {}
        if self.lon is not None:
            vectors = [stencil.sample(component, row, column, self.periodic) for component in self._earth_centred]
            result["lon"], result["lat"] = lon_lat(np.stack(vectors, axis=-1))
        return result

    def indices(self, positions: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The fractional (row, column) of positions: the inverse of `positions`."""
        if self.rectilinear_lonlat:
            middle = (self.x[0] + self.x[-1]) / 2
            x, y = middle + (positions["lon"] - middle + 180) % 360 - 180, positions["lat"]
        elif "x" in positions:
            x, y = positions["x"], positions["y"]
        else:
            return self._curvilinear_indices(earth_centred(positions["lon"], positions["lat"]))
        return _index_of(self.y, self.period_y, y), _index_of(self.x, self.period_x, x)

    def _curvilinear_indices(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        j, i = self.nearest_cell(points)
        away = points.T - self._earth_centred[:, j, i]
        along_x, along_y = (tangent[:, j, i] for tangent in self._tangents)
        return (j + (away * along_y).sum(0) / (along_y**2).sum(0), i + (away * along_x).sum(0) / (along_x**2).sum(0))

    @cached_property
    def _tangents(self) -> tuple[np.ndarray, np.ndarray]:
        return self.tangents()

    def cells_at(self, positions: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The (row, column) of the cell under each position, or of the nearest cell on the edge."""
        return self.cells_of(*self.indices(positions))

    def cells_of(self, row: np.ndarray, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Likewise for fractional indices."""
        row, column = (
            np.rint(index).astype(int) % size if periodic else np.clip(np.rint(index), 0, size - 1).astype(int)
            for index, size, periodic in zip((row, column), self.shape, self.periodic)
        )
        return row, column

    def contains(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """Whether fractional indices lie in a cell of the grid."""
        inside = np.isfinite(row + column)
        for index, size, periodic in zip((row, column), self.shape, self.periodic):
            inside &= periodic or (index >= -0.5) & (index <= size - 0.5)
        return inside

    # Distance

    def points(self, positions: Mapping[str, np.ndarray]) -> np.ndarray:
        """Positions as the (..., 3) points that `xeddy.kernels.neighbors` works on."""
        if self.on_sphere:
            return earth_centred(positions["lon"], positions["lat"])
        return np.stack(np.broadcast_arrays(positions["x"], positions["y"], 0.0), axis=-1)

    def positions_of(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """The inverse of `points`."""
        return dict(zip(("lon", "lat"), lon_lat(points))) if self.on_sphere else dict(zip("xy", points.T))

    @property
    def periods(self) -> np.ndarray:
        """The period of each axis of `points`, or 0."""
        return np.zeros(3) if self.on_sphere else np.array([self.period_x, self.period_y, 0.0])

    def chord(self, distance: Distance) -> Distance:
        """The straight distance between points that are `distance` apart along the surface."""
        if not self.on_sphere:
            return distance
        return 2 * EARTH_RADIUS * np.sin(np.minimum(distance / (2 * EARTH_RADIUS), np.pi / 2))

    def offsets(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """The shortest vectors between points."""
        step, periods = end - start, self.periods
        return step - periods * np.rint(step / np.where(periods > 0, periods, np.inf))

    def directions(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Unit vectors at (n, 3) points: east and north on the sphere, and along x and y on a plane."""
        if not self.on_sphere:
            return np.broadcast_to([1.0, 0, 0], points.shape), np.broadcast_to([0, 1.0, 0], points.shape)
        lon, lat = lon_lat(points)
        return earth_centred(lon + 90, 0 * lat) / EARTH_RADIUS, earth_centred(lon, lat + 90) / EARTH_RADIUS

    def distance(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Metres along the surface between points."""
        return self.arc(np.linalg.norm(self.offsets(start, end), axis=-1))

    def arc(self, chord: np.ndarray) -> np.ndarray:
        """The inverse of `chord`."""
        if not self.on_sphere:
            return chord
        return 2 * EARTH_RADIUS * np.arcsin(np.minimum(chord / (2 * EARTH_RADIUS), 1.0))

    @property
    def centres(self) -> dict[str, np.ndarray]:
        """The cells' positions, as arrays that broadcast to (y, x)."""
        centres = {"x": self.x[None, :], "y": self.y[:, None]}
        if self.lon is not None and self.latitude is not None:
            centres |= {"lon": np.atleast_2d(self.lon), "lat": self.latitude}
        return centres

    @cached_property
    def nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """The flat index and the point of every cell whose place is known."""
        points = self.points(self.centres).reshape(-1, 3)
        known = np.flatnonzero(np.isfinite(points).all(axis=1))
        return known, points if known.size == len(points) else points[known]

    @cached_property
    def _tree(self) -> "KDTree":
        from scipy.spatial import KDTree

        return KDTree(self.nodes[1], balanced_tree=False)

    def nearest_cell(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (row, column) of the cell nearest to each point."""
        return np.divmod(self.nodes[0][self._tree.query(points)[1]], self.x.size)


def earth_centred(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Degrees as (..., 3) metres from the Earth's centre."""
    lon, lat = np.radians(lon), np.radians(lat)
    components = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
    return EARTH_RADIUS * np.stack(np.broadcast_arrays(*components), axis=-1)


def lon_lat(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverse of `earth_centred`, for vectors of any length."""
    x, y, z = np.moveaxis(points, -1, 0)
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def load_coordinate(coordinate: xr.Variable) -> xr.Variable:
    """Coordinates are metadata, so a chunked one is read at once, outside the user's scheduler."""
    if coordinate.chunks is None:
        return coordinate
    from dask.distributed import futures_of

    # What is persisted on a cluster can only be fetched through its client.
    return coordinate.compute(scheduler=None if futures_of(coordinate.data) else "synchronous")


def coordinate_values(coordinate: xr.Variable) -> np.ndarray:
    return np.asarray(load_coordinate(coordinate).values, float, order="C")


def period_of(values: np.ndarray, modulo: float | str | None) -> float:
    """`modulo` where the ascending `values` fill it, and 0 where they are only a part of it."""
    if modulo is None:
        return 0.0
    seam = float(modulo) - (values[-1] - values[0])
    return float(modulo) if 0 < seam < 1.5 * max(values[1] - values[0], values[-1] - values[-2]) else 0.0


def plane_coordinate(axis: str, values: np.ndarray, period: float | None = None) -> xr.Variable:
    """The standard x or y of a plane or a map."""
    attrs = {"axis": axis.upper(), "units": "m", "standard_name": f"projection_{axis}_coordinate"}
    return xr.Variable(axis, values, attrs | ({"modulo": float(period)} if period else {}))


def grid_coordinates(ds: xr.Dataset | xr.DataArray) -> dict[Hashable, xr.Variable]:
    """The coordinates that a result needs to know its grid."""
    return {name: ds[name].variable for name in GRID_COORDINATES if name in ds.coords}


def _spacing(values: np.ndarray, period: float) -> np.ndarray:
    """The coordinate's change per index step, by the stencil that fields get."""
    step = (values[-1] - values[0]) / (values.size - 1)
    seam_is_even = not period or abs(period - step * values.size) < 1e-3 * step
    # Coordinates stored as float32 are even only to rounding, which differences would amplify.
    tolerance = min(0.01 * step, 2e-7 * abs(values).max())
    if seam_is_even and abs(values - values[0] - step * np.arange(values.size)).max() <= tolerance:
        return np.full(values.size, step)
    if not period:
        return stencil.differences(np.stack([values, values]), (False, False))[0][0]
    padded = np.concatenate([values[-2:] - period, values, values[:2] + period])
    return stencil.differences(np.stack([padded, padded]), (False, False))[0][0, 2:-2]


def _coordinate_at(values: np.ndarray, period: float, indices: np.ndarray) -> np.ndarray:
    """An axis's coordinate at fractional indices, continued past both ends."""
    indices = np.where(np.isfinite(indices), indices, np.nan)
    turns = np.floor(indices / values.size) if period else 0.0
    within, ends = indices - turns * values.size, np.append(values, values[0] + period) if period else values
    cell = np.fmin(np.fmax(within, 0), ends.size - 2).astype(int)
    return ends[cell] + (within - cell) * np.diff(ends)[cell] + turns * period


def _index_of(values: np.ndarray, period: float, position: np.ndarray) -> np.ndarray:
    if period:
        values, position = np.append(values, values[0] + period), values[0] + (position - values[0]) % period
    cell = np.clip(np.searchsorted(values, position) - 1, 0, values.size - 2)
    return cell + (position - values[cell]) / (values[cell + 1] - values[cell])
