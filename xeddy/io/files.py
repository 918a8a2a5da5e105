"""Finds and opens NetCDF files and Zarr stores, on disk, behind fsspec URLs or on OPeNDAP servers."""

import fnmatch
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
from xeddy.io.paths import Url, distinct, is_url, local_path

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

TABLE_SUFFIXES = (".csv", ".tsv", ".csv.gz")
WHERE_TABLES_GO = "Satellite tracks go to `xeddy map` (map_sea_level), and floes or drifters to `xeddy assimilate`."

_WILDCARD = re.compile(r"[*?\[]")
# A spreadsheet keeps "~$name" beside a file that it has open, and macOS keeps "._name" on disks that are not its own.
_HIDDEN_STARTS = (".", "~$")
_ZARR_METADATA_FILES = ("zarr.json", ".zgroup", ".zmetadata")
# The first four bytes of a file tell its format.
_HDF5_SIGNATURE = b"\x89HDF"
_CLASSIC_SIGNATURES = (b"CDF\x01", b"CDF\x02")
_CDF5_SIGNATURE = b"CDF\x05"
# The engine that reads each format from behind a URL. SciPy cannot read CDF-5.
_URL_ENGINES = {_HDF5_SIGNATURE: "h5netcdf", _CDF5_SIGNATURE: "netcdf4"} | dict.fromkeys(_CLASSIC_SIGNATURES, "scipy")
# File systems give these names to the facts about a file that change when it is written.
_WRITE_STAMPS = ("size", "mtime", "LastModified", "ETag", "updated")
# A zip archive and fsspec's memory have only these, beside the size.
_OTHER_WRITE_STAMPS = ("CRC", "created")


def natural_order(text: str) -> list[str | int]:
    """Return a sort key under which "member2" comes before "member10"."""
    return [int(piece) if piece.isdecimal() else piece for piece in re.split(r"(\d+)", text)]


def is_zarr(path: str) -> bool:
    """Say whether `path` is a Zarr store, by the files that it holds."""
    return _zarr_metadata_file(*urls.locate(path)) is not None


def _zarr_metadata_file(filesystem: fsspec.AbstractFileSystem, inner_path: str) -> str | None:
    """Return the path of a file that shows `inner_path` to be a Zarr store, or None if there is none."""
    candidates = (urls.extended(inner_path, f"/{name}") for name in _ZARR_METADATA_FILES)
    return next((candidate for candidate in candidates if filesystem.exists(candidate)), None)


def is_self_describing(path: str) -> bool:
    """Say whether `path` is NetCDF, Zarr or OPeNDAP and not text, by its contents or else by the ending ".nc"."""
    url = Url.of(path)
    with urls.reaching(url):
        return is_zarr(url) or url.endswith(".nc") or _is_opendap(url) or _read_signature(url) in _URL_ENGINES


def is_hdf5(path: str) -> bool:
    """Say whether `path` is a NetCDF-4 file, which may have groups, and not one of the older formats or OPeNDAP."""
    url = Url.of(path)
    return not _is_opendap(url) and _read_signature(url) == _HDF5_SIGNATURE


def expand(
    paths: Paths,
    suffixes: tuple[str, ...] = (".nc", ".nc4", ".cdf", ".zarr"),
    storage_options: Mapping[str, Any] | None = None,
) -> list[str]:
    """Return the files and stores that some paths, globs and folders stand for, each one once.

    A folder stands for everything in it or below it whose name ends in one of `suffixes`. Hidden files are left
    out, unless they are named. A URL is returned as a `Url`, whose text is safe to show.
    """
    if isinstance(paths, xr.Dataset | xr.DataArray):
        raise InputError("This takes the paths of files, and was given a Dataset. Use it as it is, through ds.eddy.")
    if isinstance(paths, str | os.PathLike):
        paths = [paths]
    expanded: list[Url] = []
    for path in paths:
        url = Url.of(path, storage_options)
        with urls.reaching(url):
            expanded += _expand_one(url, suffixes)
    if not expanded:
        raise InputError("The list of files is empty. Check the pattern that made it.")
    return [url if is_url(url) else str(url) for url in distinct(expanded)]


