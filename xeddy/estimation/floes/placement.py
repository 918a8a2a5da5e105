"""Selects fixes, and puts them on the plane that the flow is estimated on.

A `table` here is trajectories as they were read: `id` and `time`, with `lon` and `lat` or `x` and `y` or both, and
perhaps `u_wind`, `v_wind`, `area` and `angle`. It is sorted by `id` and `time`, and each row is a *fix*: one
measured position of a floe.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import times, units
from xeddy.core.earth import earth_centred, lon_lat
from xeddy.errors import InputError
from xeddy.estimation.priors.fourier import Domain, GridMapping
from xeddy.io.grids.geometry import inside_degrees, region_is_in_degrees
from xeddy.io.grids.overrides import check_region

# The limits of a region's sides, in metres. A local stereographic map is within 2.5% of true scale out to the corners
# of the largest region.
LONGEST_SIDE = 3000e3
SHORTEST_SIDE = 60e3

# A region is widened until its longer side is at most this many times its shorter side.
_MOST_ASPECT_RATIO = 4
# The periodic box is larger than the region by this share of the longer side, and by this many metres at least. The
# margin keeps the region's opposite sides, which the box joins, from being correlated.
_MARGIN_SHARE = 0.2
_LEAST_MARGIN = 80e3
# The difference in latitude, in degrees, from which the direction of north on a map is found.
_LATITUDE_NUDGE = 1e-4


def select_fixes(
    table: pd.DataFrame, region: Sequence[units.Length] | None, start: times.Moment | None, end: times.Moment | None
) -> pd.DataFrame:
    """Return the rows of `table` from `start` to `end` that lie in `region`.

    `region` is (west, east, south, north), in degrees or in lengths along the table's own x and y.
    """
    is_selected = np.ones(len(table), bool)
    if start is not None or end is not None:
        record = xr.Variable("time", np.unique(table["time"].to_numpy()))
        selected_times = record.values[times.slice_between(record, start, end)]
        is_selected &= table["time"].between(selected_times[0], selected_times[-1]).to_numpy()
    if region is None:
        return table[is_selected]

    is_selected &= _is_in_region(table, region)
    if not is_selected.any():
        extent = ", ".join(
            f"{name} {table[name].min():.7g} to {table[name].max():.7g}"
            for name in ("lon", "lat", "x", "y")
            if name in table
        )
        raise InputError(f"region={tuple(region)} holds no fix. Give (west, east, south, north) within {extent}.")
    return table[is_selected]


def _is_in_region(table: pd.DataFrame, region: Sequence[units.Length]) -> np.ndarray:
    """Mark the rows of `table` that lie in `region`. A region in lengths holds none of a table with no x and y."""
    check_region(region)
    if "lon" in table and region_is_in_degrees(region):
        has_longitude, has_latitude = inside_degrees(table["lon"].to_numpy(), table["lat"].to_numpy(), region)
        return has_longitude & has_latitude
    if "x" in table:
        west, east, south, north = region_in_metres(region)
        return (table["x"].between(west, east) & table["y"].between(south, north)).to_numpy()
    return np.zeros(len(table), bool)


def region_in_metres(region: Sequence[units.Length]) -> list[float]:
    """Return (west, east, south, north) in metres, for a region that is given in lengths."""
    return [units.metres(bound, "region", sign="any") for bound in region]


def local_projection(table: pd.DataFrame) -> GridMapping | None:
    """Return a stereographic map centred on the fixes, or None if they have no longitude.

    Such a map is conformal, and has no seam nearby.
    """
    if "lon" not in table:
        return None
    import pyproj

    points = earth_centred(table["lon"].to_numpy(), table["lat"].to_numpy())
    lon, lat = lon_lat((points.min(axis=0) + points.max(axis=0)) / 2)
    return pyproj.CRS(proj="stere", lon_0=round(float(lon), 2), lat_0=round(float(lat), 2), ellps="WGS84").to_cf()


def place_on_plane(table: pd.DataFrame, crs: GridMapping | None, periods: tuple[float, float] | None) -> pd.DataFrame:
    """Return the fixes on the map `crs`, or on the table's own x and y if that is None.

    The columns are `id`, `time`, `x`, `y`, `wind_x`, `wind_y`, `radius` and `angle`, in SI, with NaN for what is
    unknown. Angles are unwrapped along each floe. So are x and y, if the plane has `periods`.
    """
    fixes = table[["id", "time"]].copy()
    wind = table.get("u_wind", np.nan) + 1j * table.get("v_wind", np.nan) + np.zeros(len(table))
    if crs is None:
        if "x" not in table:
            raise InputError("The estimate is on x and y, and these trajectories have only lon and lat. Add them.")
        fixes["x"], fixes["y"] = table["x"], table["y"]
    else:
        if "lon" not in table:
            raise InputError("The estimate is on lon and lat, and these trajectories have only x and y. Add them.")
        fixes["x"], fixes["y"], north = _project(crs, table["lon"].to_numpy(), table["lat"].to_numpy())
        # This turns the wind from east and north to the map's x and y.
        wind = wind * north / (1j * abs(north))
    fixes["wind_x"], fixes["wind_y"] = np.real(wind), np.imag(wind)
    fixes["radius"] = np.sqrt(table.get("area", np.nan) / np.pi)
    fixes["angle"] = table.get("angle", np.nan)

    if periods is not None:
        _unwrap(fixes, "x", periods[0])
        _unwrap(fixes, "y", periods[1])
    _unwrap(fixes, "angle", 2 * np.pi)
    return fixes.reset_index(drop=True)


def _project(crs: GridMapping, lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return x and y of points on the map `crs`, and at each a short vector x + i y that points north."""
    import pyproj

    project = pyproj.Proj(pyproj.CRS.from_cf(crs))
    x, y = project(lon, lat)
    # The second point lies towards the equator, so that it is never beyond a pole.
    hemisphere = np.where(lat < 0, -1, 1)
    equatorward_x, equatorward_y = project(lon, lat - hemisphere * _LATITUDE_NUDGE)
    return x, y, hemisphere * ((x - equatorward_x) + 1j * (y - equatorward_y))


