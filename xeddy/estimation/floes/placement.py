"""Selects fixes, and puts them on the plane that the flow is estimated on."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import times, units
from xeddy.core.grid import earth_centred, lon_lat
from xeddy.errors import InputError
from xeddy.estimation.priors.fourier import Domain, GridMapping
from xeddy.io.grids.geometry import inside_degrees, region_is_in_degrees
from xeddy.io.grids.overrides import check_region

# A local stereographic map is within 2.5% of true scale out to the corners of this.
LONGEST_SIDE = 3000e3
SHORTEST_SIDE = 60e3


def select_fixes(
    table: pd.DataFrame, region: Sequence[units.Length] | None, start: times.Moment | None, end: times.Moment | None
) -> pd.DataFrame:
    """The fixes in `region` (degrees, or lengths in the input's own x and y) from `start` to `end`."""
    inside = np.ones(len(table), bool)
    if start is not None or end is not None:
        record = xr.Variable("time", np.unique(table["time"].to_numpy()))
        inside &= table["time"].between(*record.values[times.slice_between(record, start, end)][[0, -1]]).to_numpy()
    if region is None:
        return table[inside]
    check_region(region)
    if "lon" in table and region_is_in_degrees(region):
        inside &= np.logical_and(*inside_degrees(table["lon"].to_numpy(), table["lat"].to_numpy(), region))
    elif "x" in table:
        west, east, south, north = (units.metres(bound, "region", sign="any") for bound in region)
        inside &= (table["x"].between(west, east) & table["y"].between(south, north)).to_numpy()
    if not inside.any() or not ("x" in table or region_is_in_degrees(region)):
        extent = ", ".join(
            f"{name} {table[name].min():.7g} to {table[name].max():.7g}"
            for name in ("lon", "lat", "x", "y")
            if name in table
        )
        raise InputError(f"region={tuple(region)} holds no fix. Give (west, east, south, north) within {extent}.")
    return table[inside]


def local_projection(table: pd.DataFrame) -> GridMapping | None:
    """A stereographic map centred on the fixes, as a CF grid mapping. It is conformal, and has no seam nearby."""
    if "lon" not in table:
        return None
    import pyproj

    points = earth_centred(table["lon"].to_numpy(), table["lat"].to_numpy())
    lon, lat = lon_lat((points.min(axis=0) + points.max(axis=0)) / 2)
    return pyproj.CRS(proj="stere", lon_0=round(float(lon), 2), lat_0=round(float(lat), 2), ellps="WGS84").to_cf()


def place_on_plane(table: pd.DataFrame, crs: GridMapping | None, periods: tuple[float, float] | None) -> pd.DataFrame:
    """`id` and `time`, with `x`, `y`, `wind_x`, `wind_y`, `radius` and an unwrapped `angle` on the plane."""
    fixes = table[["id", "time"]].copy()
    wind = table.get("u_wind", np.nan) + 1j * table.get("v_wind", np.nan) + np.zeros(len(table))
    if crs is not None and "lon" in table:
        import pyproj

        project = pyproj.Proj(pyproj.CRS.from_cf(crs))
        lon, lat = table["lon"].to_numpy(), table["lat"].to_numpy()
        fixes["x"], fixes["y"] = project(lon, lat)
        poleward = np.where(lat < 0, -1, 1)
        behind_x, behind_y = project(lon, lat - poleward * 1e-4)
        north = poleward * ((fixes["x"] - behind_x) + 1j * (fixes["y"] - behind_y))
        wind = wind * north / (1j * abs(north))
    elif crs is None and "x" in table:
        fixes["x"], fixes["y"] = table["x"], table["y"]
    else:
        needed, found = ("lon and lat", "x and y") if crs else ("x and y", "lon and lat")
        raise InputError(f"The estimate is on {needed}, and these trajectories have only {found}. Add them.")
    fixes["wind_x"], fixes["wind_y"] = np.real(wind), np.imag(wind)
    fixes["radius"] = np.sqrt(table.get("area", np.nan) / np.pi)
    fixes["angle"] = table.get("angle", np.nan)
    for name, period in (*zip("xy", periods or ()), ("angle", 2 * np.pi)):
        known = fixes[fixes[name].notna()]
        turns = np.rint(known.groupby("id")[name].diff().fillna(0) / period).groupby(known["id"]).cumsum()
        fixes.loc[known.index, name] = known[name] - period * turns
    return fixes.reset_index(drop=True)


def fill_wind(fixes: pd.DataFrame) -> pd.DataFrame:
    """Missing wind from the mean over all floes at the nearest times, and 0 where there is no wind at all."""
    fixes = fixes.copy()
    for name in ("wind_x", "wind_y"):
        mean = fixes.dropna(subset=name).groupby("t")[name].mean()
        filling = np.interp(fixes["t"], mean.index, mean) if len(mean) else 0.0
        fixes[name] = np.where(fixes[name].notna(), fixes[name], filling)
    return fixes


def domain_around(fixes: pd.DataFrame, crs: GridMapping | None, corners: np.ndarray | None) -> Domain:
    """The rectangle that holds the fixes and any (x, y) `corners`, in a periodic box with room around it."""
    points = fixes[["x", "y"]].to_numpy() if corners is None else corners
    low, high = points.min(axis=0), points.max(axis=0)
    if not (high - low).max() <= LONGEST_SIDE:
        raise InputError(
            f"The fixes span {(high - low).max() / 1e3:.0f} km, and the limit is {LONGEST_SIDE / 1e3:.0f} km. "
            "Narrow the job with region=, or with start= and end=."
        )
    extent = np.maximum(high - low, max(SHORTEST_SIDE, (high - low).max() / 4))
    # The margin keeps the two sides, which the box joins, from being correlated.
    lengths = extent + max(80e3, 0.2 * extent.max())
    x, y = (low + high - extent) / 2
    return Domain(
        (float(lengths[0]), float(lengths[1])), (float(x), float(y)), (float(extent[0]), float(extent[1])), crs
    )
