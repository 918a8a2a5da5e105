"""Exchanges catalogs with py-eddy-tracker, as META-style eddy atlases.

`atlas_format.py` describes the files, `atlas_writing.py` writes one of them and `atlas_reading.py` reads them,
with `atlas_opening.py` and `atlas_tracks.py`. `core/catalog.py` describes a catalog and its slots.
"""

import os
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

from xeddy.core import times
from xeddy.core.catalog import chunk_catalog
from xeddy.errors import InputError, quote_names, warn
from xeddy.io import date_limits, files
from xeddy.io.exchange.atlas_format import EPOCH, TITLES
from xeddy.io.exchange.atlas_opening import open_atlas_file
from xeddy.io.exchange.atlas_reading import read_catalog
from xeddy.io.exchange.atlas_writing import fits_packed_time, write_atlas_file
from xeddy.io.paths import local_path


def open_atlas(
    paths: files.Paths,
    *,
    like: xr.Dataset | None = None,
    start: times.Moment | None = None,
    end: times.Moment | None = None,
) -> xr.Dataset:
    """Read META-style eddy atlas files, such as py-eddy-tracker writes, as a catalog.

    Observations that the atlas interpolated into the gaps of its tracks are left out. In py-eddy-tracker's networks,
    each segment is a track, and so is each eddy that belongs to no network.

    Parameters
    ----------
    paths : str, path or list of them
        The atlas's NetCDF files or Zarr stores, given as paths, globs or folders. Usually there is one for cyclones
        and one for anticyclones. The files in a folder named `member_N` make the member N, and all others the member 0.
    like : xarray.Dataset, optional
        An ensemble in standard form, or a catalog. An atlas has no grid, so maps that are made from the result are on
        the grid of this Dataset. By default they are on a quarter-degree grid that covers the eddies.
    start, end : str, datetime.date or numpy.datetime64, optional
        The first and the last time to read, both included. By default the whole atlas is read. Ages and lifetimes are
        those of the whole atlas in either case.

    Returns
    -------
    xarray.Dataset
        A catalog in memory, on `(member, time, slot)`. It has `polarity` (+1 cyclonic, -1 anticyclonic, 0 in an empty
        slot), `core_lon` and `core_lat` (degrees), and whichever of these every file holds: `radius`, `speed_radius`
        and `amplitude` (m), `area` (m2), `mean_speed` (m/s), and along `vertex` the outlines `boundary_lon`,
        `boundary_lat`, `speed_contour_lon` and `speed_contour_lat`. An atlas of tracks also gives `track`, `age` and
        `lifetime` (days), and `start_censored`, `end_censored` and `censored`, which mark the tracks that are present
        at the atlas's first time, at its last, or at either. Networks add `split_from`, `merged_into`, `splits` and
        `merges`. Where the speed radius is an atlas's only size, as in META2.0, it stands in for `radius`.

    Raises
    ------
    InputError
        If a file is no atlas, if the atlas has no eddies or no time from `start` to `end`, or if the catalog would have
        over five million slots.

    See Also
    --------
    xarray.Dataset.eddy.to_atlas : Write a catalog as an atlas.
    open_ensemble : Open gridded fields, in which to find eddies.

    Examples
    --------
    Write the eddies of three days as an atlas, and read the last two days back.

    >>> import tempfile, xeddy
    >>> eddies = xeddy.tutorial.altimetry(days=3).eddy.track("ssh_contour").compute()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     atlas = xeddy.open_atlas(eddies.eddy.to_atlas(folder), start="2020-06-02")
    >>> atlas.time.dt.day.values.tolist()
    [2, 3]
    >>> bool((atlas.eddy.count() == eddies.eddy.count().sel(time=atlas.time)).all())
    True
    >>> float(atlas.lifetime.max())  # in days, counting the day that was not read
    2.0
    """
    atlas_files = [open_atlas_file(path) for path in files.expand(paths)]
    return read_catalog(atlas_files, like, start, end)