def _unwrap(fixes: pd.DataFrame, column: str, period: float) -> None:
    """Remove jumps of whole periods from each floe's values in `column`, in place. Missing values are skipped."""
    known = fixes[fixes[column].notna()]
    jumps = np.rint(known.groupby("id")[column].diff().fillna(0) / period)
    fixes.loc[known.index, column] = known[column] - period * jumps.groupby(known["id"]).cumsum()


def fill_wind(fixes: pd.DataFrame) -> pd.DataFrame:
    """Return the fixes with missing wind interpolated in time from the mean over all floes, or 0 if none has wind.

    `fixes` has the columns of `place_on_plane`, and the time in seconds as `t`.
    """
    fixes = fixes.copy()
    for name in ("wind_x", "wind_y"):
        mean_by_time = fixes.dropna(subset=name).groupby("t")[name].mean()
        filling = np.interp(fixes["t"], mean_by_time.index, mean_by_time) if len(mean_by_time) else 0.0
        fixes[name] = np.where(fixes[name].notna(), fixes[name], filling)
    return fixes


def domain_around(points: np.ndarray, crs: GridMapping | None) -> Domain:
    """Return the domain whose region is a rectangle around the (point, 2) positions, in a box with a margin."""
    low, high = points.min(axis=0), points.max(axis=0)
    longer_side = (high - low).max()
    # The comparison is negated so that NaN is refused too.
    if not longer_side <= LONGEST_SIDE:
        raise InputError(
            f"The fixes span {longer_side / 1e3:.0f} km, and the limit is {LONGEST_SIDE / 1e3:.0f} km. "
            "Use fewer of them with region=, or with start= and end=."
        )
    extent = np.maximum(high - low, max(SHORTEST_SIDE, longer_side / _MOST_ASPECT_RATIO))
    lengths = extent + max(_LEAST_MARGIN, _MARGIN_SHARE * extent.max())
    origin = (low + high - extent) / 2
    return Domain(lengths=_as_pair(lengths), origin=_as_pair(origin), extent=_as_pair(extent), crs=crs)


def _as_pair(values: np.ndarray) -> tuple[float, float]:
    return float(values[0]), float(values[1])
