"""META-style eddy atlas files, as py-eddy-tracker reads and writes them."""

import os
import re
import tempfile
from collections.abc import Hashable
from pathlib import Path
from typing import NamedTuple

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import catalog as schema
from xeddy.core import catalog_checks, provenance, times, units
from xeddy.core.catalog import COLUMNS, Column
from xeddy.core.grid import EARTH_RADIUS, LAT_ATTRS, LON_ATTRS, grid_coordinates
from xeddy.core.kinds import Kind
from xeddy.core.units import DAY
from xeddy.errors import InputError, listing, warn
from xeddy.io import files
from xeddy.kernels.polygon import space_evenly

SAMPLES = 50
MOST_SLOTS = 5_000_000

_EPOCH = np.datetime64("1950-01-01", "ns")
_TIME_UNITS = "days since 1950-01-01 00:00:00"
_TITLES = {1: "Cyclonic", -1: "Anticyclonic"}
_OUTLINES = {"boundary": "effective_contour", "speed_contour": "speed_contour"}
_GRID_STEP = 0.25


class _Stored(NamedTuple):
    """A catalog's variable in an atlas. Its tracker reads raw values, so the packing is part of the format."""

    name: str
    dtype: str
    units: str
    scale: float | None = None
    offset: float = 0.0


_STORED = {
    "core_lon": _Stored("longitude", "f4", "degrees_east"),
    "core_lat": _Stored("latitude", "f4", "degrees_north"),
    "area": _Stored("effective_area", "f4", "m^2"),
    "radius": _Stored("effective_radius", "u2", "m", 50.0),
    "speed_radius": _Stored("speed_radius", "u2", "m", 50.0),
    "amplitude": _Stored("amplitude", "u2", "m", 1e-4),
    "mean_speed": _Stored("speed_average", "u2", "m/s", 1e-4),
    **{
        f"{own}_lon": _Stored(f"{theirs}_longitude", "i2", "degrees_east", 0.01, 180.0)
        for own, theirs in _OUTLINES.items()
    },
    **{f"{own}_lat": _Stored(f"{theirs}_latitude", "i2", "degrees_north", 0.01) for own, theirs in _OUTLINES.items()},
}


def to_atlas(catalog: xr.Dataset, folder: str | os.PathLike[str], *, overwrite: bool = False) -> list[Path]:
    """Write Cyclonic.nc and Anticyclonic.nc, in a folder of their own for each member if there are several."""
    blocked = schema.chunk_catalog(catalog)
    if "core_lon" not in blocked or blocked["time"].dtype.kind not in "MO":
        raise InputError("An atlas needs longitudes, latitudes and dates. Use to_csv or to_netcdf for this catalog.")
    if "amplitude" in blocked and blocked["amplitude"].attrs.get("units") != "m":
        blocked = blocked.drop_vars("amplitude")
    try:
        dates = np.array(times.labels(blocked["time"]), "datetime64[s]")
    except ValueError as error:
        raise InputError("An atlas needs real dates. Use catalog.convert_calendar first.") from error
    if not np.datetime64("1678") <= dates.min() <= dates.max() < np.datetime64("2262"):
        raise InputError("An atlas needs dates from 1678 to 2261. Give the catalog such times with assign_coords.")
    days, members = (dates - _EPOCH.astype("datetime64[s]")) / np.timedelta64(1, "D"), blocked.sizes["member"]
    if not _fits_packed_time(days):
        warn("py-eddy-tracker's commands hold dates from 1950 to 2085 only. Give them --no_raw_mode for this atlas.")
    names = [
        Path(f"member_{m}" if members > 1 else "", f"{title}.nc") for m in range(members) for title in _TITLES.values()
    ]
    folder = Path(folder)
    present = [
        path for title in _TITLES.values() for place in ("", "member_*/") for path in folder.glob(f"{place}{title}.nc")
    ]
    if present and not overwrite:
        raise InputError(
            f"'{folder}' already holds {listing((path.relative_to(folder) for path in present), 3)}. Choose "
            "another folder, or pass overwrite=True."
        )
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".xeddy-") as aside:
        for member in range(members):
            own = blocked.isel(member=member).drop_vars(["water", "spread_ratio"], errors="ignore").compute()
            for number, sign in enumerate(_TITLES, start=2 * member):
                _write(Path(aside, str(number)), _observations(own, sign, days), sign, days)
        # Members left from a larger ensemble would be read as part of this one.
        for path in present:
            path.unlink()
        for number, name in enumerate(names):
            (folder / name).parent.mkdir(exist_ok=True)
            Path(aside, str(number)).replace(folder / name)
    return [folder / name for name in names]


