"""Writes Zarr stores, CSV tables and other files, without overwriting by accident or leaving half a file."""

import contextlib
import os
import re
import tempfile
import uuid
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, Final

import pandas as pd
import xarray as xr

from xeddy.errors import InputError
from xeddy.io import urls
from xeddy.io.files import is_zarr
from xeddy.io.paths import Url, local_path

# Every store names its format, since Zarr can be configured to write another by default.
ZARR_FORMAT: Final = 3

# A spreadsheet runs a cell that starts with one of these as a formula, unless it is a negative number.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_NEGATIVE_NUMBER = re.compile(r"\s*-(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?\s*")


def write_zarr(ds: xr.Dataset, path: str | os.PathLike[str], **options: Any) -> Any:
    """Call `ds.to_zarr(path, **options)` and return its result, without Zarr's warning about consolidated metadata."""
    with warnings.catch_warnings():
        # Plain `xr.open_zarr` expects consolidated metadata, which Zarr 3 remarks on each time.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        return ds.to_zarr(os.fspath(path), zarr_format=ZARR_FORMAT, **options)


def write_new_store(ds: xr.Dataset, path: str | os.PathLike[str], *, overwrite: bool) -> None:
    """Write `ds` as a new Zarr store, at a local path or a URL.

    With `overwrite` it may replace a Zarr store, but never any other file or a folder that holds anything else.
    """
    url = Url.of(path)
    filesystem, inner_path = urls.locate(url)
    with urls.reaching(url):
        is_taken = filesystem.exists(inner_path) and (filesystem.isfile(inner_path) or filesystem.ls(inner_path))
        if is_taken and not is_zarr(url):
            raise InputError(f"'{url}' already exists. Choose another path.")
        if is_taken and not overwrite:
            raise _exists_error(url)
        if "://" in url:
            write_zarr(ds, url.address, mode="w")
            return
    target = Path(inner_path)
    target.parent.mkdir(parents=True, exist_ok=True)
    # The store is built beside its target, so that a failure leaves neither half a store nor a damaged older one.
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".xeddy-") as staging:
        write_zarr(ds, Path(staging, "new"))
        with moving_together() as move:
            if target.exists():
                move(target, Path(staging, "old"))
            move(Path(staging, "new"), target)


@contextlib.contextmanager
def moving_together() -> Iterator[Callable[[Path, Path], None]]:
    """Yield a function that renames a file or folder. If one renaming fails, those before it are undone.

    Windows refuses to rename a file that is open in another program, such as a table in a spreadsheet.
    """
    done: list[tuple[Path, Path]] = []

    def move(source: Path, target: Path) -> None:
        source.rename(target)
        done.append((source, target))

    try:
        yield move
    except OSError:
        for source, target in reversed(done):
            target.rename(source)
        raise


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
    """Return the local path of a file to write, and refuse one that exists unless `overwrite` is true."""
    target = local_path(path)
    if target.exists() and not overwrite:
        raise _exists_error(path)
    return target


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
