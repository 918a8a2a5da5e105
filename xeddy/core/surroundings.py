"""How a selected region keeps the rest of its catalog, and how the whole is put together again.

An eddy whose core lies outside a region may still cover a place inside it, be the nearest to that place, or be one
member's part of an eddy on the border. So a selection keeps its **surroundings**, as coordinates on dims of their own,
which no variable of the region carries along:

- `outside_radius` and the like hold the eddies outside. Each stays in its old slot, along `outside_slot`.
- `whole_x`, `whole_water` and the like hold the coordinates that were cut.

The attribute `selected_region` outlives these. A catalog that has it without them has **lost** its surroundings.
Every function here takes results of `chunk_catalog`.
"""

from collections.abc import Callable, Hashable, Sequence

import dask.array as da
import numpy as np
import xarray as xr

from xeddy.core import blocks, catalog_checks, depths
from xeddy.core import catalog as schema
from xeddy.core.catalog_checks import OUTSIDE, OUTSIDE_SLOT, SELECTED_REGION, WHOLE
from xeddy.errors import InputError

_CUT_DIMS = ("y", "x", "water_byte")


def are_kept(catalog: xr.Dataset) -> bool:
    """Say whether the catalog is a selected region that has its surroundings."""
    return OUTSIDE_SLOT in catalog.dims


def are_lost(catalog: xr.Dataset) -> bool:
    """Say whether the catalog is a selected region that knows nothing of the eddies around it."""
    return SELECTED_REGION in catalog.attrs and not are_kept(catalog)


def whole_catalog(catalog: xr.Dataset) -> xr.Dataset:
    """Return the lazy catalog that a region was selected from. One with no surroundings is returned as it is."""
    if not are_kept(catalog):
        return catalog
    variables = dict(catalog.data_vars.variables)
    is_outside = da.map_blocks(
        _is_outside, catalog["polarity"].data, catalog[f"{OUTSIDE}polarity"].data, meta=np.empty((0, 0, 0), bool)
    )
    for name, variable in variables.items():
        # A variable that the user has added since the selection stays empty outside.
        if f"{OUTSIDE}{name}" in catalog.coords:
            outside = catalog[f"{OUTSIDE}{name}"].data
            variables[name] = variable.copy(data=da.where(_along_slots(is_outside, variable), outside, variable.data))

    coords = {}
    for name, coordinate in catalog_checks.without_surroundings(catalog).coords.variables.items():
        if f"{WHOLE}{name}" in catalog.coords:
            whole = catalog[f"{WHOLE}{name}"].variable
            dims = [str(dim).removeprefix(WHOLE) for dim in whole.dims]
            coords[name] = xr.Variable(dims, whole.data, coordinate.attrs)
        elif not set(coordinate.dims) & set(_CUT_DIMS):
            coords[name] = coordinate
    attrs = {name: value for name, value in catalog.attrs.items() if name != SELECTED_REGION}
    return catalog_checks.record_sizes(xr.Dataset(variables, coords, attrs))


def _is_outside(polarity: np.ndarray, outside_polarity: np.ndarray) -> np.ndarray:
    """Flag the slots of a block that hold an eddy outside the region."""
    is_outside = outside_polarity != 0
    if polarity[is_outside].any():
        raise InputError("The slots were reordered after select(region=). Select the region last.")
    return is_outside


def split_whole(whole: xr.Dataset, region: xr.Dataset, is_inside: da.Array) -> xr.Dataset:
    """Return the eddies of `whole` that `is_inside` flags, on the grid of `region`, with the others as surroundings."""
    coords = dict(catalog_checks.without_surroundings(region).coords.variables)
    for name, variable in keep_eddies(whole, ~is_inside).data_vars.variables.items():
        if "slot" in variable.dims:
            dims = [OUTSIDE_SLOT if dim == "slot" else dim for dim in variable.dims]
            coords[f"{OUTSIDE}{name}"] = xr.Variable(dims, variable.data, {"long_name": f"{name} outside the region"})
    for name, coordinate in whole.coords.variables.items():
        if set(coordinate.dims) & set(_CUT_DIMS):
            dims = [f"{WHOLE}{dim}" if dim in _CUT_DIMS else dim for dim in coordinate.dims]
            # The region's own coordinate is computed from this one.
            data = coordinate.data if coordinate.chunks is None else blocks.with_new_name(coordinate.data)
            coords[f"{WHOLE}{name}"] = xr.Variable(dims, data, {"long_name": f"{name} of the whole grid"})
    attrs = whole.attrs | {SELECTED_REGION: region.attrs[SELECTED_REGION]}
    return catalog_checks.record_sizes(xr.Dataset(keep_eddies(whole, is_inside).data_vars.variables, coords, attrs))


def changed_throughout(catalog: xr.Dataset, change: Callable[[xr.Dataset], xr.Dataset]) -> xr.Dataset:
    """Apply a `change` that adds variables, and moves no eddy, to a catalog and to its surroundings."""
    if not are_kept(catalog):
        return change(catalog)
    changed = change(whole_catalog(catalog))
    region = catalog.drop_dims(depths.DIM, errors="ignore").assign_coords(depths.coordinates_of(changed))
    return split_whole(changed, region, catalog["polarity"].data != 0)


def keep_eddies(catalog: xr.Dataset, keep: da.Array) -> xr.Dataset:
    """Return the catalog with every slot emptied that the (member, time, slot) flags `keep` leave out."""
    emptied: dict[Hashable, xr.Variable] = {}
    for name, variable in catalog.data_vars.items():
        if "slot" in variable.dims:
            empty = np.array(schema.column_of(variable).fill, variable.dtype)
            mask = _along_slots(keep, variable.variable)
            emptied[name] = variable.variable.copy(data=da.where(mask, variable.data, empty))
    return catalog.assign(emptied)


def _along_slots(flags: da.Array, variable: xr.Variable) -> da.Array:
    """Return (member, time, slot) flags in a shape that broadcasts to a variable, which may have one more dim."""
    return flags[..., None] if variable.ndim > flags.ndim else flags


def ready_to_join(catalogs: Sequence[xr.Dataset]) -> list[xr.Dataset]:
    """Return catalogs of one grid with surroundings of one shape, or with none if they are not of one whole grid."""
    regions = [catalog.attrs[SELECTED_REGION] for catalog in catalogs if SELECTED_REGION in catalog.attrs]
    if not regions:
        return list(catalogs)
    if not all(are_kept(catalog) and _have_one_whole_grid(catalogs[0], catalog) for catalog in catalogs):
        bare = [catalog_checks.without_surroundings(catalog) for catalog in catalogs]
        return [catalog.assign_attrs({SELECTED_REGION: regions[0]}) for catalog in bare]
    slots = max(catalog.sizes["slot"] for catalog in catalogs)
    padded = []
    for catalog in catalogs:
        whole = schema.resize_slots(whole_catalog(catalog), slots)
        padded.append(split_whole(whole, catalog, schema.resize_slots(catalog, slots)["polarity"].data != 0))
    return padded


def _have_one_whole_grid(first: xr.Dataset, other: xr.Dataset) -> bool:
    """Say whether two selections of the same cells lie at the same place in whole grids of one shape."""
    for axis in ("y", "x"):
        offsets = [catalog[f"{WHOLE}{axis}"].values - catalog[axis].values[0] for catalog in (first, other)]
        tolerance = np.diff(offsets[0]).min() / 10
        if offsets[0].shape != offsets[1].shape or not np.allclose(offsets[0], offsets[1], rtol=0, atol=tolerance):
            return False
    return True
