"""The one place where gridded input is interpreted: five stages, each of which runs once.

Each stage hands a record of `records.py` to the next, and no stage calls another.
"""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from xeddy.errors import InputError
from xeddy.io import fingerprints
from xeddy.io.files import Paths
from xeddy.io.grids.assembling import assemble_ensemble
from xeddy.io.grids.joining import join_input
from xeddy.io.grids.locating import find_geometry_and_land
from xeddy.io.grids.opening import open_input
from xeddy.io.grids.overrides import Overrides
from xeddy.io.grids.reading import Reading
from xeddy.io.grids.recognizing import find_fields_and_axes
from xeddy.io.notes import Notes


def interpret(
    source: Paths | xr.Dataset,
    overrides: Overrides,
    *,
    member_pattern: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
    fingerprint: str | None = None,
) -> Reading:
    """Turn files, or a Dataset that is open already, into a lazy standard ensemble. No field is read.

    With the `fingerprint` of a Dataset, which is a hash of its contents, the ensemble's dask arrays get the same names
    in every process, as those of files do.
    """
    notes = Notes()
    opened = open_input(source, storage_options, overrides, notes, fingerprint)
    joined = join_input(opened, member_pattern, overrides, notes)
    fields = find_fields_and_axes(joined, overrides, notes)
    located = find_geometry_and_land(joined, fields, overrides, notes)
    reading = assemble_ensemble(joined, fields, located, overrides, notes)
    if isinstance(source, xr.Dataset):
        reading.ensemble.encoding[fingerprints.SOURCES] = fingerprints.sources_of(source)
    return reading


def read(ds: xr.Dataset, **overrides: Any) -> Reading:
    """Interpret a Dataset that the user holds, with the overrides of `open_ensemble` as keywords."""
    return interpret(ds, Overrides(**overrides))


def read_repeatably(ds: xr.Dataset) -> Reading:
    """Interpret a Dataset so that the ensemble's dask arrays have the same names in every process.

    An interrupted run can then resume with a lazy result that is built anew. The cost is one pass through the values
    that are not in dask chunks, to hash them.
    """
    return interpret(ds, Overrides(), fingerprint=fingerprints.of_dataset(ds))


def read_field(field: xr.DataArray, *, keep_time: bool = False) -> xr.DataArray:
    """Return any gridded quantity on the standard dims and grid, with its own values and attributes.

    The result has a member dim only if the field has several members, and a time dim only if the field has one. So a
    field with one scalar time holds at all times, unless `keep_time` turns that time into a dim.
    """
    if not isinstance(field, xr.DataArray):
        raise InputError(f"The field must be a DataArray, as in ds.sst, but is {type(field).__name__}.")
    if keep_time and "time" in field.coords and not field["time"].ndim:
        field = field.expand_dims("time")
    # The field passes for a stream function in SI with no land, since the reader leaves such values as they are.
    reading = read(field.to_dataset(name="psi"), psi="psi", units={"psi": "m2 s-1"}, mask=False)
    standard = reading.ensemble["psi"].drop_attrs(deep=False).assign_attrs(field.attrs)
    dropped = {}
    if reading.original_dims["member"] is None or standard.sizes["member"] == 1:
        dropped["member"] = 0
    if reading.original_dims["time"] is None:
        dropped["time"] = 0
    return standard.isel(dropped, drop=True)