def to_atlas(catalog: xr.Dataset, folder: str | os.PathLike[str], *, overwrite: bool = False) -> list[Path]:
    """Write a catalog as Cyclonic.nc and Anticyclonic.nc in `folder`, and return the paths of the files.

    If there are several members, each gets a subfolder, member_0, member_1 and so on. With `overwrite`, any atlas that
    is already in the folder is replaced, but only once all the new files are complete.
    """
    catalog = _exportable_part(catalog)
    days = _days_since_epoch(catalog["time"])
    if not fits_packed_time(days):
        warn("py-eddy-tracker's commands hold dates from 1950 to 2085 only. Give them --no_raw_mode for this atlas.")
    folder = local_path(folder)
    if folder.is_file():
        raise InputError(f"'{folder}' is a file, and an atlas is a folder of files. Choose another path.")
    old_paths = _existing_atlas_files(folder)
    if old_paths and not overwrite:
        raise InputError(
            f"'{folder}' already holds {quote_names((path.relative_to(folder) for path in old_paths), 3)}. Choose "
            "another folder, or pass overwrite=True."
        )

    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".xeddy-") as staging:
        relative_paths = _write_members(catalog, days, Path(staging))
        # Members left from a larger ensemble would be read as part of this one.
        for path in old_paths:
            path.unlink()
        for relative_path in relative_paths:
            (folder / relative_path).parent.mkdir(exist_ok=True)
            Path(staging, relative_path).replace(folder / relative_path)
    return [folder / relative_path for relative_path in relative_paths]


def _exportable_part(catalog: xr.Dataset) -> xr.Dataset:
    """Return a lazy catalog without what an atlas cannot hold. Refuse one that has no longitudes or no dates."""
    catalog = chunk_catalog(catalog)
    has_dates = "time" in catalog.coords and catalog["time"].dtype.kind in "MO"
    if "core_lon" not in catalog or not has_dates:
        raise InputError("An atlas needs longitudes, latitudes and dates. Use to_csv or to_netcdf for this catalog.")
    if "radius" not in catalog:
        raise InputError("An atlas needs the radius of each eddy. Use to_csv or to_netcdf for this catalog.")
    if "amplitude" in catalog and catalog["amplitude"].attrs.get("units") != "m":
        # An atlas's amplitude is a height, and this one is of a stream function.
        catalog = catalog.drop_vars("amplitude")
    return catalog.drop_vars(["water", "spread_ratio"], errors="ignore")


def _days_since_epoch(time: xr.DataArray) -> np.ndarray:
    """Return a catalog's times in days since 1950. A model calendar's 1 March is taken as the real 1 March."""
    try:
        dates = np.array(times.labels(time), "datetime64[s]")
    except ValueError as error:
        raise InputError("An atlas needs real dates. Use catalog.convert_calendar first.") from error
    if not date_limits.is_within_limits(dates).all():
        raise InputError(
            f"An atlas needs dates {date_limits.YEARS_IN_WORDS}. Give the catalog such times with assign_coords."
        )
    return (dates - EPOCH.astype("datetime64[s]")) / np.timedelta64(1, "D")


def _existing_atlas_files(folder: Path) -> list[Path]:
    """Return the atlas files that are in a folder, or in its members' subfolders."""
    paths: list[Path] = []
    for title in TITLES.values():
        paths += folder.glob(f"{title}.nc")
        paths += folder.glob(f"member_*/{title}.nc")
    return paths


def _write_members(catalog: xr.Dataset, days: np.ndarray, folder: Path) -> list[Path]:
    """Compute one member at a time and write its two files under `folder`. Return their paths relative to it."""
    member_count = catalog.sizes["member"]
    relative_paths = []
    for number in range(member_count):
        member = catalog.isel(member=number).compute()
        subfolder = Path(f"member_{number}") if member_count > 1 else Path()
        (folder / subfolder).mkdir(exist_ok=True)
        for polarity, title in TITLES.items():
            relative_path = subfolder / f"{title}.nc"
            write_atlas_file(folder / relative_path, member, polarity, days)
            relative_paths.append(relative_path)
    return relative_paths
