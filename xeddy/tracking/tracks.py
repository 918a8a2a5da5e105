"""Adds tracks to a catalog, lazily, as a dask graph.

The blocks of each member form two chains of tasks. The forward pass links them in order of time, and hands on only the
last few frames of cores. The backward pass then runs back through them with the lifetimes. No task sees more than one
block, and the result cannot depend on where the blocks are cut.
"""

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from xeddy.core import blocks, provenance, surroundings, units
from xeddy.core import catalog as schema
from xeddy.core.catalog import COLUMNS
from xeddy.core.grid import Grid
from xeddy.core.kinds import Kind, kind_of
from xeddy.core.rows import compact_rows, pad_column
from xeddy.core.steps import time_steps_of
from xeddy.errors import InputError, warn
from xeddy.tracking.backward_pass import EVENT_COLUMNS, endings_of_last_block, endings_of_previous_block, tracked_rows
from xeddy.tracking.forward_pass import TrackingSetup, link_block, without_carry_overs
from xeddy.tracking.motion import MOTION_COLUMNS, WINDOW, motion
from xeddy.tracking.options import TrackingOptions

# The variables that every way of linking adds to a catalog.
TRACK_COLUMNS = ("track", "lifetime", "age", "censored", "start_censored", "end_censored")
# A consensus has these for its members' lifetimes. They are dropped when the consensus itself is tracked.
_LIFETIMES_OVER_MEMBERS = ("lifetime_q05", "lifetime_q95", "age_q05", "age_q95", "censored_share")


def track(
    catalog: xr.Dataset,
    *,
    linking: str = "distance",
    max_distance: units.Length | None = None,
    min_overlap: float | None = None,
    max_gap: int = 0,
) -> xr.Dataset:
    """Return the catalog with the lazy variables `TRACK_COLUMNS`, and with `EVENT_COLUMNS` when linking by overlap.

    Any tracks that it has already are replaced, and so is their motion. The options are those of `ds.eddy.track`.
    """
    region = schema.chunk_catalog(without_tracks(catalog))
    if surroundings.are_lost(region) and kind_of(catalog) != Kind.CONSENSUS:
        warn("This region has lost the eddies around it, so its tracks end at its border. Track before you filter it.")
    # The tracks of a selected region run on outside it, as they do if it is selected after tracking.
    chunked = surroundings.whole_catalog(region)
    grid = Grid.from_dataset(chunked)
    options = TrackingOptions.from_arguments(grid, linking, max_distance, min_overlap, max_gap)
    steps = time_steps_of(chunked, options.max_gap)

    inputs = schema.position_columns(grid)
    outputs = list(TRACK_COLUMNS)
    if "radius" in chunked:
        inputs.append("radius")
    if options.by_overlap:
        if "vertex" not in chunked.dims:
            raise InputError('linking="overlap" needs outlines. Track from the fields, or from ds.eddy.boundaries().')
        inputs += [f"boundary_{name}" for name in grid.position_names]
        outputs += EVENT_COLUMNS

    # Arrays grow with max_gap, and no gap can be longer than the record.
    bounded_options = options._replace(max_gap=min(options.max_gap, steps.days.size))
    setup = TrackingSetup(grid, chunked["time"].reset_coords(drop=True), steps, bounded_options)
    rows = _tracking_graph(compact_rows(chunked, inputs, water=True), setup)
    slots = chunked.sizes["slot"]
    tracked = chunked.assign({name: pad_column(rows, name, COLUMNS[name], slots) for name in outputs})
    tracked.attrs = provenance.attributes(chunked.attrs, kind_of(catalog), **options._asdict())
    if surroundings.are_kept(region):
        tracked = surroundings.split_whole(tracked, region, region["polarity"].data != 0)
    if WINDOW in catalog.attrs and any(name in catalog for name in MOTION_COLUMNS):
        tracked = motion(tracked, f"{catalog.attrs[WINDOW]} s")
    return schema.with_dims_of(tracked, catalog)


def without_tracks(catalog: xr.Dataset) -> xr.Dataset:
    """Return the catalog without the variables and attributes that come from tracking."""
    of_motion = [name + suffix for name in MOTION_COLUMNS for suffix in ("", "_q05", "_q95")]
    of_tracks = [*TRACK_COLUMNS, *EVENT_COLUMNS, *_LIFETIMES_OVER_MEMBERS, *of_motion]
    bare = catalog.drop_vars(of_tracks, errors="ignore").copy()
    bare.attrs = {
        name: value for name, value in catalog.attrs.items() if name not in (*TrackingOptions._fields, WINDOW)
    }
    return bare


def _tracking_graph(cores: da.Array, setup: TrackingSetup) -> da.Array:
    """From the `Rows` of each (member, time) block, return lazy `Rows` that hold the columns of tracking."""
    shared_setup = blocks.as_graph_node(setup)
    token = tokenize(cores, shared_setup)
    linked = f"link-{token}"
    waiting = f"linked-{token}"
    endings = f"endings-{token}"
    tracked = f"tracks-{token}"
    member_blocks, time_blocks = cores.numblocks
    first_steps = np.cumsum([0, *cores.chunks[1]]).tolist()

    graph: blocks.Graph = {}
    for m in range(member_blocks):
        for t in range(time_blocks):
            previous = (linked, m, t - 1) if t > 0 else None
            graph[linked, m, t] = (link_block, (cores.name, m, t), previous, first_steps[t], shared_setup.key)
            graph[waiting, m, t] = (without_carry_overs, (linked, m, t))
            graph[tracked, m, t] = (tracked_rows, (waiting, m, t), (endings, m, t), first_steps[t], shared_setup.key)
            if t > 0:
                graph[endings, m, t - 1] = (endings_of_previous_block, (waiting, m, t), (endings, m, t))
        last = time_blocks - 1
        graph[endings, m, last] = (endings_of_last_block, (linked, m, last), shared_setup.key)
    layers = HighLevelGraph.from_collections(tracked, graph, dependencies=[cores, shared_setup])
    return da.Array(layers, tracked, cores.chunks, meta=np.empty((0, 0), object))
