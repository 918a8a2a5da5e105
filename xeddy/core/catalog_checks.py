"""Everyday xarray operations that make a catalog say something false, and how each is noticed.

Only labels and sizes are looked at here, so that no catalog is computed.
"""

import zlib
from collections.abc import Mapping

import numpy as np
import xarray as xr

from xeddy.core import water
from xeddy.core.grid import load_coordinate
from xeddy.errors import InputError, listing, warn

# The attribute that holds the sizes of these dims when the catalog was made.
SIZES = "catalog_sizes"
_SIZED_DIMS = ("member", "time", "slot", "y", "x")

CRITERION = "criterion_id"

_HOW_TO_CUT = "Choose a place with catalog.eddy.select(region=(west, east, south, north)), or cut the resulting map."


def record_sizes(catalog: xr.Dataset) -> xr.Dataset:
    return catalog.assign_attrs({SIZES: " ".join(str(catalog.sizes.get(dim, 1)) for dim in _SIZED_DIMS)})


def criterion_variable(parameters: Mapping[str, object], shape: tuple[int, int]) -> xr.Variable:
    """A checksum of the criterion for each frame. Unlike an attribute, it survives `xr.concat`."""
    checksum = zlib.crc32(repr(sorted(parameters.items())).encode()) % 2**31
    attrs = {"long_name": "checksum of the criterion and its parameters"}
    return xr.Variable(("member", "time"), np.full(shape, checksum, np.int32), attrs)


def is_filtered(catalog: xr.Dataset) -> bool:
    """Whether `where` was applied, which leaves NaN in the slots that it empties."""
    return catalog["polarity"].dtype.kind == "f"


def check_edits(catalog: xr.Dataset) -> None:
    """Refuse a catalog that has lost its meaning, and warn of one that may have."""
    if 0 in (catalog.sizes.get("member"), catalog.sizes.get("time")):
        raise InputError("The catalog has no members or no times. Check the selection that made it.")
    made = dict(zip(_SIZED_DIMS, map(int, catalog.attrs.get(SIZES, "").split())))
    _check_grid(catalog, made)
    _check_dropping(catalog, made)
    _check_joining(catalog)


def _check_grid(catalog: xr.Dataset, made: Mapping[str, int]) -> None:
    if {"x", "y"} & set(catalog["polarity"].dims):
        raise InputError(f"The catalog was masked by its grid's coordinates, which selects no eddies. {_HOW_TO_CUT}")
    if not ("x" in catalog.coords and "y" in catalog.coords):
        return
    shape = catalog["y"].size, catalog["x"].size
    is_cut = bool(made) and shape != (made["y"], made["x"])
    if is_cut or catalog.sizes.get("water_byte", water.byte_count(shape)) != water.byte_count(shape):
        raise InputError(f"The catalog's x or y was cut after it was made, which selects no eddies. {_HOW_TO_CUT}")


def _check_dropping(catalog: xr.Dataset, made: Mapping[str, int]) -> None:
    """`where(..., drop=True)` also drops the slots that only pad, which a plain selection leaves."""
    if not (made and is_filtered(catalog) and catalog.sizes["slot"] < made["slot"]):
        return
    lost = [
        f"{catalog.sizes[dim]} of {made[dim]} {dim}s"
        for dim in ("member", "time")
        if catalog.sizes.get(dim, np.inf) < made[dim]
    ]
    if lost:
        warn(
            f"The catalog is down to {' and '.join(lost)}. where(..., drop=True) removes those that have no eddy "
            "left, which makes probabilities and mean counts too high. Leave drop=True out, or use "
            "catalog.eddy.select(...)."
        )


def _check_joining(catalog: xr.Dataset) -> None:
    for dim in ("member", "time"):
        if dim in catalog.indexes and not catalog.indexes[dim].is_unique:
            labels = catalog.indexes[dim]
            warn(
                f"The {dim} labels {listing(labels[labels.duplicated()].unique(), 3)} are repeated, and each copy "
                f'counts as a {dim} of its own. Drop copies with .drop_duplicates("{dim}"), or join different '
                f'catalogs with xeddy.concat(catalogs, "{dim}").'
            )
    if len(criterion_checksums(catalog)) > 1:
        warn(
            "Parts of this catalog were found by different criteria or parameters, so its spread is partly that of "
            "the criteria. Identify all members and times alike."
        )


def criterion_checksums(catalog: xr.Dataset) -> set[int]:
    """Of the criteria that its frames are known to come from."""
    # After `where` it has a slot dim, and reading it would compute the catalog.
    if CRITERION not in catalog or "slot" in catalog[CRITERION].dims:
        return set()
    checksums = load_coordinate(catalog[CRITERION].variable).values
    return set(np.unique(checksums[np.isfinite(checksums)]).astype(int).tolist())
