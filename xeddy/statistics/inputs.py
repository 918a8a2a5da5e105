"""Checks and prepares the arguments that many statistics share."""

import dask.array as da
import xarray as xr

from xeddy.core import catalog as schema
from xeddy.core import units
from xeddy.core.catalog_checks import WHOLE
from xeddy.core.grid import Grid
from xeddy.core.kinds import Kind, kind_of
from xeddy.core.scale_checks import length_on_grid
from xeddy.errors import InputError

SMALLEST_DEFAULT_RADIUS = 10e3  # metres
DEFAULT_RADIUS_IN_CELLS = 1.5


def chunked_with_grid(catalog: xr.Dataset, *, makes_maps: bool = False) -> tuple[xr.Dataset, Grid]:
    """Return a catalog of members chunked into blocks, and its grid. A consensus is refused.

    With `makes_maps`, the blocks are small enough for a task to hold a whole field for each of its frames.
    """
    if kind_of(catalog) == Kind.CONSENSUS:
        raise InputError("This is a consensus, which has no members left. Use the catalog that it was made from.")
    # The maps of a selected region are made on the whole grid.
    ny, nx = (catalog.sizes.get(f"{WHOLE}{axis}", catalog.sizes.get(axis, 1)) for axis in ("y", "x"))
    chunked = schema.chunk_catalog(catalog, cells_per_frame=ny * nx if makes_maps else None)
    return chunked, Grid.from_dataset(chunked)


def member_indices(chunked: xr.Dataset) -> da.Array:
    """Return 0, 1, 2, ... along the members of a chunked catalog, so that a task can tell how many its block has."""
    member_chunks = chunked["polarity"].data.chunks[0]
    return da.arange(chunked.sizes["member"], chunks=(member_chunks,))


def search_radius(radius: units.Length | None, grid: Grid) -> float:
    """Return the user's `radius`, or the default for this grid, in metres. A core within it counts as nearby."""
    default = max(SMALLEST_DEFAULT_RADIUS, DEFAULT_RADIUS_IN_CELLS * grid.cell_size)
    return default if radius is None else length_on_grid(radius, "radius", grid, default=default)


def require_tracks(catalog: xr.Dataset, purpose: str) -> None:
    """Refuse a catalog that has no tracks. `purpose` names what they are needed for, as in "a survival curve"."""
    if "track" not in catalog:
        raise InputError(f"Tracks are needed for {purpose}. Call this on the result of ds.eddy.track().")
