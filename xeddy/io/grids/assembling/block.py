"""The work of one dask task: brings a block of the flow onto the standard grid, in SI, with NaN on land.

`frames.py` explains the terms frame, block, window and shift. The components of a field are one scalar, or u and v.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xeddy.core import blocks
from xeddy.core.grid import Grid
from xeddy.io.grids.assembling import land_values, staggering
from xeddy.io.grids.assembling.packed_land import Packing, with_packed_land_marked
from xeddy.io.grids.models.model import Shift


@dataclass(frozen=True, eq=False, kw_only=True)
class BlockRecipe:
    """What `assemble` does to every block of one field."""

    role: str  # "u" for the velocities, "ssh" or "psi"
    window_shape: tuple[int, int]
    # These pick the standard grid's rows and columns from the window, in their order.
    rows: slice | np.ndarray
    columns: slice | np.ndarray
    periodic: tuple[bool, bool]  # whether the window wraps around along y and x
    shifts: tuple[Shift, ...]  # of each component, from the window's first centre
    scales: tuple[float, ...]  # the factor that takes each component to SI
    packings: tuple[Packing | None, ...]  # of each component
    dtype: np.dtype
    mask_is_nonzero_on_water: bool
    zeros_may_be_land: bool
    zeros_may_be_seabed: bool  # whether the level lies at a depth for which there is no mask
    turn_onto: Grid | None  # the grid onto whose axes eastward and northward components are turned, if they are


def assemble(*arguments: Any) -> tuple[np.ndarray, ...]:
    """Return each component of a field as a (member, time, y, x) block on the standard grid.

    The arguments are a block of each component, then a block of the land mask if there is one, and last the recipe.
    """
    *arrays, recipe = arguments
    component_count = len(recipe.scales)
    frame_counts = arrays[0].shape[:2]
    components = [blocks.as_frames(array.astype(recipe.dtype, copy=False)) for array in arrays[:component_count]]
    water = None
    if len(arrays) > component_count:
        water = land_values.water_in(arrays[-1], is_nonzero_on_water=recipe.mask_is_nonzero_on_water)
        water = blocks.as_frames(np.broadcast_to(water, (*frame_counts, *recipe.window_shape)))
    if recipe.zeros_may_be_land and (water is None or recipe.zeros_may_be_seabed):
        components = [
            component if packing is None else with_packed_land_marked(component, packing)
            for component, packing in zip(components, recipe.packings)
        ]

    is_shifted = any(any(shift) for shift in recipe.shifts)
    is_staggered = is_shifted or any(component.shape[1:] != recipe.window_shape for component in components)
    if recipe.zeros_may_be_seabed:
        components = _without_buried_frames(components, water, is_staggered=is_staggered)
    if is_staggered:
        components = _move_to_centres(components, water, recipe)
    else:
        components = _without_land(components, water, recipe, search_zeros=recipe.zeros_may_be_land)

    components = [component[:, recipe.rows][:, :, recipe.columns] for component in components]
    components = [
        component if scale == 1 else component * recipe.dtype.type(scale)
        for component, scale in zip(components, recipe.scales)
    ]
    if recipe.turn_onto is not None:
        east, north = components
        cos, sin = (values.astype(recipe.dtype) for values in recipe.turn_onto.bearing)
        components = [east * cos + north * sin, north * cos - east * sin]
    return tuple(component.reshape(*frame_counts, *component.shape[1:]) for component in components)


def _without_buried_frames(
    components: list[np.ndarray], water: np.ndarray | None, *, is_staggered: bool
) -> list[np.ndarray]:
    """Return (frame, y, x) components with NaN throughout any frame that lies wholly under the seabed.

    Such a frame holds zeros and no flow. So does an idealized ocean that is at rest at this depth, but that shows no
    land, and is not on a model's own staggered grid.
    """
    # Nearly every frame shows a flow in its middle row, and need not be searched.
    middle_row = components[0][:, components[0].shape[1] // 2]
    for frame in np.flatnonzero(~np.nan_to_num(middle_row).any(axis=1)):
        has_flow = any(np.nan_to_num(component[frame]).any() for component in components)
        shows_land = np.isnan(components[0][frame]).any() or (water is not None and not water[frame].all())
        if not has_flow and (shows_land or is_staggered):
            is_buried = np.arange(len(middle_row))[:, None, None] == frame
            components = [np.where(is_buried, component.dtype.type(np.nan), component) for component in components]
    return components


def _without_land(
    components: list[np.ndarray], water: np.ndarray | None, recipe: BlockRecipe, *, search_zeros: bool
) -> list[np.ndarray]:
    """Return (frame, y, x) components on the same points, with NaN for fill values and on land.

    Land is where `water` is false. Without that mask it is told from patches of exact zeros, if `search_zeros`. So is
    the seabed, where the mask is only that of the surface.
    """
    limits = land_values.fill_limits(recipe.role, scale=max(map(abs, recipe.scales)))
    # The kernels take u and v, so a scalar is passed as both.
    if water is None and not land_values.count_suspect_cells(components[0], components[-1], limits.suspect):
        return components
    components = [land_values.without_fills(component, limits) for component in components]
    land_values.share_gaps(components[0], components[-1])
    if water is not None:
        land_values.check_mask_not_inverted(components[0], water)
    if search_zeros and (water is None or recipe.zeros_may_be_seabed):
        water = _both(water, ~land_values.zeros_that_are_land(components[0], components[-1]))
    if water is not None:
        for component in components:
            component[~water] = np.nan
    return components


def _both(mask: np.ndarray | None, water: np.ndarray) -> np.ndarray:
    """Return where there is water both by the mask, if there is one, and by the values."""
    return water if mask is None else mask & water


def _move_to_centres(components: list[np.ndarray], water: np.ndarray | None, recipe: BlockRecipe) -> list[np.ndarray]:
    """Return staggered (frame, y, x) components on the window's centres, with NaN for fill values and on land."""
    is_scalar = len(components) == 1
    # One velocity component is zero along whole lines of open water, so its zeros alone do not tell land.
    components = [
        _without_land([component], None, recipe, search_zeros=recipe.zeros_may_be_land and is_scalar)[0]
        for component in components
    ]
    if recipe.zeros_may_be_land and (water is None or recipe.zeros_may_be_seabed) and not is_scalar:
        face_means = [
            staggering.mean_of_faces(component, recipe.window_shape, shift)
            for component, shift in zip(components, recipe.shifts)
        ]
        water = _both(water, ~land_values.zeros_that_are_land(*face_means))
    if water is None:
        water = np.ones((len(components[0]), *recipe.window_shape), bool)
    components = [
        staggering.to_centres(component, water, shift, recipe.periodic)
        for component, shift in zip(components, recipe.shifts)
    ]
    land_values.share_gaps(components[0], components[-1])
    return components
