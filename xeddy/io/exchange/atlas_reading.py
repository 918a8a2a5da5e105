"""Builds a catalog from the files of an atlas.

A small table, the *index*, is read first. It has a row for each observation, and says where that lies in the files and
where it goes in the catalog. The eddies' other variables are then read only for the selected times.
`atlas_format.py` describes an atlas and its observations, and `core/catalog.py` a catalog and its slots.
"""

import re
from collections.abc import Hashable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import catalog_checks, provenance, times, units
from xeddy.core.catalog import COLUMNS, DIMS, Column
from xeddy.core.grid_coordinates import LAT_ATTRS, LON_ATTRS, grid_coordinates
from xeddy.core.kinds import Kind
from xeddy.core.rows import slots_in_order
from xeddy.core.units import DAY
from xeddy.errors import InputError
from xeddy.io import date_limits
from xeddy.io.exchange.atlas_format import ATLAS_VARIABLES, EPOCH, TIME_UNITS, AtlasVariable
from xeddy.io.exchange.atlas_opening import AtlasFile
from xeddy.io.exchange.atlas_tracks import add_track_columns

MOST_SLOTS = 5_000_000

# The grid that is made up for an atlas, in degrees. It is global unless the eddies leave a wide gap in longitude.
_GRID_STEP = 0.25
_GRID_MARGIN = 2
_WIDEST_GAP_IN_GLOBAL_GRID = 20


def read_catalog(
    atlas_files: list[AtlasFile], like: xr.Dataset | None, start: times.Moment | None, end: times.Moment | None
) -> xr.Dataset:
    """Return the eddies of `atlas_files` as a catalog in memory. The other arguments are those of `open_atlas`."""
    index = pd.concat(
        [_read_index(file).assign(file=number) for number, file in enumerate(atlas_files)], ignore_index=True
    )
    if index.empty:
        raise InputError("The atlas holds no eddies. Check the paths.")
    all_times = _times_covered(atlas_files, index)
    # Ages and lifetimes are those of whole tracks, so they are found before times are selected.
    index = add_track_columns(index, atlas_files, all_times)

    selected_times = all_times[times.slice_between(xr.Variable("time", all_times), start, end)]
    members = sorted({_member_number(file.path) for file in atlas_files})
    is_selected = index["time"].between(selected_times[0], selected_times[-1]) & ~index["interpolated"]
    index = _assign_slots(index[is_selected], members, selected_times)
    slot_count = int(index["slot"].to_numpy().max(initial=0)) + 1
    shape = (len(members), selected_times.size, slot_count)
    if np.prod(shape) > MOST_SLOTS:
        raise InputError(
            f"This makes a catalog of {shape}, past the limit of {MOST_SLOTS:,} slots. Narrow it with start= and end=."
        )

    variables = _read_variables(atlas_files, index, shape)
    if like is None:
        grid = _covering_grid(variables["core_lon"].values, variables["core_lat"].values)
    else:
        grid = grid_coordinates(like)
    coords = {"member": members, "time": selected_times, **grid}
    attrs = provenance.attributes({}, Kind.CATALOG, method="atlas")
    return catalog_checks.record_sizes(xr.Dataset(variables, coords, attrs))


def _read_index(file: AtlasFile) -> pd.DataFrame:
    """Return each observation's `row` in the file, `member`, `polarity`, `time` and `interpolated` flag."""
    ds = file.ds
    file_polarity = _polarity_of_file(file)
    has_observations = {"longitude", "latitude", "time"} <= set(ds.variables) and "obs" in ds.dims
    has_polarity = file_polarity != 0 or "cyclonic_type" in ds
    if not (has_observations and has_polarity):
        raise InputError(
            f"'{file.path}' is no eddy atlas: it needs longitude, latitude and time along 'obs', and a rotation_type. "
            "Open gridded fields with xeddy.open_ensemble."
        )
    index = pd.DataFrame({"row": np.arange(ds.sizes["obs"]), "member": _member_number(file.path)})
    # A file with both polarities has each eddy's, with the opposite sign to xeddy's.
    index["polarity"] = -ds["cyclonic_type"].values if "cyclonic_type" in ds else file_polarity
    index["time"] = _read_times(file)
    index["interpolated"] = _is_interpolated(ds)
    return index


