"""Decides which cells of a map are water and which are land, and puts the mean dynamic topography on the water."""

import numpy as np
import xarray as xr
from scipy import ndimage

from xeddy.core.grid import Grid
from xeddy.errors import InputError
from xeddy.estimation.altimetry.settings import MappingSettings
from xeddy.io.grids import coastline, surfaces
from xeddy.io.notes import Notes

# A mask's coast may lie a little beyond the topography's, so the topography is extended by up to so many cells.
_MDT_EXTENSION_IN_CELLS = 2
# A topography with no gaps is doubted if the installed coastline has more than this share of land in the region.
_NOTICEABLE_LAND = 0.02


def read_land_and_water(grid: Grid, settings: MappingSettings, notes: Notes) -> dict[str, xr.Variable]:
    """Return the (y, x) flags `water` and `land`, and the mean dynamic topography `mdt` if the user gave one.

    Land comes from the option `mask`, else from the gaps of `mdt`, else from the installed coastline. A cell that the
    mask or the topography does not reach is neither water nor land.
    """
    mdt = None
    is_covered = np.ones(grid.shape, bool)
    if settings.mdt is not None:
        mdt, is_covered = surfaces.read_topography(settings.mdt, grid, notes)

    if settings.mask is False or (isinstance(settings.mask, str) and settings.mask.lower() == "none"):
        water = np.ones(grid.shape, bool)
    elif settings.mask is not None:
        water, has_mask = surfaces.read_mask(settings.mask, grid, notes)
        is_covered = is_covered & has_mask
    elif mdt is not None:
        water = _water_from_topography(mdt, is_covered, grid, notes)
    else:
        water = coastline.water_on(grid)
        notes.append("Land, lakes included, is that of the GLOBE 1 km mask.")
    land = is_covered & ~water
    water = is_covered & water

    variables = {}
    if mdt is not None:
        mdt, has_mdt = _extend_topography(mdt)
        is_covered = is_covered & (has_mdt | ~water)
        water = water & has_mdt
        attrs = {"long_name": "mean dynamic topography", "units": "m"}
        variables["mdt"] = xr.Variable(("y", "x"), np.where(water, mdt, np.nan), attrs)
    if not water.any():
        raise InputError(
            "The region has no water: it is land, or lies beyond the mask or the mean topography. Check region=, "
            "mask= and mdt=. For a lake, say mask=False."
        )
    if not is_covered.all():
        notes.tell(f"{1 - is_covered.mean():.1%} of the map has no mask or no mean topography, and so no data.")
    return variables | {"water": xr.Variable(("y", "x"), water), "land": xr.Variable(("y", "x"), land)}


def _water_from_topography(mdt: np.ndarray, is_covered: np.ndarray, grid: Grid, notes: Notes) -> np.ndarray:
    """Flag as water the cells where `mdt` has a value, and tell the user if that leaves out land which should exist."""
    water = np.isfinite(mdt)
    notes.append("Land is where the mean topography has no value.")
    if water[is_covered].all():
        share_of_land = 1 - coastline.water_on(grid).mean()
        if share_of_land > _NOTICEABLE_LAND:
            notes.tell(
                f"The mean topography has a value everywhere, so there is no land, though {share_of_land:.0%} of the "
                "region is. If its land is written as zeros, make those NaN, or give mask=."
            )
    return water


def _extend_topography(mdt: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return `mdt` with its gaps filled by the nearest value, and flags of the cells near enough to a value to use."""
    if not np.isfinite(mdt).any():
        return mdt, np.zeros(mdt.shape, bool)
    distance, (rows, columns) = ndimage.distance_transform_edt(np.isnan(mdt), return_indices=True)
    return mdt[rows, columns], distance <= _MDT_EXTENSION_IN_CELLS
