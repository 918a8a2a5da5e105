"""Notices the everyday xarray operations that would make a catalog say something false.

Cutting the grid, `where(..., drop=True)` and `xr.concat` all run without complaint on a catalog, and can each spoil its
statistics. The checks look only at labels and sizes, so that they compute no lazy catalog. `xeddy.core.catalog` defines
a catalog's frames, slots and water.
"""

import zlib
from collections.abc import Mapping

import numpy as np
import xarray as xr

from xeddy.core import water
from xeddy.core.grid_coordinates import load_coordinate
from xeddy.errors import InputError, quote_names, warn

# This attribute holds the sizes that `_SIZED_DIMS` had when the catalog was made, as numbers parted by spaces.
SIZES = "catalog_sizes"
_SIZED_DIMS = ("member", "time", "slot", "y", "x")

# This variable holds a checksum of the criterion that found each frame's eddies.
CRITERION = "criterion_id"

# A selected region has this attribute, and coordinates and dims with these prefixes. See `xeddy.core.surroundings`.
SELECTED_REGION = "selected_region"
OUTSIDE = "outside_"
WHOLE = "whole_"
OUTSIDE_SLOT = f"{OUTSIDE}slot"
_DIMS_OF_SURROUNDINGS = (OUTSIDE_SLOT, f"{WHOLE}y", f"{WHOLE}x", f"{WHOLE}water_byte")

_HOW_TO_CUT = "Choose a place with catalog.eddy.select(region=(west, east, south, north)), or cut the resulting map."


def record_sizes(catalog: xr.Dataset) -> xr.Dataset:
    """Return the catalog with its present sizes in an attribute, against which later edits are noticed."""
    sizes = [str(catalog.sizes.get(dim, 1)) for dim in _SIZED_DIMS]
    return catalog.assign_attrs({SIZES: " ".join(sizes)})


def _recorded_sizes(catalog: xr.Dataset) -> dict[str, int]:
    """Return the size of each dim as `record_sizes` stored it, or an empty dict if the catalog has no such record."""
    return {dim: int(size) for dim, size in zip(_SIZED_DIMS, catalog.attrs.get(SIZES, "").split())}


def criterion_variable(parameters: Mapping[str, object], shape: tuple[int, int]) -> xr.Variable:
    """Return a (member, time) variable of `shape` that holds a checksum of a criterion's parameters.

    It is a variable because `xr.concat` keeps the attributes of only one of the catalogs that it joins.
    """
    checksum = zlib.crc32(repr(sorted(parameters.items())).encode()) % 2**31
    attrs = {"long_name": "checksum of the criterion and its parameters"}
    return xr.Variable(("member", "time"), np.full(shape, checksum, np.int32), attrs)


def criterion_checksums(catalog: xr.Dataset) -> set[int]:
    """Return the checksums of all the criteria that the catalog's frames are known to come from."""
    # After `where` the variable has a slot dim, and reading it would compute the catalog.
    if CRITERION not in catalog or "slot" in catalog[CRITERION].dims:
        return set()
    checksums = load_coordinate(catalog[CRITERION].variable).values
    return set(np.unique(checksums[np.isfinite(checksums)]).astype(int).tolist())


def is_filtered(catalog: xr.Dataset) -> bool:
    """Say whether `where` was applied to the catalog. It leaves NaN in the slots that it empties."""
    return catalog["polarity"].dtype.kind == "f"


def surroundings_in(catalog: xr.Dataset) -> list[str]:
    """Return the names of the coordinates in which a selected region keeps the rest of its catalog."""
    variables = catalog.variables.items()
    return [str(name) for name, variable in variables if set(variable.dims) & set(_DIMS_OF_SURROUNDINGS)]


def without_surroundings(catalog: xr.Dataset) -> xr.Dataset:
    """Return a selected region without what it keeps of the rest of its catalog."""
    return catalog.drop_vars(surroundings_in(catalog))