def _is_interpolated(ds: xr.Dataset) -> np.ndarray:
    """Return, for each observation, whether the atlas interpolated it into a gap of its track."""
    if "observation_flag" in ds:
        return ds["observation_flag"].values > 0
    # This older name suggests the opposite sense, so the flag counts only if it describes itself as "1: interpolated".
    if "observed_flag" in ds and re.search(r"1\W+interpolated", str(ds["observed_flag"].attrs).lower()):
        return ds["observed_flag"].values > 0
    return np.zeros(ds.sizes["obs"], bool)


def _polarity_of_file(file: AtlasFile) -> int:
    """Return +1 for a file of cyclones and -1 for anticyclones, by its attributes or name, or 0 if nothing tells."""
    # A Zarr store has its attributes as text, and "None" where the polarity is unknown.
    rotation_type = pd.to_numeric(str(file.ds.attrs.get("rotation_type")), errors="coerce")
    if rotation_type in (1, -1):
        # An atlas counts anticyclones as +1.
        return -int(rotation_type)
    title_and_name = f"{file.ds.attrs.get('title', '')} {Path(file.path).name}".lower()
    if "anticyclonic" in title_and_name:
        return -1
    if "cyclonic" in title_and_name:
        return 1
    return 0


def _member_number(path: str) -> int:
    """Return N for a file in a folder named member_N, and 0 for any other."""
    match = re.fullmatch(r"member_(\d+)", Path(path).parent.name)
    return int(match[1]) if match else 0


def _read_times(file: AtlasFile) -> np.ndarray:
    """Return each observation's time as `datetime64[ns]`, rounded to a second.

    Unless their units state an origin, the file's times are taken as days since 1950.
    """
    time = file.ds["time"].variable
    stated_units = units.stated_units(time.attrs) or ""
    dates = times.decode(time, override=stated_units if " since " in stated_units else TIME_UNITS).values
    if dates.dtype.kind != "M":
        raise InputError(f"The times of '{file.path}' are not dates {date_limits.YEARS_IN_WORDS}. Check their units.")
    return pd.DatetimeIndex(dates).round("s").to_numpy("datetime64[ns]")


def _times_covered(atlas_files: list[AtlasFile], index: pd.DataFrame) -> np.ndarray:
    """Return the sorted times of the observations, with any times without eddies that xeddy recorded on writing."""
    dates = [index["time"].to_numpy()]
    for file in atlas_files:
        days = np.atleast_1d(file.ds.attrs.get("record_days", [])).astype(float)
        dates.append(EPOCH + np.rint(days * DAY).astype("timedelta64[s]"))
    return np.unique(np.concatenate(dates))


def _assign_slots(index: pd.DataFrame, members: list[int], dates: np.ndarray) -> pd.DataFrame:
    """Return the index in the catalog's order, with each observation's `frame` and `slot`.

    A frame is one member at one time, numbered through members and then times. A slot is a place within a frame.
    """
    frame = np.searchsorted(members, index["member"]) * dates.size + np.searchsorted(dates, index["time"])
    index = index.assign(frame=frame).sort_values("frame", kind="stable")
    return index.assign(slot=slots_in_order(index["frame"].to_numpy()))


def _read_variables(
    atlas_files: list[AtlasFile], index: pd.DataFrame, shape: tuple[int, int, int]
) -> dict[str, xr.Variable]:
    """Return the catalog's variables on (member, time, slot): those of the index, and those that every file has."""
    variables = {name: _pad(index[name].to_numpy(), COLUMNS[name], index, shape) for name in index if name in COLUMNS}
    for name, atlas_variable in ATLAS_VARIABLES.items():
        if not all(atlas_variable.name in file.ds for file in atlas_files):
            continue
        column = COLUMNS.get(name)
        if column is None:
            column = Column(long_name=name.replace("_", " "), units=atlas_variable.units.replace("/s", " s-1"))
        variables[name] = _pad(_read_values(atlas_files, index, atlas_variable), column, index, shape)
    if "radius" not in variables and "area" in variables:
        variables["radius"] = xr.Variable(DIMS, np.sqrt(variables["area"].values / np.pi), COLUMNS["radius"].attrs)
    elif "radius" not in variables and "speed_radius" in variables:
        # META2.0 gives an eddy no other size.
        attrs = COLUMNS["radius"].attrs | {"long_name": "speed radius, for want of the boundary's"}
        variables["radius"] = xr.Variable(DIMS, variables["speed_radius"].values.copy(), attrs)
    if "area" not in variables and "radius" in variables:
        variables["area"] = xr.Variable(DIMS, np.pi * variables["radius"].values ** 2, COLUMNS["area"].attrs)
    return variables