def store_in_output(path: str | os.PathLike[str], stores: Iterable[str]) -> str | os.PathLike[str]:
    """Return the first of these `stores` that an output folder of xeddy's holds. Any other path is left as it is."""
    if is_url(os.fspath(path)):
        return path
    return next((str(Path(path, store)) for store in stores if (local_path(path) / store).is_dir()), path)


def grid_file_url(grid: str | os.PathLike[str], inputs: Iterable[str], options: Mapping[str, Any] | None) -> Url:
    """Return the path of a grid file, with the storage `options` of the `inputs` unless those lie on another server."""
    remote_inputs = [Url.of(path) for path in inputs if is_url(path)]
    url = Url.of(grid)
    for remote in remote_inputs:
        if remote.server == url.server:
            return Url.of(url, remote.options)
    return url if remote_inputs else Url.of(url, options)


def _expand_one(path: Url, suffixes: tuple[str, ...]) -> list[Url]:
    """Return the files that one path, glob or folder stands for, in natural order. There must be at least one."""
    filesystem, inner_path = urls.locate(path)
    if filesystem.exists(inner_path):
        is_one_input = filesystem.isfile(inner_path) or is_zarr(path)
        matches = [inner_path] if is_one_input else _files_within(filesystem, inner_path, suffixes)
    elif _WILDCARD.search(urls.split_query(inner_path)[0]):
        matches = [match for match in filesystem.glob(inner_path) if not _is_hidden_from(inner_path, match)]
    elif is_url(path) and (is_zarr(path) or _is_opendap(path)):
        # A web server need have nothing at the address of a store or of an OPeNDAP dataset itself.
        matches = [inner_path]
    else:
        if is_url(path):
            # This raises the server's own answer, which may be that it wants a login.
            filesystem.info(inner_path)
        matches = []

    if not matches and filesystem.isdir(inner_path):
        has_tables = _files_within(filesystem, inner_path, TABLE_SUFFIXES)
        advice = f"It holds tables. {WHERE_TABLES_GO}" if has_tables else "Name the files, or give a glob."
        raise InputError(f"Found no file in the folder '{path}' whose name ends in {' or '.join(suffixes)}. {advice}")
    if not matches:
        raise InputError(f"Found no file at '{path}'. Check the path.")

    matches = sorted(matches, key=natural_order)
    is_local = not is_url(path) or (path.startswith("file://") and "::" not in path)
    if is_local:
        return [Url.of(match) for match in matches]
    return [path if match == inner_path else path.with_inner_path(match) for match in matches]


def _is_hidden_from(pattern: str, match: str) -> bool:
    """Say whether a match of a glob has a hidden file or folder that the glob reaches only by a wildcard."""
    asked_for = [part for part in pattern.split("/") if part.startswith(_HIDDEN_STARTS)]
    hidden = [part for part in match.split("/") if part.startswith(_HIDDEN_STARTS) and part not in asked_for]
    return not all(any(fnmatch.fnmatch(part, asked) for asked in asked_for) for part in hidden)


def _files_within(filesystem: fsspec.AbstractFileSystem, folder: str, suffixes: tuple[str, ...]) -> list[str]:
    """Return what ends in one of `suffixes` in a folder and its subfolders, leaving out what is hidden."""
    matches = []
    for entry in filesystem.ls(folder, detail=True):
        name = entry["name"].rstrip("/")
        if Path(name).name.startswith(_HIDDEN_STARTS):
            continue
        if name.lower().endswith(suffixes):
            matches.append(name)
        elif entry["type"] == "directory" and name != folder.rstrip("/"):
            matches += _files_within(filesystem, name, suffixes)
    return matches


def fingerprint(path: str) -> str:
    """Return a hash that changes when a file, or any file of a store, is written again. No contents are read."""
    url = Url.of(path)
    with urls.reaching(url):
        entries = _list_entries(url)
    stamps = []
    for name, entry in sorted(entries.items()):
        keys = _WRITE_STAMPS if "mtime" in entry else _WRITE_STAMPS + _OTHER_WRITE_STAMPS
        stamps.append((name, *(str(entry.get(key)) for key in keys)))
    return hashlib.sha256(repr(stamps).encode()).hexdigest()


