"""Writes Zarr stores, CSV tables and other files, without overwriting by accident or leaving half a file."""

import contextlib
import os
import re
import tempfile
import uuid
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import fsspec
import pandas as pd
import xarray as xr

from xeddy.errors import InputError
from xeddy.io.files import is_zarr

# A spreadsheet runs a cell that starts with one of these as a formula, unless it is a negative number.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_NEGATIVE_NUMBER = re.compile(r"\s*-(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?\s*")


def write_zarr(ds: xr.Dataset, path: str | os.PathLike[str], **options: Any) -> Any:
    """Call `ds.to_zarr(path, **options)` and return its result, without Zarr's warning about consolidated metadata."""
    with warnings.catch_warnings():
        # Plain `xr.open_zarr` expects consolidated metadata, which Zarr 3 remarks on each time.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        return ds.to_zarr(os.fspath(path), **options)


def write_new_store(ds: xr.Dataset, path: str | os.PathLike[str], *, overwrite: bool) -> None:
    """Write `ds` as a new Zarr store, at a local path or a URL.

    With `overwrite` it may replace a Zarr store, but never any other file or a folder that holds anything else.
    """
    path = os.fspath(path)
    filesystem, inner_path = fsspec.core.url_to_fs(path)
    is_taken = filesystem.exists(inner_path) and (filesystem.isfile(inner_path) or filesystem.ls(inner_path))
    if is_taken and not is_zarr(path):
        raise InputError(f"'{path}' already exists. Choose another path.")
    if is_taken and not overwrite:
        raise _exists_error(path)
    if "://" in path:
        write_zarr(ds, path, mode="w")
        return
    target = Path(inner_path)
    target.parent.mkdir(parents=True, exist_ok=True)
    # The store is built beside its target, so that a failure leaves neither half a store nor a damaged older one.
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".xeddy-") as staging:
        write_zarr(ds, Path(staging, "new"))
        if target.exists():
            target.rename(Path(staging, "old"))
        Path(staging, "new").rename(target)


@contextlib.contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """Open a binary file for writing, which appears at `path` only once it is complete and on the disk."""
    unfinished = path.with_name(f"{uuid.uuid4().hex}.tmp")
    try:
        with unfinished.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


def checked_output_path(path: str | os.PathLike[str], *, overwrite: bool) -> Path:
    """Return `path` as a `Path` to write to, and refuse one that exists unless `overwrite` is true."""
    if Path(path).exists() and not overwrite:
        raise _exists_error(path)
    return Path(path)


def write_csv(table: pd.DataFrame, path: str | os.PathLike[str], *, append: bool = False, digits: int = 9) -> None:
    """Write a table as CSV without its index, so that no label from a user's file can run as a spreadsheet formula.

    Floats get `digits` significant digits. With `append`, the rows are added to the file with no header.
    """
    table = table.rename(columns=_escape_formula)
    # Columns are taken by position, since two may have the same heading.
    for position, dtype in enumerate(table.dtypes):
        may_hold_text = dtype.kind in "OUT"
        if may_hold_text:
            table.isetitem(position, table.iloc[:, position].map(_escape_formula))
    table.to_csv(path, index=False, float_format=f"%.{digits}g", mode="a" if append else "w", header=not append)


def _escape_formula(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula. Return any other value as it is."""
    if not isinstance(value, str) or _NEGATIVE_NUMBER.fullmatch(value):
        return value
    if value.startswith(_FORMULA_STARTS) or value.lstrip().startswith(_FORMULA_STARTS):
        return f"'{value}"
    return value


def _exists_error(path: str | os.PathLike[str]) -> InputError:
    return InputError(f"'{path}' already exists. Choose another path, or pass overwrite=True.")