def _observations(catalog: xr.Dataset, sign: int, days: np.ndarray) -> dict[str, np.ndarray]:
    step, slot = np.nonzero(catalog["polarity"].values == sign)
    columns = {name: catalog[name].values[step, slot].astype(float) for name in _STORED if name in catalog}
    lon, lat = columns["core_lon"][:, None], columns["core_lat"][:, None]
    columns.setdefault("speed_radius", columns["radius"])
    for outline, radius in zip(_OUTLINES, ("radius", "speed_radius")):
        # Outlines are kept as offsets from the core until gaps are filled. A missing one is the circle of its radius.
        angle, reach = np.linspace(0, 2 * np.pi, SAMPLES), np.degrees(columns[radius] / EARTH_RADIUS)[:, None]
        ring = np.stack([reach * np.cos(angle) / np.cos(np.radians(lat)), reach * np.sin(angle)], axis=-1)
        source = outline if f"{outline}_lon" in catalog else "boundary"
        if f"{source}_lon" in catalog:
            given = np.stack(
                [catalog[f"{source}_lon"].values[step, slot] - lon, catalog[f"{source}_lat"].values[step, slot] - lat],
                axis=-1,
            )
            for eddy in np.flatnonzero(np.isfinite(given).all(axis=(1, 2))):
                space_evenly(given[eddy].astype(float), len(given[eddy]), 1.0, 1.0, ring[eddy])
        columns[f"{outline}_lon"], columns[f"{outline}_lat"] = ring[..., 0], ring[..., 1]
    extra = {"time": days[step]}
    if "track" in catalog:
        born = pd.Series(days[step] - catalog["age"].values[step, slot]).groupby(catalog["track"].values[step, slot])
        if (born.max() - born.min() > 0.01).any() and catalog["time"].dtype.kind == "M":
            raise InputError("One id stands for several tracks, as after joining catalogs. Call .eddy.track() again.")
        columns, extra = _fill_gaps(columns, catalog["track"].values[step, slot], step, days)
    columns["core_lon"] %= 360
    for outline, axis in ((outline, axis) for outline in _OUTLINES for axis in ("lon", "lat")):
        columns[f"{outline}_{axis}"] += columns[f"core_{axis}"][:, None]
    return columns | extra