def _read_values(atlas_files: list[AtlasFile], index: pd.DataFrame, atlas_variable: AtlasVariable) -> np.ndarray:
    """Return one variable's value, or outline, for each row of the index, in the format's usual units."""
    outline_shape = max(file.ds[atlas_variable.name].shape[1:] for file in atlas_files)
    values = np.empty((len(index), *outline_shape))
    for number, file in enumerate(atlas_files):
        is_in_file = (index["file"] == number).to_numpy()
        rows = index["row"].to_numpy()[is_in_file]
        if not rows.size:
            continue
        variable = file.ds[atlas_variable.name]
        # NetCDF reads one slice much faster than scattered rows.
        stretch = variable[rows.min() : rows.max() + 1].values
        if stretch.shape[1:] != outline_shape:
            # An outline with fewer points than another file's repeats its last.
            stretch = np.pad(stretch, [(0, 0), (0, outline_shape[0] - stretch.shape[1])], mode="edge")
        values[is_in_file] = stretch[rows - rows.min()]
        values[is_in_file] *= _conversion_factor(variable, atlas_variable.units)
    return values


def _conversion_factor(variable: xr.DataArray, usual_units: str) -> float:
    """Return the factor from a variable's stated units to `usual_units`. Positions are always taken as degrees."""
    stated_units = units.stated_units(variable.attrs)
    if stated_units is None or usual_units.startswith("degrees"):
        return 1.0
    factor = units.factor(stated_units, usual_units)
    if factor is None:
        raise InputError(
            f"The atlas's '{variable.name}' is in '{stated_units}', which does not convert to {usual_units}. Mend it."
        )
    return factor


def _pad(values: np.ndarray, column: Column, index: pd.DataFrame, shape: tuple[int, int, int]) -> xr.Variable:
    """Place a value, or outline, for each row of the index in a (member, time, slot) variable of the given shape."""
    member_count, time_count, slot_count = shape
    outline_shape = values.shape[1:]
    padded = np.full((member_count * time_count, slot_count, *outline_shape), column.fill, column.dtype)
    padded[index["frame"], index["slot"]] = values
    dims = (*DIMS, "vertex") if outline_shape else DIMS
    return xr.Variable(dims, padded.reshape(*shape, *outline_shape), column.attrs)


def _covering_grid(lon: np.ndarray, lat: np.ndarray) -> dict[Hashable, xr.Variable]:
    """Return the coordinates of a regular grid that covers the cores at `lon` and `lat`, which may hold NaN."""
    west, width = _covering_longitudes(lon)
    south = max(np.floor(np.nanmin(lat)) - _GRID_MARGIN, -90)
    north = min(np.ceil(np.nanmax(lat)) + _GRID_MARGIN, 90)
    x = west + np.arange(_GRID_STEP / 2, width, _GRID_STEP)
    y = np.arange(south + _GRID_STEP / 2, north, _GRID_STEP)
    x_attrs: dict[str, str | float] = {"units": "degrees_east"}
    if width == 360:
        x_attrs["modulo"] = 360.0
    return {
        "x": xr.Variable("x", x, x_attrs),
        "y": xr.Variable("y", y, {"units": "degrees_north"}),
        "lon": xr.Variable("x", x % 360, LON_ATTRS),
        "lat": xr.Variable("y", y, LAT_ATTRS),
    }


def _covering_longitudes(lon: np.ndarray) -> tuple[float, float]:
    """Return the western edge and the width, in degrees, of the band that leaves out the widest gap between eddies."""
    # These are the western edges of the one-degree bands that hold an eddy.
    occupied = np.unique(np.floor(lon[np.isfinite(lon)]) % 360)
    gaps = np.diff(occupied, append=occupied[0] + 360)
    if gaps.max() <= _WIDEST_GAP_IN_GLOBAL_GRID:
        return 0, 360
    first_after_gap = occupied[(np.argmax(gaps) + 1) % gaps.size]
    occupied_width = 360 - gaps.max() + 1
    return first_after_gap - _GRID_MARGIN, occupied_width + 2 * _GRID_MARGIN