def without_stale_surroundings(catalog: xr.Dataset) -> xr.Dataset:
    """Drop a region's surroundings if an edit has passed them by, as `where` and a cut of the slots do."""
    if not surroundings_in(catalog):
        return catalog
    needed = [f"{OUTSIDE}polarity", f"{WHOLE}y", f"{WHOLE}x"]
    if SELECTED_REGION in catalog.attrs and all(name in catalog.coords for name in needed):
        # Frames that xarray fills in, as `reindex` does, turn the polarities on both sides into floats.
        is_filtered_inside_only = is_filtered(catalog) and catalog[f"{OUTSIDE}polarity"].dtype.kind != "f"
        if not is_filtered_inside_only and catalog.sizes["slot"] == catalog.sizes[OUTSIDE_SLOT]:
            return catalog
    return without_surroundings(catalog)


def check_edits(catalog: xr.Dataset) -> None:
    """Refuse a catalog that has lost its meaning through an edit, and warn of one that may have."""
    if catalog.sizes.get("member") == 0 or catalog.sizes.get("time") == 0:
        raise InputError("The catalog has no members or no times. Check the selection that made it.")
    original_sizes = _recorded_sizes(catalog)
    _refuse_cut_grid(catalog, original_sizes)
    _warn_of_dropped_frames(catalog, original_sizes)
    _warn_of_repeated_labels(catalog)
    if len(criterion_checksums(catalog)) > 1:
        warn(
            "Parts of this catalog were found by different criteria or parameters, so its spread is partly that of "
            "the criteria. Identify all members and times alike."
        )


def _refuse_cut_grid(catalog: xr.Dataset, original_sizes: Mapping[str, int]) -> None:
    """Refuse a catalog that was cut or masked along x or y. Eddies lie along slot, so that selects none of them."""
    if "x" in catalog["polarity"].dims or "y" in catalog["polarity"].dims:
        raise InputError(f"The catalog was masked by its grid's coordinates, which selects no eddies. {_HOW_TO_CUT}")
    if "x" not in catalog.coords or "y" not in catalog.coords:
        return
    shape = (catalog["y"].size, catalog["x"].size)
    shape_has_changed = bool(original_sizes) and shape != (original_sizes["y"], original_sizes["x"])
    water_differs = "water_byte" in catalog.sizes and catalog.sizes["water_byte"] != water.byte_count(shape)
    if shape_has_changed or water_differs:
        raise InputError(f"The catalog's x or y was cut after it was made, which selects no eddies. {_HOW_TO_CUT}")


def _warn_of_dropped_frames(catalog: xr.Dataset, original_sizes: Mapping[str, int]) -> None:
    """Warn if `where(..., drop=True)` has removed members or times.

    That call also drops the slots that are empty in every frame, which tells it from a plain selection.
    """
    used_drop = bool(original_sizes) and is_filtered(catalog) and catalog.sizes["slot"] < original_sizes["slot"]
    if not used_drop:
        return
    remaining = [
        f"{catalog.sizes[dim]} of {original_sizes[dim]} {dim}s"
        for dim in ("member", "time")
        if dim in catalog.sizes and catalog.sizes[dim] < original_sizes[dim]
    ]
    if remaining:
        warn(
            f"The catalog is down to {' and '.join(remaining)}. where(..., drop=True) removes those that have no eddy "
            "left, which makes probabilities and mean counts too high. Leave drop=True out, or use "
            "catalog.eddy.select(...)."
        )


def _warn_of_repeated_labels(catalog: xr.Dataset) -> None:
    """Warn if a member or a time appears twice, as it can after `xr.concat`."""
    for dim in ("member", "time"):
        if dim in catalog.indexes and not catalog.indexes[dim].is_unique:
            labels = catalog.indexes[dim]
            repeated = labels[labels.duplicated()].unique()
            warn(
                f"The {dim} labels {quote_names(repeated, limit=3)} are repeated, and each copy "
                f'counts as a {dim} of its own. Drop copies with .drop_duplicates("{dim}"), or join different '
                f'catalogs with xeddy.concat(catalogs, "{dim}").'
            )