def _fill_gaps(
    columns: dict[str, np.ndarray], track: np.ndarray, step: np.ndarray, days: np.ndarray
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Rows in order of track and time, with dense ids, and with the gaps filled in and flagged."""
    order = np.lexsort((step, track))
    track, step = np.unique(track, return_inverse=True)[1][order], step[order]
    repeats = np.where(np.diff(track, append=-1) == 0, np.diff(step, append=0), 1)
    before = np.repeat(np.arange(step.size), repeats)
    skipped, after = schema.slots_in_order(before), np.minimum(before + 1, step.size - 1)
    now = days[step[before] + skipped]
    share = np.where(
        skipped > 0, (now - days[step[before]]) / np.where(skipped > 0, days[step[after]] - days[step[before]], 1), 0
    )
    filled = {}
    for name, values in columns.items():
        change = np.nan_to_num(values[order][after] - values[order][before]) if values.ndim == 1 else 0.0
        change = (change + 180) % 360 - 180 if name == "core_lon" else change
        filled[name] = values[order][before] + (share * change if values.ndim == 1 else 0)
    numbers = {
        "track": track[before].astype("u4"),
        "observation_number": schema.slots_in_order(track[before]).astype("u2"),
    }
    return filled, {"time": now, **numbers, "observation_flag": (skipped > 0).astype("i1")}


def _fits_packed_time(days: np.ndarray) -> bool:
    return bool(days.min() >= 0 and days.max() * DAY < np.iinfo("u4").max)


def _write(path: Path, columns: dict[str, np.ndarray], sign: int, days: np.ndarray) -> None:
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts(
            {"title": _TITLES[sign], "rotation_type": -sign, "source": "xeddy", "track_array_variables": SAMPLES}
        )
        file.record_days = days  # Rows cannot show a time that has no eddy.
        file.array_variables = "contour_lon_e,contour_lat_e,contour_lon_s,contour_lat_s"
        file.createDimension("obs", columns["time"].size)
        file.createDimension("NbSample", SAMPLES)
        for name, values in columns.items():
            stored = _STORED.get(name) or _Stored(name, values.dtype.str[1:], "")
            if name == "time":
                stored = (
                    _Stored(name, "u4", _TIME_UNITS, 1 / DAY)
                    if _fits_packed_time(days)
                    else _Stored(name, "f8", _TIME_UNITS)
                )
            variable = file.createVariable(stored.name, stored.dtype, ("obs", "NbSample")[: values.ndim], zlib=True)
            variable.set_auto_maskandscale(False)
            variable.setncatts({"units": stored.units} if stored.units else {})
            if stored.scale:
                variable.setncatts({"scale_factor": stored.scale, "add_offset": stored.offset})
                packed, limits = np.rint(np.nan_to_num((values - stored.offset) / stored.scale)), np.iinfo(stored.dtype)
                if ((packed < limits.min) | (packed >= limits.max)).any():
                    raise InputError(
                        f"An atlas holds {name} up to {limits.max * stored.scale + stored.offset:g} "
                        f"{stored.units}, and this "
                        f"catalog has {np.nanmax(values):g}. Leave such eddies out with catalog.where(...)."
                    )
                values = packed
            variable[:] = values.astype(stored.dtype)


def open_atlas(
    paths: files.Paths,
    *,
    like: xr.Dataset | None = None,
    start: times.Moment | None = None,
    end: times.Moment | None = None,
) -> xr.Dataset:
    """Read META-style atlas files as a catalog, in memory.

    Files in different folders named `member_*` are different members. Observations that were interpolated
    into gaps are left out. An atlas has no grid, so maps made from it are on that of `like` (a standard
    ensemble or a catalog), or else on a quarter-degree one. `start` and `end` select times.

    Examples
    --------
    >>> import tempfile, xeddy
    >>> eddies = xeddy.tutorial.altimetry().eddy.track("ssh_contour")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     atlas = xeddy.open_atlas(eddies.eddy.to_atlas(folder))
    >>> bool((atlas.eddy.count() == eddies.eddy.count()).all())
    True
    """
    sources = [(path, files.open_file(path)) for path in files.expand(paths)]
    table = pd.concat(
        [_index_table(path, ds).assign(file=number) for number, (path, ds) in enumerate(sources)], ignore_index=True
    )
    if table.empty:
        raise InputError("The atlas holds no eddies. Check the paths.")
    stated = [_dates(np.atleast_1d(ds.attrs.get("record_days", []))) for _, ds in sources]
    record = np.unique(np.concatenate([table["time"].to_numpy(), *stated]))
    if "track" in table:
        table["track"] = table.groupby(["file", "track"], dropna=False).ngroup()
        first, last = (table.groupby("track")["time"].transform(end) for end in ("min", "max"))
        table["age"], table["lifetime"] = ((later - first).dt.total_seconds() / DAY for later in (table["time"], last))
        table["start_censored"], table["end_censored"] = first == record[0], last == record[-1]
        table["censored"] = table["start_censored"] | table["end_censored"]
    record = record[times.slice_between(xr.Variable("time", record), start, end)]
    members = sorted({_member_number(path) for path, _ in sources})
    table = table[table["time"].between(record[0], record[-1]) & ~table.pop("interpolated")]
    frame = np.searchsorted(members, table["member"]) * record.size + np.searchsorted(record, table["time"])
    table = table.assign(frame=frame).sort_values("frame", kind="stable")
    table["slot"] = schema.slots_in_order(table["frame"].to_numpy())
    shape = (len(members), record.size, int(table["slot"].to_numpy().max(initial=0)) + 1)
    if np.prod(shape) > MOST_SLOTS:
        raise InputError(
            f"This makes a catalog of {shape}, past the limit of {MOST_SLOTS:,} slots. Narrow it with start= and end=."
        )

    def pad(values: np.ndarray, column: Column) -> xr.Variable:
        result = np.full((shape[0] * shape[1], shape[2], *values.shape[1:]), column.fill, column.dtype)
        result[table["frame"], table["slot"]] = values
        return xr.Variable(
            (*schema.DIMS, "vertex")[: values.ndim + 2], result.reshape(*shape, *values.shape[1:]), column.attrs
        )

    variables = {name: pad(table[name].to_numpy(), COLUMNS[name]) for name in table if name in COLUMNS}
    for name, stored in _STORED.items():
        if all(stored.name in ds for _, ds in sources):
            values = np.empty((len(table), *sources[0][1][stored.name].shape[1:]))
            for number, (_, ds) in enumerate(sources):
                own = (table["file"] == number).to_numpy()
                rows = table["row"].to_numpy()[own]
                if rows.size:
                    values[own] = ds[stored.name][rows.min() : rows.max() + 1].values[rows - rows.min()]
                    values[own] *= _to_usual_units(ds[stored.name], stored.units)
            variables[name] = pad(
                values, COLUMNS.get(name) or Column(name.replace("_", " "), stored.units.replace("/s", " s-1"))
            )
    if "area" not in variables and "radius" in variables:
        variables["area"] = xr.Variable(schema.DIMS, np.pi * variables["radius"].values ** 2, COLUMNS["area"].attrs)
    grid = (
        _covering_grid(variables["core_lon"].values, variables["core_lat"].values)
        if like is None
        else grid_coordinates(like)
    )
    attrs = provenance.attributes({}, Kind.CATALOG, method="atlas")
    return catalog_checks.record_sizes(xr.Dataset(variables, {"member": members, "time": record, **grid}, attrs))


def _member_number(path: str) -> int:
    match = re.fullmatch(r"member_(\d+)", Path(path).parent.name)
    return int(match[1]) if match else 0


def _dates(days: np.ndarray) -> np.ndarray:
    return _EPOCH + np.rint(days.astype(float) * DAY).astype("timedelta64[s]")


def _times_of(path: str, time: xr.Variable) -> np.ndarray:
    stated = units.declared(time.attrs) or ""
    dates = times.decode(time, override=stated if " since " in stated else _TIME_UNITS).values
    if dates.dtype.kind != "M":
        raise InputError(f"The times of '{path}' are not dates from 1678 to 2261. Check their units.")
    return pd.DatetimeIndex(dates).round("s").to_numpy("datetime64[ns]")


def _to_usual_units(variable: xr.DataArray, usual: str) -> float:
    stated = units.declared(variable.attrs)
    scale = 1.0 if stated is None or usual.startswith("degrees") else units.factor(stated, usual)
    if scale is None:
        raise InputError(f"The atlas's '{variable.name}' is in '{stated}', which does not convert to {usual}. Mend it.")
    return scale


def _index_table(path: str, ds: xr.Dataset) -> pd.DataFrame:
    """Each observation's row, member, polarity, time and track."""
    title = f"{ds.attrs.get('title', '')} {Path(path).name}".lower()
    sign = -int(ds.attrs.get("rotation_type", 1 if "anticyclonic" in title else -1 if "cyclonic" in title else 0))
    if not (
        {"longitude", "latitude", "time"} <= set(ds.variables) and "obs" in ds.dims and (sign or "cyclonic_type" in ds)
    ):
        raise InputError(
            f"'{path}' is no eddy atlas: it needs longitude, latitude and time along 'obs', and a rotation_type. "
            "Open gridded fields with xeddy.open_ensemble."
        )
    table = pd.DataFrame({"row": np.arange(ds.sizes["obs"]), "member": _member_number(path)})
    table["polarity"] = -ds["cyclonic_type"].values if "cyclonic_type" in ds else sign
    table["time"] = _times_of(path, ds["time"].variable)
    table["interpolated"] = ds["observation_flag"].values > 0 if "observation_flag" in ds else False
    return table.assign(track=ds["track"].values) if "track" in ds else table


def _covering_grid(lon: np.ndarray, lat: np.ndarray) -> dict[Hashable, xr.Variable]:
    occupied = np.unique(np.floor(lon[np.isfinite(lon)]) % 360)
    gaps = np.diff(occupied, append=occupied[0] + 360)
    west, width = (occupied[(np.argmax(gaps) + 1) % gaps.size] - 2, 365 - gaps.max()) if gaps.max() > 20 else (0, 360)
    x = west + np.arange(_GRID_STEP / 2, width, _GRID_STEP)
    y = np.arange(
        max(np.floor(np.nanmin(lat)) - 2, -90) + _GRID_STEP / 2, min(np.ceil(np.nanmax(lat)) + 2, 90), _GRID_STEP
    )
    return {
        "x": xr.Variable("x", x, {"units": "degrees_east"} | ({"modulo": 360.0} if width == 360 else {})),
        "y": xr.Variable("y", y, {"units": "degrees_north"}),
        "lon": xr.Variable("x", x % 360, LON_ATTRS),
        "lat": xr.Variable("y", y, LAT_ATTRS),
    }
