"""Opens either side of a comparison: fields, a catalog, an atlas or a table, in memory or in files."""

import contextlib
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr

from xeddy.core.kinds import holds_eddies
from xeddy.errors import InputError, quote_names
from xeddy.io import files
from xeddy.io.exchange.atlas import open_atlas
from xeddy.io.exchange.atlas_opening import open_atlas_file
from xeddy.io.exchange.eddy_table import EddyTable, read_eddy_table
from xeddy.io.grids.ensembles import open_ensemble
from xeddy.io.grids.forecast_archive import NoStarts, read_archive
from xeddy.io.grids.forecast_axes import is_by_lead
from xeddy.statistics.selection import select

Side: TypeAlias = xr.Dataset | pd.DataFrame | files.Paths
# Fields are a standard ensemble, and anything else is a catalog, a consensus or a table.
Opened: TypeAlias = xr.Dataset | EddyTable

# These options of `open_ensemble` apply to eddies that were found already, too.
_SELECTIONS = ("region", "start", "end")


def files_of(side: files.Paths, *, prefer_fields: bool = False) -> list[str]:
    """Return the files that some paths stand for. An output folder of xeddy's stands for one of its stores."""
    if isinstance(side, xr.DataArray | Mapping) or not isinstance(side, os.PathLike | Iterable):
        raise InputError(
            f"Cannot compare eddies with a {type(side).__name__}. Give a Dataset of fields, a catalog, a table or the "
            "paths of files."
        )
    stores = ("ensemble.zarr", "catalog.zarr") if prefer_fields else ("catalog.zarr", "ensemble.zarr")
    given = [side] if isinstance(side, str | os.PathLike) else list(side)
    if not all(isinstance(path, str | os.PathLike) for path in given):
        raise InputError(
            "A list must hold the paths of files. Put forecasts in a dict under their starts, or join members or times "
            "into one Dataset."
        )
    return files.expand([files.store_in_output(path, stores) for path in given])


def open_side(
    side: Side,
    overrides: Mapping[str, Any],
    *,
    prefer_fields: bool = False,
    span: Callable[[], Mapping[str, Any]] = dict,
) -> Opened:
    """Open a side with the `overrides` of `open_ensemble`. `span` gives the `start` and `end` to read of an atlas."""
    if isinstance(side, pd.DataFrame):
        return _selected(read_eddy_table(side), overrides)
    source = side if isinstance(side, xr.Dataset) else files_of(side, prefer_fields=prefer_fields)
    fields = _first_fields(source)
    if fields is not None and is_by_lead(fields) and "time" not in overrides:
        # Leads with no start may still have valid times.
        with contextlib.suppress(NoStarts):
            return read_archive(source, **overrides).open_as_record()
    if fields is not None:
        return open_ensemble(source, **overrides)
    if isinstance(source, xr.Dataset):
        return _selected(source, overrides)
    if not files.is_self_describing(source[0]):
        return _selected(read_eddy_table(source), overrides)
    if _is_atlas(source[0]):
        return _selected(open_atlas(source, **span()), overrides)
    if len(source) > 1:
        raise InputError(f"'{source[0]}' is a catalog, and cannot go with other files. Join them with xeddy.concat.")
    return _selected(files.open_file(source[0], decode_times=True, chunks={}), overrides)


def holds_fields(source: xr.Dataset | list[str]) -> bool:
    """Say whether a Dataset or some files are fields. An atlas that lies among the files of fields is passed over."""
    return _first_fields(source) is not None


def _first_fields(source: xr.Dataset | list[str]) -> xr.Dataset | None:
    """Return the Dataset, or the first of the files that is no atlas, if that holds fields."""
    if isinstance(source, xr.Dataset):
        return None if holds_eddies(source) else source
    gridded = (path for path in source if files.is_self_describing(path) and not _is_atlas(path))
    first = next(gridded, None)
    return None if first is None else _first_fields(files.open_file(first))


def are_fields(opened: Opened) -> bool:
    """Say whether a side's eddies have yet to be found."""
    return isinstance(opened, xr.Dataset) and not holds_eddies(opened)


def _is_atlas(path: str) -> bool:
    ds = open_atlas_file(path).ds
    return "obs" in ds.dims and {"longitude", "latitude", "time"} <= set(ds.variables)


def _selected(eddies: Opened, overrides: Mapping[str, Any]) -> Opened:
    """Apply the options that select a part, and refuse those that say how to read fields."""
    if unusable := [name for name in overrides if name not in _SELECTIONS]:
        raise InputError(f"{quote_names(unusable)} says how to read fields, and these are eddies already. Drop it.")
    if isinstance(eddies, EddyTable):
        # A table covers every place, so the other side's region serves for both.
        span = {name: value for name, value in overrides.items() if name != "region"}
        return eddies._replace(catalog=select(eddies.catalog, **span)) if span else eddies
    return select(eddies, **overrides) if overrides else eddies
