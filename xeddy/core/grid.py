"""The geometry of a horizontal grid: the sizes of its cells, its periodicity, and places and distances on it.

A place can be given in three ways, and `Grid` converts between them:

- **Indices** are a `row` along y and a `column` along x. They may be fractional, and whole numbers are the centres of
  cells. Kernels work in indices.
- **Positions** are what users see: a dict of coordinate arrays, with "x" and "y" in metres, or "lon" and "lat" in
  degrees, or all four on a map projection.
- **Points** are (..., 3) Cartesian vectors in metres: from the Earth's centre on a sphere, and (x, y, 0) on a plane.
  Distances and searches for neighbours use points, so that neither the date line nor a pole is special.

    indices --Grid.positions--> positions --Grid.points--------> points
    indices <--Grid.indices---- positions <--Grid.positions_of-- points
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeVar

import numpy as np
import xarray as xr
from dask.base import tokenize

from xeddy.core.axis import coordinate_at, index_of, nearest_index, spacing
from xeddy.core.earth import EARTH_RADIUS, EARTH_ROTATION, earth_centred, lon_lat
from xeddy.core.grid_coordinates import coordinate_values, period_of
from xeddy.core.sharing import SentWithoutCaches
from xeddy.errors import InputError
from xeddy.kernels import stencil

if TYPE_CHECKING:
    from scipy.spatial import KDTree

Distance = TypeVar("Distance", float, np.ndarray)


class Metric(NamedTuple):
    """The (y, x) arrays with which kernels turn differences between cells into derivatives in metres.

    With dx and dy the sides of a cell, `bend_x` and `bend_y` are the metric terms that curved coordinates add to
    vorticity and strain. On a longitude-latitude grid, `bend_x` is -tan(latitude) / R and `bend_y` is 0.
    """

    per_dx: np.ndarray  # 1 / dx, in 1/m
    per_dy: np.ndarray  # 1 / dy, in 1/m
    bend_x: np.ndarray  # d(dx)/dy / dx, in 1/m
    bend_y: np.ndarray  # d(dy)/dx / dy, in 1/m
    area: np.ndarray  # dx dy, in m2


@dataclass(frozen=True, eq=False)
class Grid(SentWithoutCaches):
    """An orthogonal grid whose y axis lies a quarter turn anticlockwise from its x axis.

    It is a plane (`lon` is None), rectilinear in longitude and latitude (`lon` is 1-D) or curvilinear (`lon` is 2-D).
    A curvilinear grid whose x and y are `in_metres` is a map projection.
    """

    x: np.ndarray  # (x,), ascending: metres, degrees east, or on a curvilinear grid perhaps just indices
    y: np.ndarray  # (y,), ascending
    in_metres: bool  # whether x and y are lengths
    # A period is 0 along an axis that does not wrap, which is the form that kernels and users' criteria take.
    period_x: float = 0.0
    period_y: float = 0.0
    lon: np.ndarray | None = None
    lat: np.ndarray | None = None  # A plane may have a latitude too, for its Coriolis parameter.
    # These are the sides of the cells in metres, if the input states them.
    cell_dx: np.ndarray | None = None
    cell_dy: np.ndarray | None = None

    @classmethod
    def from_dataset(cls, ds: xr.Dataset | xr.DataArray) -> Self:
        """Return the grid of a standard ensemble, of a catalog, or of a map that was made from either."""
        if not all(name in ds.coords and ds[name].ndim == 1 and ds[name].size > 1 for name in ("x", "y")):
            raise InputError("The grid's coordinates x and y are missing. Keep them when you select or drop.")
        x = np.asarray(ds["x"].values, float)
        y = np.asarray(ds["y"].values, float)
        if not ((np.diff(x) > 0).all() and (np.diff(y) > 0).all()):
            raise InputError("x or y was reordered after xeddy made this. Reorder the final map instead.")
        period_x = period_of(x, ds["x"].attrs.get("modulo"))
        period_y = period_of(y, ds["y"].attrs.get("modulo"))
        x_units = ds["x"].attrs.get("units")
        if x_units == "degrees_east":
            lon = coordinate_values(ds["lon"].variable)
            return cls(x, y, in_metres=False, period_x=period_x, period_y=period_y, lon=lon, lat=y)
        optional: dict[str, Any] = {
            name: coordinate_values(ds[name].variable.transpose("y", "x", missing_dims="ignore"))
            for name in ("lon", "lat", "cell_dx", "cell_dy")
            if name in ds.coords
        }
        return cls(x, y, in_metres=x_units == "m", period_x=period_x, period_y=period_y, **optional)

    def __dask_tokenize__(self) -> str:
        return self._token

    @cached_property
    def _token(self) -> str:
        """A hash of the fields, by which dask knows two equal grids for the same."""
        return tokenize(self.__getstate__())

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return self.y.size, self.x.size

    @property
    def periodic(self) -> stencil.Periodic:
        """Whether the grid wraps around along y, and whether it does along x."""
        return self.period_y > 0, self.period_x > 0

    @property
    def rectilinear_lonlat(self) -> bool:
        """Whether x is the longitude and y the latitude."""
        return self.lon is not None and self.lon.ndim == 1

    @property
    def on_sphere(self) -> bool:
        """Whether distances are great circles. A periodic box in metres is a plane, wherever it is said to lie."""
        is_periodic_box = self.in_metres and any(self.periodic)
        return self.lon is not None and not is_periodic_box

    @property
    def position_names(self) -> tuple[str, ...]:
        """The names of the coordinates in which a position on this grid is reported."""
        names = []
        if self.in_metres:
            names += ["x", "y"]
        if self.lon is not None:
            names += ["lon", "lat"]
        return tuple(names)

    def as_plane(self) -> Self:
        """Return a grid in metres without its longitudes and latitudes, so that a map projection counts as a plane."""
        return replace(self, lon=None, lat=None)

    # The sizes of cells

    @cached_property
    def cell_sides(self) -> tuple[np.ndarray, np.ndarray]:
        """The metres per index step along x and along y, as two arrays that broadcast to (y, x)."""
        if self.cell_dx is not None and self.cell_dy is not None:
            return self.cell_dx, self.cell_dy
        if self.on_sphere and not self.rectilinear_lonlat:
            along_x, along_y = self.tangents()
            return _tangent_length(along_x), _tangent_length(along_y)
        dx = spacing(self.x, self.period_x)[None, :]
        dy = spacing(self.y, self.period_y)[:, None]
        if not self.on_sphere:
            return dx, dy
        is_off_pole = abs(self.y) < 90 - 1e-6
        cos_lat = np.where(is_off_pole, np.cos(np.radians(self.y)), np.nan)[:, None]
        return EARTH_RADIUS * np.radians(dx) * cos_lat, EARTH_RADIUS * np.radians(dy)

    def tangents(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the Earth-centred (3, y, x) displacements, in metres, of one index step along x and along y."""
        along_x, along_y = zip(*(stencil.differences(component, self.periodic) for component in self._earth_centred))
        return np.array(along_x), np.array(along_y)

    @cached_property
    def metric(self) -> Metric:
        """The factors that derivatives need. They are NaN in a cell that has no size."""
        dx = np.array(np.broadcast_to(self.cell_sides[0], self.shape), float, order="C")
        dy = np.array(np.broadcast_to(self.cell_sides[1], self.shape), float, order="C")
        dx[dx <= 0] = np.nan
        dy[dy <= 0] = np.nan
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
    def _has_one_cell_size(self) -> bool:
        return bool(np.nanmax(self._longer_side) < 1.001 * np.nanmin(self._longer_side))

    def cell_size_at(self, points: np.ndarray) -> np.ndarray:
        """Return the longer side, in metres, of the cell under each of the (n, 3) points."""
        if self._has_one_cell_size:
            return np.full(len(points), self.cell_size)
        return np.nan_to_num(self._longer_side[self.nearest_cell(points)], nan=self.cell_size)

    # Latitude and direction

    @property
    def latitude(self) -> np.ndarray | None:
        """The degrees north, as an array that broadcasts to (y, x), or None on a plane that has no latitude."""
        if self.lat is None:
            return None
        return self.lat[:, None] if self.lat.ndim == 1 else np.atleast_2d(self.lat)

    @property
    def coriolis(self) -> np.ndarray:
        """The Coriolis parameter in 1/s, as an array that broadcasts to (y, x). A grid with no latitude is refused."""
        if self.latitude is None:
            raise InputError(
                "Turning height into velocity needs a latitude, and this plane has none. "
                "Give one, as in ds.eddy.standardize(latitude=45)."
            )
        return 2 * EARTH_ROTATION * np.sin(np.radians(self.latitude))

    def hemisphere(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """Return -1 for the indices that lie south of the equator, and +1 for others. With no latitude all are +1."""
        if self.latitude is None:
            return np.ones(row.shape, np.int8)
        j = np.rint(row).astype(int) % self.y.size
        i = np.rint(column).astype(int) % self.x.size
        latitude = np.broadcast_to(self.latitude, self.shape)[j, i]
        return np.where(latitude < 0, -1, 1).astype(np.int8)

    @cached_property
    def bearing(self) -> tuple[np.ndarray, np.ndarray]:
        """The (y, x) cosine and sine of the angle, anticlockwise from east, of a curvilinear grid's x axis."""
        assert self.lon is not None and self.lat is not None
        along_x, _ = self.tangents()
        x, y, z = along_x
        lon = np.radians(self.lon)
        lat = np.radians(self.lat)
        east = y * np.cos(lon) - x * np.sin(lon)
        north = z * np.cos(lat) - (x * np.cos(lon) + y * np.sin(lon)) * np.sin(lat)
        length = np.hypot(east, north)
        return east / length, north / length

    # Indices and positions

    @cached_property
    def _earth_centred(self) -> np.ndarray:
        """The centres of the cells, as (3, y, x) metres from the Earth's centre."""
        assert self.lon is not None and self.latitude is not None
        return np.ascontiguousarray(np.moveaxis(earth_centred(self.lon, self.latitude), -1, 0))

    @cached_property
    def _lowest_longitude(self) -> float:
        """The longitude at which the input's convention starts: -180, 0, or else the grid's own lowest."""
        assert self.lon is not None
        lowest = np.nanmin(self.lon)
        highest = np.nanmax(self.lon)
        if lowest >= -180 and highest <= 180:
            return -180.0
        if lowest >= 0 and highest <= 360:
            return 0.0
        return float(lowest)

    def wrapped(self, positions: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Return the positions, moved by whole periods into the periodic box and the input's range of longitude."""
        start_and_period = {"x": (self.x[0], self.period_x), "y": (self.y[0], self.period_y)}
        if self.lon is not None:
            start_and_period["lon"] = (self._lowest_longitude, 360.0)
        wrapped = dict(positions)
        for name, (start, period) in start_and_period.items():
            if name in wrapped and period:
                wrapped[name] = wrapped[name] - period * np.floor((wrapped[name] - start) / period)
        return wrapped

    def positions(self, row: np.ndarray, column: np.ndarray) -> dict[str, np.ndarray]:
        """Return the positions at fractional indices. They run on past a periodic edge; see `wrapped`."""
        x = coordinate_at(self.x, self.period_x, column)
        y = coordinate_at(self.y, self.period_y, row)
        if self.rectilinear_lonlat:
            return {"lon": x, "lat": y}
        positions = {"x": x, "y": y} if self.in_metres else {}
        if self.lon is not None:
            components = [stencil.sample(component, row, column, self.periodic) for component in self._earth_centred]
            positions["lon"], positions["lat"] = lon_lat(np.stack(components, axis=-1))
        return positions

    def indices(self, positions: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Return the fractional row and column of positions. This is the inverse of `positions`."""
        if self.rectilinear_lonlat:
            # Longitudes are moved by whole turns to within 180 degrees of the grid's middle.
            middle = (self.x[0] + self.x[-1]) / 2
            x = middle + (positions["lon"] - middle + 180) % 360 - 180
            y = positions["lat"]
        elif "x" in positions:
            x = positions["x"]
            y = positions["y"]
        else:
            return self._curvilinear_indices(earth_centred(positions["lon"], positions["lat"]))
        return index_of(self.y, self.period_y, y), index_of(self.x, self.period_x, x)

    def _curvilinear_indices(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the fractional row and column of (n, 3) points, by projecting each on its nearest cell's axes."""
        j, i = self.nearest_cell(points)
        offset = points.T - self._earth_centred[:, j, i]
        along_x = self._cached_tangents[0][:, j, i]
        along_y = self._cached_tangents[1][:, j, i]
        row = j + (offset * along_y).sum(axis=0) / (along_y**2).sum(axis=0)
        column = i + (offset * along_x).sum(axis=0) / (along_x**2).sum(axis=0)
        return row, column

    @cached_property
    def _cached_tangents(self) -> tuple[np.ndarray, np.ndarray]:
        """The result of `tangents`. It is large, so only the search for indices, which needs it often, keeps it."""
        return self.tangents()

    def cells_at(self, positions: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Return the row and column of the cell under each position, or of the nearest cell on the grid's edge."""
        return self.cells_of(*self.indices(positions))

    def cells_of(self, row: np.ndarray, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Round fractional indices to the row and column of their cell, or of the nearest cell on the grid's edge."""
        periodic_y, periodic_x = self.periodic
        return nearest_index(row, self.y.size, periodic_y), nearest_index(column, self.x.size, periodic_x)

    def contains(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """Say whether fractional indices lie in a cell of the grid. Along a periodic axis, any finite index does."""
        inside = np.isfinite(row + column)
        for index, size, periodic in zip((row, column), self.shape, self.periodic):
            if not periodic:
                inside &= (index >= -0.5) & (index <= size - 0.5)
        return inside

    @property
    def centres(self) -> dict[str, np.ndarray]:
        """The positions of the cells' centres, as arrays that broadcast to (y, x)."""
        centres = {"x": self.x[None, :], "y": self.y[:, None]}
        if self.lon is not None and self.latitude is not None:
            centres |= {"lon": np.atleast_2d(self.lon), "lat": self.latitude}
        return centres

    # Points and distances

    def points(self, positions: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return positions as the (..., 3) points, in metres, that `xeddy.kernels.neighbors` works on."""
        if self.on_sphere:
            return earth_centred(positions["lon"], positions["lat"])
        return np.stack(np.broadcast_arrays(positions["x"], positions["y"], 0.0), axis=-1)

    def positions_of(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Return the positions of (n, 3) points: "lon" and "lat" on the sphere, and "x" and "y" on a plane."""
        if self.on_sphere:
            lon, lat = lon_lat(points)
            return {"lon": lon, "lat": lat}
        return {"x": points.T[0], "y": points.T[1]}

    @property
    def periods(self) -> np.ndarray:
        """The period, in metres, of each of a point's three components, or 0 for one that does not wrap."""
        return np.zeros(3) if self.on_sphere else np.array([self.period_x, self.period_y, 0.0])

    def chord(self, distance: Distance) -> Distance:
        """Return the length of the straight line between points that are `distance` apart along the surface."""
        if not self.on_sphere:
            return distance
        return 2 * EARTH_RADIUS * np.sin(np.minimum(distance / (2 * EARTH_RADIUS), np.pi / 2))

    def arc(self, chord: np.ndarray) -> np.ndarray:
        """Return the distance along the surface between points that are `chord` apart in a straight line."""
        if not self.on_sphere:
            return chord
        return 2 * EARTH_RADIUS * np.arcsin(np.minimum(chord / (2 * EARTH_RADIUS), 1.0))

    def offsets(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Return the shortest (..., 3) vectors from the points `start` to `end`, which may cross a periodic edge."""
        offsets = end - start
        periods = self.periods
        turns = np.rint(offsets / np.where(periods > 0, periods, np.inf))
        return offsets - periods * turns

    def distance(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Return the metres along the surface between the (..., 3) points `start` and `end`."""
        return self.arc(np.linalg.norm(self.offsets(start, end), axis=-1))

    def directions(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return two unit vectors at each of the (n, 3) points: east and north, or on a plane along x and along y."""
        if not self.on_sphere:
            return np.broadcast_to([1.0, 0, 0], points.shape), np.broadcast_to([0, 1.0, 0], points.shape)
        lon, lat = lon_lat(points)
        # From the Earth's centre, east points to the equator a quarter turn on, and north to 90 degrees further north.
        east = earth_centred(lon + 90, 0 * lat) / EARTH_RADIUS
        north = earth_centred(lon, lat + 90) / EARTH_RADIUS
        return east, north

    @cached_property
    def nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """The flat (n,) indices and the (n, 3) points of all cells whose place is known."""
        points = self.points(self.centres).reshape(-1, 3)
        known = np.flatnonzero(np.isfinite(points).all(axis=1))
        if known.size < len(points):
            points = points[known]
        return known, points

    @cached_property
    def _tree(self) -> "KDTree":
        """A search tree of the points in `nodes`."""
        from scipy.spatial import KDTree

        _, points = self.nodes
        return KDTree(points, balanced_tree=False)

    def nearest_cell(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the row and column of the cell whose centre is nearest to each of the (..., 3) points."""
        flat_indices, _ = self.nodes
        _, nearest = self._tree.query(points)
        return np.divmod(flat_indices[nearest], self.x.size)


def _tangent_length(tangent: np.ndarray) -> np.ndarray:
    """Return the (y, x) lengths of (3, y, x) vectors, with NaN for one that has next to no length.

    That happens at the pivot of a tripolar grid's fold, where both neighbours of a cell are the same cell.
    """
    length = np.linalg.norm(tangent, axis=0)
    return np.where(length > 1e-4 * np.nanmedian(length), length, np.nan)
