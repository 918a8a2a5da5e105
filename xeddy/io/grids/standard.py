"""The one place where gridded input is interpreted: five stages, each of which runs once.

Each stage hands a record of `records.py` to the next, and no stage calls another.
"""

import re
from collections.abc import Mapping
from typing import Any

import xarray as xr

from xeddy.errors import InputError, quote_names
from xeddy.io import fingerprints, missing
from xeddy.io.files import Paths
from xeddy.io.grids.assembling import assemble_ensemble
from xeddy.io.grids.joining import join_input
from xeddy.io.grids.locating import find_geometry_and_land
from xeddy.io.grids.opening import open_input
from xeddy.io.grids.overrides import ALL_DEPTHS, Overrides
from xeddy.io.grids.reading import Reading
from xeddy.io.grids.recognizing import find_fields_and_axes
from xeddy.io.grids.records import FileParts
from xeddy.io.grids.user_fields import FieldInput, as_dated_field, has_levels, has_zeros_for_land, split_by_variable
from xeddy.io.notes import Notes

# Advice that names one of the reader's options, which a field that is given beside a catalog does not have.
_ADVICE_ON_OPTIONS = re.compile(r"\b(member|time|time_origin|level|depth|units|lon|lat|x|y|grid|mask)=[^\d]")
_LEVELS_WITHOUT_DEPTHS = re.compile(r"^The levels of .*level=0")


def interpret(
    source: Paths | xr.Dataset | FileParts,
    overrides: Overrides,
    *,
    member_pattern: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
    fingerprint: str | None = None,
    quiet: bool = False,
) -> Reading:
    """Turn files, or a Dataset that is open already, into a lazy standard ensemble. No field is read.

    With the `fingerprint` of a Dataset, which is a hash of its contents, the ensemble's dask arrays get the same names
    in every process, as those of files do. If `quiet`, the choices that are made are recorded, and not logged.
    """
    notes = Notes(quiet=quiet)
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


def read_field(field: FieldInput, *, keep_time: bool = False, keep_depth: bool = False) -> xr.DataArray:
    """Return any gridded quantity on the standard dims and grid, with the attributes that a mean of it keeps.

    `field` is a DataArray, or a Dataset or files with one gridded variable. The result has a member dim only if the
    field has several members, and a time dim only if the field has one, is a climatology, or states an interval. So a
    DataArray with one scalar time holds at all times, unless `keep_time` turns that time into a dim. Pair its times
    with others through `time_matching.match_steps`. Of a field with several levels the surface is taken, unless
    `keep_depth` asks for them all.
    """
    if keep_time and isinstance(field, xr.DataArray | xr.Dataset) and "time" in field.coords and not field["time"].ndim:
        field = field.expand_dims("time")
    array = None
    try:
        array = as_dated_field(field)
        name = "field" if array.name is None or array.name in array.coords else array.name
        cleaned = missing.without_stale_attributes(array.to_dataset(name=name)).variables[name]
        # The field passes for a stream function in SI with no land, since the reader leaves such values as they are.
        as_flow = array.coords.to_dataset().assign(psi=cleaned)
        depth = ALL_DEPTHS if keep_depth and has_levels(array) else None
        reading = read(as_flow, psi="psi", units={"psi": "m2 s-1"}, mask=False, depth=depth)
    except InputError as error:
        raise _in_words_of_field(error, array) from error
    standard = reading.ensemble["psi"].drop_attrs(deep=False).rename(name)
    if has_zeros_for_land(array):
        standard = standard.where(standard != 0)
    standard = standard.assign_attrs(missing.inheritable_attributes(array.variable))
    dropped = {}
    if reading.original_dims["member"] is None or standard.sizes["member"] == 1:
        dropped["member"] = 0
    if reading.original_dims["time"] is None:
        dropped["time"] = 0
    return standard.isel(dropped, drop=True)


def read_fields(fields: FieldInput, *, keep_time: bool = False) -> dict[str, xr.DataArray]:
    """Return a named DataArray, or each gridded variable of a Dataset or of files, as `read_field` does with depth."""
    by_name = split_by_variable(fields)
    if unstorable := [name for name in by_name if "/" in name]:
        raise InputError(
            f"netCDF and Zarr cannot store a name with a slash, as in {quote_names(unstorable)}. Rename the field."
        )
    return {name: read_field(field, keep_time=keep_time, keep_depth=True) for name, field in by_name.items()}


def read_field_of_composite(field: FieldInput, *, keep_time: bool) -> xr.DataArray:
    """Return a field as `read_field` does with depth, or its surface if its levels have no known depths."""
    try:
        return read_field(field, keep_time=keep_time, keep_depth=True)
    except InputError:
        return read_field(field, keep_time=keep_time)


def read_level(ocean: xr.Dataset, depth: float | None) -> xr.Dataset:
    """Return the standard ensemble of a Dataset's one level. Of several, it is that at `depth`, or else the surface."""
    if not isinstance(ocean, xr.Dataset):
        raise InputError(f"ocean must be a Dataset with currents, but is {type(ocean).__name__}.")
    return read(ocean, depth=depth if has_levels(ocean) else None).ensemble


def read_column(ocean: xr.Dataset) -> xr.Dataset:
    """Return the standard ensemble of all the depths of a Dataset."""
    if not isinstance(ocean, xr.Dataset):
        raise InputError(f"ocean must be a Dataset with currents at several depths, but is {type(ocean).__name__}.")
    if not has_levels(ocean):
        raise InputError(
            'ocean has one level, and this needs several. Open it with xeddy.open_ensemble(paths, depth="all"), and '
            "give that whole."
        )
    return read(ocean, depth=ALL_DEPTHS).ensemble


def _in_words_of_field(error: InputError, field: xr.DataArray | None) -> InputError:
    """Reword the reader's refusal with the field's own name, and with advice that needs none of its options."""
    name = "the field" if field is None or field.name is None else f"'{field.name}'"
    message = str(error).replace("'psi'", name)
    if _LEVELS_WITHOUT_DEPTHS.search(message):
        message = (
            f"The levels of {name} have no known depths. Select one of them, or take the field from "
            f'xeddy.open_ensemble(paths, depth="all"), which works the depths out. {message.partition(". ")[0]}.'
        )
    elif message.startswith("Cannot read times"):
        message = f"{message.partition('. ')[0]}. Give {name} dates, as in field.assign_coords(time=dates)."
    elif _ADVICE_ON_OPTIONS.search(message):
        cause = message.partition(". ")[0]
        message = (
            f"{cause}. The field needs longitude and latitude, or x and y with their units. Its other dims may be "
            "member, depth, and time (as dates), month, season or dayofyear. Rename, select or average any others."
        )
    return InputError(message[0].upper() + message[1:])
