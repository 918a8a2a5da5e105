"""Finds and opens NetCDF files and Zarr stores, on disk or behind fsspec."""

import glob
import hashlib
import os
import re
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import fsspec
import xarray as xr

from xeddy.core import provenance
from xeddy.core.kinds import Kind, kind_of
from xeddy.errors import InputError
from xeddy.io import urls

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

TABLE_SUFFIXES = (".csv", ".tsv", ".csv.gz")
WHERE_TABLES_GO = "Satellite tracks go to `xeddy map` (map_sea_level), and floes or drifters to `xeddy assimilate`."
_ZARR_MARKS = ("zarr.json", ".zgroup", ".zmetadata")


def natural_order(text: str) -> list[str | int]:
    """A sort key under which member2 comes before member10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", text))]


def _locate(path: str) -> tuple[fsspec.AbstractFileSystem, str]:
    try:
        return fsspec.core.url_to_fs(str(path), **urls.options_of(path))
    except (ImportError, ValueError) as error:
        raise InputError(f"Cannot reach '{path}': {error}. Install what that kind of URL needs.") from error


def _is_url(path: str) -> bool:
    return "://" in path or "::" in path


def is_zarr(path: str) -> bool:
    filesystem, inner = _locate(path)
    return any(filesystem.exists(f"{inner.rstrip('/')}/{mark}") for mark in _ZARR_MARKS)


def is_self_describing(path: str) -> bool:
    """Whether a path is NetCDF or Zarr, by its contents."""
    if is_zarr(path):
        return True
    filesystem, inner = _locate(path)
    with filesystem.open(inner, "rb") as file:
        return file.read(4) in (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05") or path.endswith(".nc")


def expand(
    paths: Paths,
    suffixes: tuple[str, ...] = (".nc", ".nc4", ".cdf", ".zarr"),
    storage_options: Mapping[str, Any] | None = None,
) -> list[str]:
    """The files that paths, globs and folders stand for. A folder stands for what is in it with `suffixes`."""
    if isinstance(paths, xr.Dataset | xr.DataArray):
        raise InputError("This takes the paths of files, and was given a Dataset. Use it as it is, through ds.eddy.")
    found: list[str] = []
    for given in [paths] if isinstance(paths, str | os.PathLike) else paths:
        path = urls.Url.of(str(given), storage_options or urls.options_of(given))
        filesystem, inner = _locate(path)
        if filesystem.exists(inner):
            matches = (
                [inner] if filesystem.isfile(inner) or is_zarr(path) else _files_within(filesystem, inner, suffixes)
            )
        else:
            matches = filesystem.glob(inner) if glob.has_magic(inner) else []
        if not matches and filesystem.isdir(inner):
            has_tables = _files_within(filesystem, inner, TABLE_SUFFIXES)
            raise InputError(
                f"Found no file in the folder '{path}' whose name ends in {' or '.join(suffixes)}. "
                + (f"It holds tables. {WHERE_TABLES_GO}" if has_tables else "Name the files, or give a glob.")
            )
        if not matches:
            raise InputError(f"Found no file at '{path}'. Check the path.")
        matches = sorted(matches, key=natural_order)
        if _is_url(path) and not (path.startswith("file://") and "::" not in path):
            matches = [
                urls.Url.of(path if match == inner else urls.with_inner_path(path, match), path.options)
                for match in matches
            ]
        found += matches
    if not found:
        raise InputError("The list of files is empty. Check the pattern that made it.")
    return list(dict.fromkeys(found))


def _files_within(filesystem: fsspec.AbstractFileSystem, folder: str, suffixes: tuple[str, ...]) -> list[str]:
    found = []
    for entry in filesystem.ls(folder, detail=True):
        name = entry["name"].rstrip("/")
        if Path(name).name.startswith("."):
            continue
        if name.lower().endswith(suffixes):
            found.append(name)
        elif entry["type"] == "directory" and name != folder.rstrip("/"):
            found += _files_within(filesystem, name, suffixes)
    return found


def fingerprint(path: str) -> str:
    """Changes when a file, or any file of a store, is written again."""
    filesystem, inner = _locate(path)
    entries = filesystem.find(inner, detail=True) if filesystem.isdir(inner) else {inner: filesystem.info(inner)}
    stamps = ("size", "mtime", "LastModified", "ETag", "updated")
    listed = [(name, *(str(entry.get(key)) for key in stamps)) for name, entry in sorted(entries.items())]
    return hashlib.sha256(repr(listed).encode()).hexdigest()


def open_file(path: str, **options: Any) -> xr.Dataset:
    """One file or store, unread and with its times undecoded unless `options` say otherwise."""
    options = {"chunks": None, "cache": False, "decode_times": False, "decode_timedelta": False} | options
    try:
        with warnings.catch_warnings():
            # Remarks on fill values and on unconsolidated stores are not the user's to act on.
            warnings.simplefilter("ignore")
            ds = _open(path, options)
    except FileNotFoundError as error:
        raise InputError(f"Found no file at '{path}'. Check the path.") from error
    except (OSError, ValueError, KeyError, IndexError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or str(error).splitlines()[0]
        raise InputError(
            f"Cannot open '{path}' ({reason}). It is truncated, damaged, or neither NetCDF nor Zarr: "
            "fetch it again, or leave it out."
        ) from error
    for variable in ds.variables.values():
        variable.encoding["source"] = path
    return ds


def open_stored(path: str, kinds: tuple[Kind, ...]) -> xr.Dataset:
    """A stored prior or posterior, in memory."""
    with open_file(path, decode_times=True) as ds:
        provenance.check_format(ds.attrs)
        if kind_of(ds) not in kinds:
            raise InputError(f"'{path}' is not a {kinds[0]} that xeddy stored. Give what its to_zarr wrote.")
        return ds.load().drop_encoding()


def _open(path: str, options: dict[str, Any]) -> xr.Dataset:
    if is_zarr(path):
        reaching: dict[str, Any] = {"storage_options": own} if (own := urls.options_of(path)) else {}
        return xr.open_dataset(str(path), engine="zarr", **reaching, **options)
    filesystem, inner = _locate(path)
    with filesystem.open(inner, "rb") as file:
        signature = file.read(4)
    if _is_url(path):
        raw = urls.open_netcdf(path, "scipy" if signature.startswith(b"CDF") else "h5netcdf")
        return xr.decode_cf(raw, **{key: value for key, value in options.items() if key.startswith("decode_")})
    if signature.startswith(b"CDF"):
        _check_classic_length(inner, signature)
    return xr.open_dataset(inner, engine="netcdf4", **options)


def _check_classic_length(path: str, signature: bytes) -> None:
    """The NetCDF library reads zeros past the end of a truncated classic file, and says nothing."""
    if signature[3] in (1, 2):
        from scipy.io import netcdf_file

        with Path(path).open("rb") as file:
            try:
                netcdf_file(file, mmap=True).close()
            except (ValueError, TypeError, IndexError) as error:
                raise OSError("the file is shorter than its header says") from error
        return
    import netCDF4

    with netCDF4.Dataset(path) as ds:
        if (
            sum(variable.size * variable.dtype.itemsize for variable in ds.variables.values())
            > Path(path).stat().st_size
        ):
            raise OSError("the file is shorter than its header says")
