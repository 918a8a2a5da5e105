"""Finds and opens NetCDF files and Zarr stores, on disk or behind fsspec URLs."""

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

_WILDCARD = re.compile(r"[*?\[]")
_ZARR_METADATA_FILES = ("zarr.json", ".zgroup", ".zmetadata")
# The first four bytes of a file tell its format.
_HDF5_SIGNATURE = b"\x89HDF"
_CLASSIC_SIGNATURES = (b"CDF\x01", b"CDF\x02")
_CDF5_SIGNATURE = b"CDF\x05"
# File systems give these names to the facts about a file that change when it is written.
_WRITE_STAMPS = ("size", "mtime", "LastModified", "ETag", "updated")
# A zip archive and fsspec's memory have only these, beside the size.
_OTHER_WRITE_STAMPS = ("CRC", "created")


def natural_order(text: str) -> list[str | int]:
    """Return a sort key under which "member2" comes before "member10"."""
    return [int(piece) if piece.isdecimal() else piece for piece in re.split(r"(\d+)", text)]


def is_zarr(path: str) -> bool:
    """Say whether `path` is a Zarr store, by the files that it holds."""
    filesystem, inner_path = _locate(path)
    return any(filesystem.exists(f"{inner_path.rstrip('/')}/{name}") for name in _ZARR_METADATA_FILES)


def is_self_describing(path: str) -> bool:
    """Say whether `path` is NetCDF or Zarr and not text, by its contents or else by the ending ".nc"."""
    if is_zarr(path):
        return True
    signature = _read_signature(*_locate(path))
    return signature in (_HDF5_SIGNATURE, *_CLASSIC_SIGNATURES, _CDF5_SIGNATURE) or path.endswith(".nc")


def expand(
    paths: Paths,
    suffixes: tuple[str, ...] = (".nc", ".nc4", ".cdf", ".zarr"),
    storage_options: Mapping[str, Any] | None = None,
) -> list[str]:
    """Return the files and stores that some paths, globs and folders stand for, each one once.

    A folder stands for everything in it or below it whose name ends in one of `suffixes`.
    """
    if isinstance(paths, xr.Dataset | xr.DataArray):
        raise InputError("This takes the paths of files, and was given a Dataset. Use it as it is, through ds.eddy.")
    if isinstance(paths, str | os.PathLike):
        paths = [paths]
    expanded: list[str] = []
    for path in paths:
        expanded += _expand_one(urls.Url.of(str(path), storage_options or urls.options_of(path)), suffixes)
    if not expanded:
        raise InputError("The list of files is empty. Check the pattern that made it.")
    return list(dict.fromkeys(expanded))


def _expand_one(path: urls.Url, suffixes: tuple[str, ...]) -> list[str]:
    """Return the files that one path, glob or folder stands for, in natural order. There must be at least one."""
    filesystem, inner_path = _locate(path)
    if not filesystem.exists(inner_path):
        matches = filesystem.glob(inner_path) if _WILDCARD.search(inner_path) else []
    elif filesystem.isfile(inner_path) or is_zarr(path):
        matches = [inner_path]
    else:
        matches = _files_within(filesystem, inner_path, suffixes)

    if not matches and filesystem.isdir(inner_path):
        has_tables = _files_within(filesystem, inner_path, TABLE_SUFFIXES)
        advice = f"It holds tables. {WHERE_TABLES_GO}" if has_tables else "Name the files, or give a glob."
        raise InputError(f"Found no file in the folder '{path}' whose name ends in {' or '.join(suffixes)}. {advice}")
    if not matches:
        raise InputError(f"Found no file at '{path}'. Check the path.")

    matches = sorted(matches, key=natural_order)
    is_local = not _is_url(path) or (path.startswith("file://") and "::" not in path)
    if is_local:
        return matches
    return [
        urls.Url.of(path if match == inner_path else urls.with_inner_path(path, match), path.options)
        for match in matches
    ]


def _files_within(filesystem: fsspec.AbstractFileSystem, folder: str, suffixes: tuple[str, ...]) -> list[str]:
    """Return what ends in one of `suffixes` in a folder and its subfolders, leaving out what is hidden."""
    matches = []
    for entry in filesystem.ls(folder, detail=True):
        name = entry["name"].rstrip("/")
        if Path(name).name.startswith("."):
            continue
        if name.lower().endswith(suffixes):
            matches.append(name)
        elif entry["type"] == "directory" and name != folder.rstrip("/"):
            matches += _files_within(filesystem, name, suffixes)
    return matches


