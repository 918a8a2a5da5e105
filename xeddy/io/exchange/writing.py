"""Writes Zarr stores and CSV tables."""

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
import numpy as np
import pandas as pd
import xarray as xr

from xeddy.errors import InputError
from xeddy.io.files import is_zarr

# What a spreadsheet would run as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_NEGATIVE_NUMBER = re.compile(r"\s*-(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?\s*")


def write_zarr(ds: xr.Dataset, path: str | os.PathLike[str], **options: Any) -> Any:
    with warnings.catch_warnings():
        # Plain `xr.open_zarr` expects consolidated metadata, which Zarr 3 remarks on each time.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        return ds.to_zarr(os.fspath(path), **options)


def store(ds: xr.Dataset, path: str | os.PathLike[str], *, overwrite: bool) -> None:
    """Write a new Zarr store. With `overwrite` it may replace a store, and never anything else."""
    filesystem, inner = fsspec.core.url_to_fs(os.fspath(path))
    taken = filesystem.exists(inner) and (filesystem.isfile(inner) or filesystem.ls(inner))
    if taken and not (overwrite and is_zarr(os.fspath(path))):
        fix = "Choose another path" + (", or pass overwrite=True" if is_zarr(os.fspath(path)) else "")
        raise InputError(f"'{path}' already exists. {fix}.")
    if "://" in os.fspath(path):
        write_zarr(ds, path, mode="w")
        return
    target = Path(inner)
    target.parent.mkdir(parents=True, exist_ok=True)
    # Built aside, so that a failure leaves neither half a store nor a damaged older one.
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".xeddy-") as aside:
        write_zarr(ds, Path(aside, "new"))
        if target.exists():
            target.rename(Path(aside, "old"))
        Path(aside, "new").rename(target)


@contextlib.contextmanager
def whole_or_nothing(path: Path) -> Iterator[BinaryIO]:
    """A file to write, which appears at `path` only once it is complete and on the disk."""
    unfinished = path.with_name(f"{uuid.uuid4().hex}.tmp")
    try:
        with unfinished.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


def new_file(path: str | os.PathLike[str], *, overwrite: bool) -> Path:
    if Path(path).exists() and not overwrite:
        raise InputError(f"'{path}' already exists. Choose another path, or pass overwrite=True.")
    return Path(path)


def as_text(value: object) -> object:
    """Text that a spreadsheet will show, not run."""
    if isinstance(value, str) and (value.startswith(_FORMULA_STARTS) or value.lstrip().startswith(_FORMULA_STARTS)):
        return value if _NEGATIVE_NUMBER.fullmatch(value) else f"'{value}"
    return value


def write_csv(table: pd.DataFrame, path: str | os.PathLike[str], *, append: bool = False, digits: int = 9) -> None:
    """Write a table in which labels from users' files stay text."""
    table = table.rename(columns=as_text)
    for number in np.flatnonzero([kind.kind in "OUT" for kind in table.dtypes]):
        table.isetitem(number, table.iloc[:, number].map(as_text))
    table.to_csv(path, index=False, float_format=f"%.{digits}g", mode="a" if append else "w", header=not append)