def _list_entries(url: Url) -> dict[str, dict[str, Any]]:
    """Return what the file system tells of a file, or of each file of a store, by its path."""
    filesystem, inner_path = urls.locate(url)
    if is_url(url) and (metadata_file := _zarr_metadata_file(filesystem, inner_path)):
        # A web server calls every address a file, even that of a store, and may not list what a store holds.
        listed = filesystem.find(inner_path, detail=True) if filesystem.exists(inner_path) else {}
        return listed or {metadata_file: filesystem.info(metadata_file)}
    if _is_opendap(url):
        return {inner_path: {"size": urls.opendap_description(url)}}
    entry = filesystem.info(inner_path)
    return filesystem.find(inner_path, detail=True) if entry["type"] == "directory" else {inner_path: entry}


def open_file(path: str, **options: Any) -> xr.Dataset:
    """Open one file or store without reading its data.

    `options` go to `xr.open_dataset`. Unless they say otherwise, times are not decoded and dask is not used.
    """
    options = {"chunks": None, "cache": False, "decode_times": False, "decode_timedelta": False} | options
    url = Url.of(path)
    try:
        with urls.reaching(url), warnings.catch_warnings():
            # Remarks on fill values and on unconsolidated stores are not the user's to act on.
            warnings.simplefilter("ignore")
            ds = _open_by_format(url, options)
    except InputError:
        raise
    except FileNotFoundError as error:
        raise InputError(f"Found no file at '{url}'. Check the path.") from error
    except (OSError, ValueError, KeyError, IndexError, RuntimeError) as error:
        # A traceback of the cause would show a URL's secrets.
        cause = error if url == url.address else None
        raise InputError(
            f"Cannot open '{url}' ({urls.reason_of(error)}). It is truncated, damaged, or neither NetCDF nor Zarr: "
            "fetch it again, or leave it out."
        ) from cause
    if is_url(url):
        ds.encoding["source"] = str(url)
    for variable in ds.variables.values():
        variable.encoding["source"] = str(url)
    return ds


def open_stored(path: str, kinds: tuple[Kind, ...]) -> xr.Dataset:
    """Load a prior or a posterior that xeddy stored, and refuse it unless it is of one of `kinds`."""
    with open_file(path, decode_times=True) as ds:
        provenance.check_format(ds.attrs)
        if kind_of(ds) not in kinds:
            raise InputError(f"'{Url.of(path)}' is not a {kinds[0]} that xeddy stored. Give what its to_zarr wrote.")
        return ds.load().drop_encoding()


def _open_by_format(url: Url, options: dict[str, Any]) -> xr.Dataset:
    """Open a file or store with the engine that its format and its place call for."""
    if is_zarr(url):
        address, storage_options = urls.store_arguments(url)
        return xr.open_dataset(address, engine="zarr", storage_options=storage_options, **options)
    if _is_opendap(url):
        return xr.open_dataset(url.address, engine="netcdf4", **options)
    signature = _read_signature(url)
    if is_url(url):
        undecoded = urls.open_netcdf(url, _URL_ENGINES.get(signature, "h5netcdf"))
        return xr.decode_cf(undecoded, **{key: value for key, value in options.items() if key.startswith("decode_")})
    _, inner_path = urls.locate(url)
    # The NetCDF library reads zeros past the end of a truncated NetCDF-3 file, and says nothing.
    if signature.startswith(b"CDF") and _is_truncated(inner_path, signature):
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


def _is_opendap(url: Url) -> bool:
    """Say whether a URL is an OPeNDAP dataset. Where a server also gives the file itself there, the file is taken."""
    if urls.opendap_description(url) is None:
        return False
    filesystem, inner_path = urls.locate(url)
    if not filesystem.exists(inner_path):
        return True
    # The answer is read as a stream, since such a server may tell no size and take no range.
    return _read_signature(url, block_size=0) not in _URL_ENGINES


def _read_signature(url: Url, **how: Any) -> bytes:
    """Read the first bytes of a file, which tell its format. `how` goes to fsspec's `open`."""
    filesystem, inner_path = urls.locate(url)
    with filesystem.open(inner_path, "rb", **how) as file:
        return file.read(len(_HDF5_SIGNATURE))