def fingerprint(path: str) -> str:
    """Return a hash that changes when a file, or any file of a store, is written again. No contents are read."""
    filesystem, inner_path = _locate(path)
    entries = {inner_path: filesystem.info(inner_path)}
    # A web server calls every address a file, even that of a store.
    if entries[inner_path]["type"] == "directory" or (_is_url(path) and is_zarr(path)):
        entries = filesystem.find(inner_path, detail=True)
    stamps = []
    for name, entry in sorted(entries.items()):
        keys = _WRITE_STAMPS if "mtime" in entry else _WRITE_STAMPS + _OTHER_WRITE_STAMPS
        stamps.append((name, *(str(entry.get(key)) for key in keys)))
    return hashlib.sha256(repr(stamps).encode()).hexdigest()


def open_file(path: str, **options: Any) -> xr.Dataset:
    """Open one file or store without reading its data.

    `options` go to `xr.open_dataset`. Unless they say otherwise, times are not decoded and dask is not used.
    """
    options = {"chunks": None, "cache": False, "decode_times": False, "decode_timedelta": False} | options
    try:
        with warnings.catch_warnings():
            # Remarks on fill values and on unconsolidated stores are not the user's to act on.
            warnings.simplefilter("ignore")
            ds = _open_by_format(path, options)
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
    """Load a prior or a posterior that xeddy stored, and refuse it unless it is of one of `kinds`."""
    with open_file(path, decode_times=True) as ds:
        provenance.check_format(ds.attrs)
        if kind_of(ds) not in kinds:
            raise InputError(f"'{path}' is not a {kinds[0]} that xeddy stored. Give what its to_zarr wrote.")
        return ds.load().drop_encoding()


def _open_by_format(path: str, options: dict[str, Any]) -> xr.Dataset:
    """Open a file or store with the engine that its format and its place call for."""
    if is_zarr(path):
        if urls.options_of(path):
            options = options | {"storage_options": urls.options_of(path)}
        return xr.open_dataset(str(path), engine="zarr", **options)
    filesystem, inner_path = _locate(path)
    signature = _read_signature(filesystem, inner_path)
    is_netcdf3 = signature.startswith(b"CDF")
    if _is_url(path):
        undecoded = urls.open_netcdf(path, "scipy" if is_netcdf3 else "h5netcdf")
        return xr.decode_cf(undecoded, **{key: value for key, value in options.items() if key.startswith("decode_")})
    # The NetCDF library reads zeros past the end of a truncated NetCDF-3 file, and says nothing.
    if is_netcdf3 and _is_truncated(inner_path, signature):
        raise OSError("the file is shorter than its header says")
    return xr.open_dataset(inner_path, engine="netcdf4", **options)


def _is_truncated(path: str, signature: bytes) -> bool:
    """Say whether a local NetCDF-3 file is too short for the variables that its header lists."""
    if signature in _CLASSIC_SIGNATURES:
        from scipy.io import netcdf_file

        with Path(path).open("rb") as file:
            try:
                netcdf_file(file, mmap=True).close()
            except (ValueError, TypeError, IndexError):
                return True
        return False

    # SciPy cannot read CDF-5.
    import netCDF4

    with netCDF4.Dataset(path) as ds:
        data_bytes = sum(variable.size * variable.dtype.itemsize for variable in ds.variables.values())
    return data_bytes > Path(path).stat().st_size


def _locate(path: str) -> tuple[fsspec.AbstractFileSystem, str]:
    """Return the file system that holds `path`, and the path within it."""
    try:
        return fsspec.core.url_to_fs(str(path), **urls.options_of(path))
    except (ImportError, ValueError) as error:
        raise InputError(f"Cannot reach '{path}': {error}. Install what that kind of URL needs.") from error


def _is_url(path: str) -> bool:
    return "://" in path or "::" in path


def _read_signature(filesystem: fsspec.AbstractFileSystem, inner_path: str) -> bytes:
    """Read the first bytes of a file, which tell its format."""
    with filesystem.open(inner_path, "rb") as file:
        return file.read(len(_HDF5_SIGNATURE))
